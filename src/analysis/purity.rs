//! Infers what calling a function can do, from its body and those of its callees.

use crate::analysis::ir::effect::{Effect, Effects, is_plain_call};
use crate::analysis::ir::inspect::{int_constant, is_constant, is_doomed, may_have_loops};
use crate::analysis::ir::libcalls;
use crate::analysis::ir::work::Work;
use crate::analysis::memory::access::{address, width};
use crate::analysis::motion::degrees::Degrees;
use crate::analysis::motion::polls;
use crate::analysis::offered;
use crate::analysis::values::code::{Setting, Structure};
use crate::analysis::view::View;
use crate::callees::{CallEffect, Callees, UnknownCallees};
use crate::options::Options;
use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use cranelift_codegen::ir::{
    ExternalName, FuncRef, Function, Inst, InstructionData, Opcode, Signature, UserFuncName,
    ValueDef,
};

/// The [`CallEffect`] of each of a set of functions, inferred from their bodies.
///
/// A callee is found by its name, so each function's `name` must be the one that its callers
/// use, and the body given must be the one that runs. A callee outside the set, a name used
/// twice and a call whose signature or calling convention differs from the callee's are all
/// [`CallEffect::Unknown`]. So is a function that waits for memory to change, in a loop or by
/// calling itself with the same arguments. Cranelift's arithmetic libcalls are pure, and
/// [`infer_with`](Self::infer_with) takes word of other callees.
#[derive(Clone, Debug, Default)]
pub struct InferredEffects {
    /// `None` for a name that several functions have.
    by_name: BTreeMap<Name, Option<usize>>,
    functions: Vec<(Signature, CallEffect)>,
    /// By the position in `functions`.
    bodies: BTreeMap<usize, Function>,
    /// What the embedder has said of callees.
    declared: BTreeMap<Name, CallEffect>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    User {
        namespace: u32,
        index: u32,
    },
    Testcase(Vec<u8>),
    /// A libcall, or another symbol that Cranelift names.
    BuiltIn(String),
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
            name => Some(Self::BuiltIn(name.display(None).to_string())),
        }
    }
}

impl InferredEffects {
    /// Infers the effects of `functions`, which must pass Cranelift's verifier. They may call each
    /// other recursively.
    pub fn infer<'a>(functions: impl IntoIterator<Item = &'a Function>) -> Self {
        Self::infer_with(functions, &UnknownCallees)
    }

    /// As [`infer`](Self::infer), but takes on trust what `declared` says of each callee of
    /// `functions`. A function that calls a pure import can then be pure itself.
    pub fn infer_with<'a>(
        functions: impl IntoIterator<Item = &'a Function>,
        declared: &dyn Callees,
    ) -> Self {
        let functions: Vec<&Function> = functions.into_iter().collect();
        let mut inferred = Self::only_declared(&functions, declared);
        for (index, func) in functions.iter().enumerate() {
            let entry = inferred.by_name.entry(Name::of_function(&func.name));
            entry.and_modify(|only| *only = None).or_insert(Some(index));
            inferred
                .functions
                .push((func.signature.clone(), CallEffect::Pure));
        }

        let mut callers = alloc::vec![Vec::new(); functions.len()];
        let mut idle_callers = callers.clone();
        let mut pending = Vec::new();
        for (index, func) in functions.iter().enumerate() {
            let own = inferred.own_effect(func, |call, callee| {
                callers[callee].push(index);
                idle_callers[callee].extend(passes_nothing_new(func, call).then_some(index));
            });
            pending.push((index, own));
        }
        // Every function starts out pure, so recursion alone never makes one worse.
        inferred.worsen(pending, &callers);

        let (mut structure, mut degrees) = (Structure::default(), Degrees::default());
        let recurs = reach_cycles(&idle_callers);
        let waiting = functions.iter().enumerate().filter(|&(index, func)| {
            inferred.functions[index].1 == CallEffect::ReadOnly
                && (recurs[index] || inferred.may_wait(func, &mut structure, &mut degrees))
        });
        let pending = waiting
            .map(|(index, _)| (index, CallEffect::Unknown))
            .collect();
        inferred.worsen(pending, &callers);
        // Most functions have effects, and the rest are then quicker to find.
        let effects = &inferred.functions;
        inferred
            .by_name
            .retain(|_, index| index.is_some_and(|index| effects[index].1 != CallEffect::Unknown));
        inferred
    }

    /// What `declared` says of the callees of `functions`. Where it has several answers for one
    /// name, the worst counts.
    pub(crate) fn only_declared(functions: &[&Function], declared: &dyn Callees) -> Self {
        let answers = || {
            functions.iter().flat_map(|&func| {
                let callees = func.dfg.ext_funcs.keys();
                callees.map(move |callee| (func, callee, declared.effect(func, callee)))
            })
        };
        let mut known = Self::default();
        if answers().all(|(.., effect)| effect == CallEffect::Unknown) {
            return known;
        }
        for (func, callee, effect) in answers() {
            if let Some(name) = Name::of_callee(func, callee) {
                let worst = known.declared.entry(name).or_insert(effect);
                *worst = effect.max(*worst);
            }
        }
        known
    }

    /// Offers the pass a copy of each small read-only function among these, which must be some of
    /// those that the effects were inferred from. See [`Callees::body`].
    #[must_use]
    pub fn with_bodies<'a>(mut self, functions: impl IntoIterator<Item = &'a Function>) -> Self {
        let small = functions
            .into_iter()
            .filter(|func| func.dfg.num_insts() <= offered::MAX_SIZE);
        let known: BTreeMap<usize, &Function> = small
            .filter_map(|func| Some(((*self.by_name.get(&Name::of_function(&func.name))?)?, func)))
            .collect();
        for (&index, func) in &known {
            if self.functions[index].1 == CallEffect::ReadOnly {
                let body = offered::flatten(func, |caller, callee| {
                    known.get(&self.find(caller, callee)?).copied()
                });
                self.bodies.insert(index, body);
            }
        }
        self
    }

    /// Gives functions these effects at least, and their callers too.
    fn worsen(&mut self, mut pending: Vec<(usize, CallEffect)>, callers: &[Vec<usize>]) {
        while let Some((index, effect)) = pending.pop() {
            if effect > self.functions[index].1 {
                self.functions[index].1 = effect;
                pending.extend(callers[index].iter().map(|&caller| (caller, effect)));
            }
        }
    }

    /// Whether a function may poll, so that one call's return says nothing of the next.
    fn may_wait(&self, func: &Function, structure: &mut Structure, degrees: &mut Degrees) -> bool {
        if !may_have_loops(func) {
            return false;
        }
        let (options, work) = (Options::default(), Work::for_function(func));
        let setting = Setting::new(&options, self, &work);
        if structure.compute(func, setting.work).is_err() {
            return true;
        }
        let view = View::new(structure.code(func, setting), None);
        let mut loops = view.nest.loops();
        !polls::in_tangles(&view).is_empty()
            || loops
                .any(|lp| polls::find(&view, lp, degrees).is_some() || view.work.check().is_err())
            || view.work.check().is_err()
    }

    /// The effect of a body, leaving out calls within the set, which go to `on_call`.
    fn own_effect(&self, func: &Function, mut on_call: impl FnMut(Inst, usize)) -> CallEffect {
        if func.layout.entry_block().is_none() {
            return CallEffect::Unknown;
        }
        let mut worst = CallEffect::Pure;
        let blocks = func
            .layout
            .blocks()
            .filter(|&block| !is_doomed(func, block));
        for inst in blocks.flat_map(|block| func.layout.block_insts(block)) {
            let effect = match func.dfg.insts[inst] {
                InstructionData::Call { func_ref, .. } => {
                    let given = self.given_effect(func, func_ref);
                    match self.find(func, func_ref) {
                        _ if !is_plain_call(func, inst, func_ref) => CallEffect::Unknown,
                        Some(callee) if given == CallEffect::Unknown => {
                            on_call(inst, callee);
                            CallEffect::Pure
                        }
                        _ => given,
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

    /// What is known of a callee without its body.
    fn given_effect(&self, caller: &Function, callee: FuncRef) -> CallEffect {
        let built_in = libcalls::effect(caller, callee);
        if self.declared.is_empty() {
            return built_in;
        }
        let declared = Name::of_callee(caller, callee).and_then(|name| self.declared.get(&name));
        declared.map_or(built_in, |&declared| declared.min(built_in))
    }

    fn find(&self, caller: &Function, callee: FuncRef) -> Option<usize> {
        self.named(caller, callee)
            .filter(|&index| self.is_called_right(caller, callee, index))
    }

    fn named(&self, caller: &Function, callee: FuncRef) -> Option<usize> {
        *self.by_name.get(&Name::of_callee(caller, callee)?)?
    }

    fn is_called_right(&self, caller: &Function, callee: FuncRef, index: usize) -> bool {
        let declared = &caller.dfg.signatures[caller.dfg.ext_funcs[callee].signature];
        *declared == self.functions[index].0
    }
}

/// Whether a call's arguments are all constants or its caller's own, so that recursion by such calls
/// can end only if memory changes.
fn passes_nothing_new(func: &Function, call: Inst) -> bool {
    func.dfg
        .inst_args(call)
        .iter()
        .all(|&arg| match func.dfg.value_def(arg) {
            ValueDef::Param(block, _) => func.layout.entry_block() == Some(block),
            def => def.inst().is_some_and(|inst| is_constant(func, inst)),
        })
}

/// For each function, whether its calls can lead to a cycle.
fn reach_cycles(callers: &[Vec<usize>]) -> Vec<bool> {
    let mut open_calls = alloc::vec![0usize; callers.len()];
    callers
        .iter()
        .flatten()
        .for_each(|&caller| open_calls[caller] += 1);
    let mut ending: Vec<usize> = (0..callers.len())
        .filter(|&index| open_calls[index] == 0)
        .collect();
    while let Some(callee) = ending.pop() {
        for &caller in &callers[callee] {
            open_calls[caller] -= 1;
            ending.extend((open_calls[caller] == 0).then_some(caller));
        }
    }
    open_calls.into_iter().map(|calls| calls > 0).collect()
}

/// What an instruction other than a direct call means to the function's callers.
fn effect_on_caller(func: &Function, inst: Inst) -> CallEffect {
    let opcode = func.dfg.insts[inst].opcode();
    match Effects::with(&UnknownCallees).of(func, inst) {
        Effect::Store | Effect::Read(_) if is_in_own_frame(func, inst) => CallEffect::Pure,
        Effect::Read(_) => CallEffect::ReadOnly,
        // `readonly` holds during one call, not from one call to the next.
        Effect::Pure if opcode.can_load() => CallEffect::ReadOnly,
        Effect::Pure | Effect::MayStop | Effect::Branch => CallEffect::Pure,
        Effect::Barrier if matches!(opcode, Opcode::Return | Opcode::Trap) => CallEffect::Pure,
        Effect::Store | Effect::Pinned | Effect::Barrier => CallEffect::Unknown,
    }
}

/// Whether an access lies inside a stack slot. Inference has no control flow to ask, so this sees
/// only through additions of constants.
fn is_in_own_frame(func: &Function, access: Inst) -> bool {
    const MAX_ADDITIONS: usize = 8;
    let dfg = &func.dfg;
    let constant = |value| int_constant(func, dfg.resolve_aliases(value));
    let start = address(func, access).zip(dfg.insts[access].load_store_offset().map(i128::from));
    let definition = |pointer| Some(dfg.insts[dfg.value_def(pointer).inst()?]);
    let bases = core::iter::successors(start, |&(pointer, offset)| match definition(pointer)? {
        InstructionData::Binary {
            opcode,
            args: [a, b],
        } => match (opcode, constant(a), constant(b)) {
            (Opcode::Iadd, _, Some(n)) => Some((a, offset + n)),
            (Opcode::Iadd, Some(n), _) => Some((b, offset + n)),
            (Opcode::Isub, _, Some(n)) => Some((a, offset - n)),
            _ => None,
        },
        _ => None,
    });
    bases
        .take(MAX_ADDITIONS + 1)
        .any(|(pointer, distance)| match definition(pointer) {
            Some(InstructionData::StackAddr {
                stack_slot, offset, ..
            }) => {
                let (start, size) = (
                    distance + i128::from(i64::from(offset)),
                    i128::from(width(func, access)),
                );
                start >= 0
                    && size > 0
                    && start + size <= func.sized_stack_slots[stack_slot].size.into()
            }
            _ => false,
        })
}

impl Callees for InferredEffects {
    fn effect(&self, caller: &Function, callee: FuncRef) -> CallEffect {
        let given = self.given_effect(caller, callee);
        let index = self.named(caller, callee).filter(|&index| {
            self.functions[index].1 < given && self.is_called_right(caller, callee, index)
        });
        index.map_or(given, |index| self.functions[index].1)
    }

    fn body(&self, caller: &Function, callee: FuncRef) -> Option<&Function> {
        self.bodies.get(&self.find(caller, callee)?)
    }
}
