//! The analyses of a whole function, and a view that bundles them for the analyses of one loop.

use super::census::{Census, Censuses};
use super::copies::Copies;
use super::effect::Effect;
use super::flow::{Edge, Flow};
use super::inspect::{defining_block, int_constant};
use super::nest::{Loop, Nest};
use super::slots::Slots;
use super::uses::Uses;
use crate::callees::Callees;
use crate::options::Options;
use core::cell::OnceCell;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Value};

#[derive(Default)]
pub(crate) struct Facts {
    pub flow: Flow,
    pub nest: Nest,
    pub copies: Copies,
    // These are computed when first asked for.
    censuses: Censuses,
    uses: OnceCell<Uses>,
    slots: OnceCell<Slots>,
}

impl Facts {
    pub fn compute(&mut self, func: &Function) {
        self.compute_control(func);
        self.compute_data(func);
    }

    /// Catches up with a change of the control-flow graph.
    pub fn compute_control(&mut self, func: &Function) {
        self.flow.compute(func);
        self.nest.compute(func, &self.flow);
    }

    /// Catches up with a change of instructions or block parameters.
    pub fn compute_data(&mut self, func: &Function) {
        self.copies.compute(func, &self.flow);
        self.uses.take();
        self.slots.take();
        self.censuses.clear();
    }

    /// Catches up with instructions having left a loop for its preheader, or become aliases.
    pub fn note_hoisting(&mut self, header: Block, aliases: &[(Value, Value)]) {
        self.uses.take();
        for &(alias, original) in aliases {
            self.copies.set_source(alias, original);
        }
        if let Some(lp) = self.nest.headed_by(header) {
            let touched = self
                .nest
                .inner_loops(lp)
                .chain([lp])
                .chain(self.nest.parent(lp));
            touched.for_each(|lp| self.censuses.forget(lp));
        }
    }

    pub fn uses(&self, func: &Function) -> &Uses {
        self.uses
            .get_or_init(|| Uses::compute(func, &self.flow, &self.copies))
    }

    pub fn view<'a>(
        &'a self,
        func: &'a Function,
        options: &'a Options,
        callees: &'a dyn Callees,
    ) -> View<'a> {
        View {
            func,
            flow: &self.flow,
            nest: &self.nest,
            options,
            facts: self,
            callees,
        }
    }
}

/// A function with everything known about it.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub func: &'a Function,
    pub flow: &'a Flow,
    pub nest: &'a Nest,
    pub options: &'a Options,
    facts: &'a Facts,
    callees: &'a dyn Callees,
}

impl<'a> View<'a> {
    pub fn effect(&self, inst: Inst) -> Effect {
        Effect::of(self.func, inst, self.callees)
    }

    pub fn uses(&self) -> &'a Uses {
        self.facts.uses(self.func)
    }

    pub fn census(&self, lp: Loop) -> &'a Census {
        self.facts.censuses.get(self, lp)
    }

    pub fn slots(&self) -> &'a Slots {
        self.facts.slots.get_or_init(|| Slots::compute(self))
    }

    /// The value behind any aliases and redundant parameters.
    pub fn resolve(&self, value: Value) -> Value {
        self.facts.copies.resolve(self.func, value)
    }

    /// The resolved operands of an instruction, without branch arguments.
    pub fn operands(&self, inst: Inst) -> impl Iterator<Item = Value> + Clone + '_ {
        self.func
            .dfg
            .inst_args(inst)
            .iter()
            .map(|&arg| self.resolve(arg))
    }

    /// The resolved argument of an edge, unless it comes straight from a `try_call`.
    pub fn argument(&self, edge: Edge, position: usize) -> Option<Value> {
        edge.arg(self.func, position)
            .as_value()
            .map(|arg| self.resolve(arg))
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
        params.filter(|&(_, param)| !self.facts.copies.is_redundant(param))
    }

    pub fn insts(&self, block: Block) -> impl DoubleEndedIterator<Item = Inst> + use<'a> {
        self.func.layout.block_insts(block)
    }

    /// The instructions of some blocks, in order.
    pub fn insts_of<'b>(&self, blocks: &'b [Block]) -> impl Iterator<Item = Inst> + use<'a, 'b> {
        let layout = &self.func.layout;
        blocks
            .iter()
            .flat_map(move |&block| layout.block_insts(block))
    }

    /// The instruction that computes a value.
    pub fn producer(&self, value: Value) -> Option<Inst> {
        self.func.dfg.value_def(self.resolve(value)).inst()
    }

    pub fn constant(&self, value: Value) -> Option<i128> {
        int_constant(self.func, self.resolve(value))
    }

    pub fn is_defined_in(&self, lp: Loop, value: Value) -> bool {
        defining_block(self.func, value).is_some_and(|block| self.nest.contains(lp, block))
    }

    /// Whether a value is defined in a loop inside `lp`, and so has many instances per iteration.
    pub fn is_defined_deeper(&self, lp: Loop, value: Value) -> bool {
        defining_block(self.func, value).is_some_and(|block| {
            self.nest.contains(lp, block) && self.nest.innermost(block) != Some(lp)
        })
    }

    /// Whether every iteration that reaches a back edge has run `block`.
    pub fn runs_every_trip(&self, lp: Loop, block: Block) -> bool {
        let mut back_edges = self.nest.back_edges(self.flow, lp);
        back_edges.all(|edge| self.flow.dominates(block, edge.from))
    }

    /// Whether two values are the same small pure expression, as front ends often repeat one.
    pub fn same_expression(&self, a: Value, b: Value) -> bool {
        const DEPTH: u32 = 4;
        self.same_to_depth(a, b, DEPTH)
    }

    fn same_to_depth(&self, a: Value, b: Value, depth: u32) -> bool {
        let dfg = &self.func.dfg;
        let (a, b) = (self.resolve(a), self.resolve(b));
        if a == b {
            return true;
        }
        let (Some(x), Some(y)) = (dfg.value_def(a).inst(), dfg.value_def(b).inst()) else {
            return false;
        };
        depth > 0
            && dfg.value_def(a).num() == dfg.value_def(b).num()
            && self.effect(x) == Effect::Pure
            && self.same_operation(x, y)
            && (self.operands(x).zip(self.operands(y)))
                .all(|(a, b)| self.same_to_depth(a, b, depth - 1))
    }

    /// Whether two instructions differ at most in their operands.
    pub fn same_operation(&self, x: Inst, y: Inst) -> bool {
        use InstructionData::*;
        let dfg = &self.func.dfg;
        let same_data = match (dfg.insts[x], dfg.insts[y]) {
            (Unary { .. }, Unary { .. })
            | (Binary { .. }, Binary { .. })
            | (Ternary { .. }, Ternary { .. }) => true,
            (IntCompare { cond: a, .. }, IntCompare { cond: b, .. }) => a == b,
            (FloatCompare { cond: a, .. }, FloatCompare { cond: b, .. }) => a == b,
            (
                Load {
                    flags: a,
                    offset: i,
                    ..
                },
                Load {
                    flags: b,
                    offset: j,
                    ..
                },
            ) => (a, i) == (b, j),
            (Call { func_ref: a, .. }, Call { func_ref: b, .. }) => a == b,
            (a, b) => a == b,
        };
        same_data
            && dfg.insts[x].opcode() == dfg.insts[y].opcode()
            && dfg.ctrl_typevar(x) == dfg.ctrl_typevar(y)
    }
}
