//! A function with its control flow, seen through aliases and redundant parameters.

use crate::analysis::control::body::Body;
use crate::analysis::control::exits::ExitTest;
use crate::analysis::control::flow::{Edge, Flow};
use crate::analysis::control::nest::{Entrance, Loop, Nest};
use crate::analysis::ir::effect::{Effect, Effects, ReadSafety};
use crate::analysis::ir::inspect::same_operation;
use crate::analysis::ir::listing::{Listed, Listing};
use crate::analysis::ir::work::{OutOfWork, Work};
use crate::analysis::values::census::Census;
use crate::analysis::values::copies::Copies;
use crate::analysis::values::uses::Uses;
use crate::callees::Callees;
use crate::options::Options;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::cell::OnceCell;
use core::ops::Deref;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, StackSlots, Value, ValueDef};

/// The analyses that every other one starts from.
#[derive(Default)]
pub(crate) struct Structure {
    pub flow: Flow,
    pub nest: Nest,
    pub copies: Copies,
    listing: Listing,
    // These are computed when first asked for.
    censuses: OnceCell<Vec<Census>>,
    uses: OnceCell<Uses>,
}

/// What holds for a whole run of the pass.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub options: &'a Options,
    pub callees: &'a dyn Callees,
    pub work: &'a Work,
    /// The reads that a nest on the bench has to repeat in every iteration.
    pub polls: Option<&'a EntitySet<Inst>>,
    /// What such a nest read straight from the `vmctx` before it was edited.
    pub vmctx_fields: Option<&'a BTreeSet<Field>>,
}

/// Some bytes of a structure.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Field {
    pub offset: i128,
    pub bytes: u32,
}

impl<'a> Setting<'a> {
    pub fn new(options: &'a Options, callees: &'a dyn Callees, work: &'a Work) -> Self {
        Self {
            options,
            callees,
            work,
            polls: None,
            vmctx_fields: None,
        }
    }

    pub fn effects(&self) -> Effects<'a> {
        Effects {
            callees: self.callees,
            keep_accesses: self.options.keep_accesses,
            polls: self.polls,
        }
    }
}

impl Structure {
    pub fn compute(&mut self, func: &Function, work: &Work) -> Result<(), OutOfWork> {
        self.compute_control(func, work)?;
        self.compute_data(func, work)
    }

    /// Catches up with a change of the control-flow graph.
    pub fn compute_control(&mut self, func: &Function, work: &Work) -> Result<(), OutOfWork> {
        self.flow.compute(func);
        self.nest.compute(func, &self.flow, work)
    }

    /// Catches up with a change of instructions or block parameters.
    pub fn compute_data(&mut self, func: &Function, work: &Work) -> Result<(), OutOfWork> {
        self.uses.take();
        self.relist(func);
        self.copies.compute(func, &self.flow, &self.listing, work)
    }

    /// Catches up with the removal of what the analyses see through.
    pub fn relist(&mut self, func: &Function) {
        self.censuses.take();
        self.listing.compute(func, self.flow.order());
    }

    /// Catches up with a change of what instructions are taken to do.
    pub fn forget_effects(&mut self) {
        self.uses.take();
        self.censuses.take();
        self.listing.forget_effects();
    }

    pub fn uses(&self, func: &Function, effects: Effects) -> &Uses {
        self.uses.get_or_init(|| {
            Uses::compute(&self.listing.read(func, effects), &self.flow, &self.copies)
        })
    }

    pub fn code<'a>(&'a self, func: &'a Function, setting: Setting<'a>) -> Code<'a> {
        debug_assert!(self.listing.is_current(func, self.flow.order()));
        Code {
            listed: self.listing.read(func, setting.effects()),
            flow: &self.flow,
            nest: &self.nest,
            options: setting.options,
            work: setting.work,
            vmctx_fields: setting.vmctx_fields,
            host: func,
            structure: self,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Code<'a> {
    listed: Listed<'a>,
    pub flow: &'a Flow,
    pub nest: &'a Nest,
    pub options: &'a Options,
    pub work: &'a Work,
    /// As [`Setting::vmctx_fields`].
    pub vmctx_fields: Option<&'a BTreeSet<Field>>,
    /// The function that a nest was taken out of, which has its stack slots and global values.
    pub host: &'a Function,
    structure: &'a Structure,
}

impl<'a> Deref for Code<'a> {
    type Target = Listed<'a>;

    fn deref(&self) -> &Listed<'a> {
        &self.listed
    }
}

impl<'a> Code<'a> {
    /// Whether an instruction may trap or never finish.
    pub fn may_stop(&self, inst: Inst) -> bool {
        let data = self.data(inst);
        match self.effect(inst) {
            Effect::MayStop | Effect::Read(ReadSafety::Nowhere) | Effect::Barrier => true,
            Effect::Store | Effect::Pinned => {
                data.opcode().is_call() || data.memflags_trap_code(&self.func.dfg).is_some()
            }
            Effect::Pure | Effect::Read(_) | Effect::Branch => false,
        }
    }

    /// The body of a direct call's callee, if the embedder offers it.
    pub fn offered_body(&self, call: Inst) -> Option<&'a Function> {
        match *self.data(call) {
            InstructionData::Call { func_ref, .. } => {
                self.effects.callees.body(self.func, func_ref)
            }
            _ => None,
        }
    }

    pub fn stack_slots(&self) -> &'a StackSlots {
        &self.host.sized_stack_slots
    }

    /// The instructions that compute some values from those that are `given`, each after those that it
    /// reads, if all are pure.
    pub fn recipe(
        &self,
        values: impl IntoIterator<Item = Value>,
        given: impl Fn(Value) -> bool,
    ) -> Option<Vec<Inst>> {
        let (mut recipe, mut seen) = (Vec::new(), BTreeSet::new());
        let mut pending: Vec<_> = values
            .into_iter()
            .map(|value| (self.resolve(value), false))
            .collect();
        while let Some((value, has_operands)) = pending.pop() {
            self.work.charge(1);
            if given(value) {
                continue;
            }
            let inst = self
                .producer(value)
                .filter(|&inst| self.effect(inst) == Effect::Pure)?;
            if has_operands {
                recipe.push(inst);
            } else if seen.insert(inst) {
                pending.push((value, true));
                pending.extend(self.operands(inst).map(|operand| (operand, false)));
            }
        }
        Some(recipe)
    }

    pub fn uses(&self) -> &'a Uses {
        self.structure.uses(self.func, self.effects)
    }

    pub fn entrance(&self, lp: Loop) -> Entrance {
        Entrance::of(self.flow, self.nest, lp)
    }

    pub fn exit_test(&self, lp: Loop, block: Block) -> Option<ExitTest> {
        ExitTest::at(self.func, self.flow, self.nest, lp, block)
    }

    pub fn body(&self, lp: Loop) -> Body {
        Body::compute(self.func, self.flow, self.nest, lp, self.work)
    }

    #[inline]
    pub fn census(&self, lp: Loop) -> &'a Census {
        let count = || Census::of_all(self, self.nest);
        &self.structure.censuses.get_or_init(count)[lp.index()]
    }

    /// The value behind any aliases and redundant parameters.
    #[inline]
    pub fn resolve(&self, value: Value) -> Value {
        self.structure.copies.resolve(self.func, value)
    }

    /// The resolved operands of an instruction, without branch arguments.
    #[inline]
    pub fn operands(&self, inst: Inst) -> impl Iterator<Item = Value> + Clone + '_ {
        self.names(inst).iter().map(|&arg| self.resolve(arg))
    }

    /// The operands of an instruction as Cranelift will see them. It removes a redundant parameter
    /// only if that does not stand for another block's, and the one that stays ties code to its block.
    pub fn operands_for_cranelift(&self, inst: Inst) -> impl Iterator<Item = Value> + Clone + '_ {
        self.names(inst).iter().map(|&arg| {
            let resolved = self.resolve(arg);
            match self.definition(resolved) {
                ValueDef::Param(block, _) if self.flow.rank(block) > 0 => self.unaliased(arg),
                _ => resolved,
            }
        })
    }

    /// Each parameter of an edge's target that is not redundant, with its [`argument`](Self::argument).
    pub fn arguments(&self, edge: Edge) -> impl Iterator<Item = (Value, Option<Value>)> + '_ {
        let args = self
            .call(edge.branch, edge.index)
            .args(&self.func.dfg.value_lists);
        let pairs = self.func.dfg.block_params(edge.to).iter().zip(args);
        pairs
            .filter(|&(&param, _)| !self.structure.copies.is_redundant(param))
            .map(|(&param, arg)| (param, arg.as_value().map(|arg| self.resolve(arg))))
    }

    /// The resolved argument of an edge, unless it comes straight from a `try_call`.
    pub fn argument(&self, edge: Edge, position: usize) -> Option<Value> {
        let mut args = self
            .call(edge.branch, edge.index)
            .args(&self.func.dfg.value_lists);
        args.nth(position)?.as_value().map(|arg| self.resolve(arg))
    }

    /// The parameters of a block that are not redundant, with their positions.
    pub fn params(&self, block: Block) -> impl Iterator<Item = (usize, Value)> + '_ {
        let params = self
            .func
            .dfg
            .block_params(block)
            .iter()
            .copied()
            .enumerate();
        params.filter(|&(_, param)| !self.structure.copies.is_redundant(param))
    }

    /// The instruction that computes a value.
    #[inline]
    pub fn producer(&self, value: Value) -> Option<Inst> {
        self.definition(self.resolve(value)).inst()
    }

    #[inline]
    pub fn constant(&self, value: Value) -> Option<i128> {
        self.int_constant(self.resolve(value))
    }

    #[inline]
    pub fn is_defined_in(&self, lp: Loop, value: Value) -> bool {
        self.defining_block(value)
            .is_some_and(|block| self.nest.contains(lp, block))
    }

    /// Whether a value is defined in a loop inside `lp`, and so has many instances per iteration.
    pub fn is_defined_deeper(&self, lp: Loop, value: Value) -> bool {
        self.defining_block(value).is_some_and(|block| {
            self.nest.contains(lp, block) && self.nest.innermost(block) != Some(lp)
        })
    }

    /// Whether every iteration that reaches a back edge has run `block`.
    pub fn runs_every_trip(&self, lp: Loop, block: Block) -> bool {
        self.flow.dominates(block, self.nest.last_certain(lp))
    }

    /// Whether two values are the same small pure expression, as front ends often repeat one.
    pub fn same_expression(&self, a: Value, b: Value) -> bool {
        const DEPTH: u32 = 4;
        self.same_to_depth(a, b, DEPTH)
    }

    fn same_to_depth(&self, a: Value, b: Value, depth: u32) -> bool {
        let (a, b) = (self.resolve(a), self.resolve(b));
        if a == b {
            return true;
        }
        let (Some(x), Some(y)) = (self.definition(a).inst(), self.definition(b).inst()) else {
            return false;
        };
        depth > 0
            && self.definition(a).num() == self.definition(b).num()
            && self.effect(x) == Effect::Pure
            && same_operation(self.func, x, y)
            && (self.operands(x).zip(self.operands(y)))
                .all(|(a, b)| self.same_to_depth(a, b, depth - 1))
    }
}
