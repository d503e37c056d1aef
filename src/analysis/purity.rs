//! Infers what calling a function can do, from its body and those of its callees.

use super::access::Extent;
use super::effect::Effect;
use crate::callees::{CallEffect, Callees, UnknownCallees};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{
    ExternalName, FuncRef, Function, Inst, InstructionData, Opcode, Signature, UserFuncName,
};

/// The [`CallEffect`] of each of a set of functions, inferred from their bodies.
///
/// A callee is found by its name, so each function's `name` must be the one that its callers
/// use, and the body given must be the one that runs. A callee outside the set, a name used
/// twice and a call whose signature differs from the callee's are all [`CallEffect::Unknown`].
#[derive(Clone, Debug, Default)]
pub struct InferredEffects {
    /// `None` for a name that several functions have.
    by_name: BTreeMap<Name, Option<usize>>,
    functions: Vec<(Signature, CallEffect)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    User { namespace: u32, index: u32 },
    Testcase(Vec<u8>),
}

impl Name {
    fn of_function(name: &UserFuncName) -> Self {
        match name {
            UserFuncName::User(name) => Self::User {
                namespace: name.namespace,
                index: name.index,
            },
            UserFuncName::Testcase(name) => Self::Testcase(name.raw().to_vec()),
        }
    }

    fn of_callee(caller: &Function, callee: FuncRef) -> Option<Self> {
        match &caller.dfg.ext_funcs.get(callee)?.name {
            ExternalName::User(name) => {
                let name = caller.params.user_named_funcs().get(*name)?;
                Some(Self::User {
                    namespace: name.namespace,
                    index: name.index,
                })
            }
            ExternalName::TestCase(name) => Some(Self::Testcase(name.raw().to_vec())),
            _ => None,
        }
    }
}

impl InferredEffects {
    /// Infers the effects of `functions`, which must pass Cranelift's verifier. They may call each
    /// other recursively.
    pub fn infer<'a>(functions: impl IntoIterator<Item = &'a Function>) -> Self {
        let functions: Vec<&Function> = functions.into_iter().collect();
        let mut inferred = Self::default();
        for (index, func) in functions.iter().enumerate() {
            let entry = inferred.by_name.entry(Name::of_function(&func.name));
            entry.and_modify(|only| *only = None).or_insert(Some(index));
            inferred
                .functions
                .push((func.signature.clone(), CallEffect::Pure));
        }

        let mut callers = alloc::vec![Vec::new(); functions.len()];
        let mut pending = Vec::new();
        for (index, func) in functions.iter().enumerate() {
            let own = inferred.own_effect(func, |callee| callers[callee].push(index));
            pending.push((index, own));
        }
        // Every function starts out pure, so recursion alone never makes one worse.
        while let Some((index, effect)) = pending.pop() {
            if effect > inferred.functions[index].1 {
                inferred.functions[index].1 = effect;
                pending.extend(callers[index].iter().map(|&caller| (caller, effect)));
            }
        }
        inferred
    }

    /// The effect of a body, leaving out calls within the set, which go to `on_call`.
    fn own_effect(&self, func: &Function, mut on_call: impl FnMut(usize)) -> CallEffect {
        if func.layout.entry_block().is_none() {
            return CallEffect::Unknown;
        }
        let mut worst = CallEffect::Pure;
        for inst in func
            .layout
            .blocks()
            .flat_map(|block| func.layout.block_insts(block))
        {
            let effect = match func.dfg.insts[inst] {
                InstructionData::Call { func_ref, .. } => {
                    // Even a pure callee leaves a call with a stack map or a struct a barrier.
                    let assume_pure = |_: &Function, _| CallEffect::Pure;
                    let plain = func.dfg.insts[inst].opcode() == Opcode::ReturnCall
                        || Effect::of(func, inst, &assume_pure) != Effect::Barrier;
                    match self.find(func, func_ref).filter(|_| plain) {
                        Some(callee) => {
                            on_call(callee);
                            CallEffect::Pure
                        }
                        None => CallEffect::Unknown,
                    }
                }
                _ => effect_on_caller(func, inst),
            };
            worst = worst.max(effect);
            if worst == CallEffect::Unknown {
                break;
            }
        }
        worst
    }

    fn find(&self, caller: &Function, callee: FuncRef) -> Option<usize> {
        let index = (*self.by_name.get(&Name::of_callee(caller, callee)?)?)?;
        let declared = &caller.dfg.signatures[caller.dfg.ext_funcs[callee].signature];
        let actual = &self.functions[index].0;
        (declared.params == actual.params && declared.returns == actual.returns).then_some(index)
    }
}

/// What an instruction other than a direct call means to the function's callers.
fn effect_on_caller(func: &Function, inst: Inst) -> CallEffect {
    let in_own_frame = || {
        let extent = Extent::of(func, inst, |value| func.dfg.resolve_aliases(value));
        extent.is_some_and(|extent| extent.enclosing_slot(func).is_some())
    };
    let opcode = func.dfg.insts[inst].opcode();
    match Effect::of(func, inst, &UnknownCallees) {
        Effect::Store | Effect::Read(_) if in_own_frame() => CallEffect::Pure,
        Effect::Read(_) => CallEffect::ReadOnly,
        // `readonly` holds during one call, not from one call to the next.
        Effect::Pure if opcode.can_load() => CallEffect::ReadOnly,
        Effect::Pure | Effect::MayStop | Effect::Branch => CallEffect::Pure,
        Effect::Barrier if matches!(opcode, Opcode::Return | Opcode::Trap) => CallEffect::Pure,
        Effect::Store | Effect::Pinned | Effect::Barrier => CallEffect::Unknown,
    }
}

impl Callees for InferredEffects {
    fn effect(&self, caller: &Function, callee: FuncRef) -> CallEffect {
        self.find(caller, callee)
            .map_or(CallEffect::Unknown, |index| self.functions[index].1)
    }
}
