//! The degree of every instruction and block parameter of one loop.
//!
//! The nodes of the dependence graph are the loop's instructions and parameters, and one node per
//! inner loop for the branches that decide when and where it exits. `graph` says what each node
//! depends on, and `solve` finds the strongly connected components and gives them degrees in
//! topological order, without recursion.
//!
//! A node of degree d gives the same result whenever it runs, from iteration d on. Whether it runs
//! is another question, which [`Body`](super::body::Body) answers. A node inside an inner loop
//! gives the same result in the same iteration of that loop.

mod graph;
mod solve;

use super::choosers::Choosers;
use super::effect::Effect;
use super::facts::View;
use super::inspect::{is_constant, terminator};
use super::memory::Writers;
use super::nest::Loop;
use crate::degree::{Cause, Degree};
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Inst, Opcode, Value, ValueDef};

/// A degree, with the cause if it is ∞.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub degree: Degree,
    pub cause: Option<Cause>,
}

impl Verdict {
    pub const INVARIANT: Self = Self {
        degree: Degree::INVARIANT,
        cause: None,
    };

    fn never(cause: Cause) -> Self {
        Self {
            degree: Degree::NEVER,
            cause: Some(cause),
        }
    }

    /// The later of two verdicts, or the first of two equal ones.
    pub fn max(self, other: Self) -> Self {
        if other.degree > self.degree {
            other
        } else {
            self
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    Inst(Inst, Effect),
    /// A parameter of the analysed loop's header.
    Carried(Value),
    /// Any other block parameter.
    Merged(Value),
    /// When and where an inner loop exits.
    Exit(Loop),
}

type NodeIndex = u32;

#[derive(Clone, Copy)]
struct Node {
    subject: Subject,
    verdict: Verdict,
    /// The node that passed on the cause.
    blame: Option<NodeIndex>,
    visit: solve::Visit,
}

#[derive(Default)]
pub(crate) struct Degrees {
    lp: Loop,
    /// One [`Subject::Exit`] for each inner loop, in order, and then the rest.
    nodes: Vec<Node>,
    // These hold a node's index plus `base`. Raising `base` forgets the previous loop's entries
    // at no cost, however large the function is.
    value_nodes: SecondaryMap<Value, u32>,
    inst_nodes: SecondaryMap<Inst, u32>,
    base: u32,
    writers: Writers,
    is_probing: bool,
    /// Settles every read at once. A full analysis looks at addresses first, for a better cause.
    blamed_barrier: Option<Inst>,
    first_clobbered: Option<Cause>,
    choosers: Choosers,
    search: solve::Search,
}

impl Degrees {
    /// Solves the whole loop, after which the `of_` methods can be asked.
    pub fn compute(&mut self, view: &View, lp: Loop) {
        self.start(view, lp, false);
        for inner in view.nest.inner_loops(lp) {
            self.solve(view, self.exit_node(inner));
        }
        for &block in view.nest.blocks(lp) {
            for (_, param) in view.params(block) {
                self.probe_value(view, param);
            }
            for inst in view.insts(block) {
                self.probe_inst(view, inst);
            }
        }
    }

    /// Prepares for the `probe_` methods, which solve no more than they need to.
    pub fn start_probing(&mut self, view: &View, lp: Loop) {
        self.start(view, lp, true);
    }

    fn start(&mut self, view: &View, lp: Loop, is_probing: bool) {
        self.base += self.nodes.len() as u32 + 1;
        if self.base > u32::MAX / 2 {
            self.value_nodes.clear();
            self.inst_nodes.clear();
            self.base = 1;
        }
        self.lp = lp;
        self.is_probing = is_probing;
        self.nodes.clear();
        self.writers.clear();
        self.choosers.clear();
        self.first_clobbered = None;
        self.blamed_barrier = view.census(lp).barrier.filter(|_| is_probing);
        for inner in view.nest.inner_loops(lp) {
            self.add(Subject::Exit(inner));
        }
    }

    /// Whether a resolved value settles.
    pub fn probe_value(&mut self, view: &View, value: Value) -> bool {
        self.make_value_node(view, value)
            .is_none_or(|node| self.solve(view, node))
    }

    /// Whether an instruction of the loop settles.
    pub fn probe_inst(&mut self, view: &View, inst: Inst) -> bool {
        let node = self.make_inst_node(view, inst);
        self.solve(view, node)
    }

    /// Whether it settles when and where an inner loop exits.
    pub fn probe_exit(&mut self, view: &View, inner: Loop) -> bool {
        self.solve(view, self.exit_node(inner))
    }

    /// Returns `None` for a value from outside the loop.
    fn make_value_node(&mut self, view: &View, value: Value) -> Option<NodeIndex> {
        if let Some(node) = self.value_node(value) {
            return Some(node);
        }
        let inside = |block| view.nest.contains(self.lp, block);
        let subject = match view.func.dfg.value_def(value) {
            ValueDef::Result(inst, _) if self.is_probing && is_constant(view.func, inst) => {
                return None;
            }
            ValueDef::Result(inst, _) if view.func.layout.inst_block(inst).is_some_and(inside) => {
                return Some(self.make_inst_node(view, inst));
            }
            ValueDef::Param(block, _) if block == view.nest.header(self.lp) => {
                Subject::Carried(value)
            }
            ValueDef::Param(block, _) if inside(block) => Subject::Merged(value),
            _ => return None,
        };
        let node = self.add(subject);
        if self.is_probing
            && subject == Subject::Carried(value)
            && self.is_plain_counter(view, value)
        {
            *self.node_mut(node) = Node {
                subject,
                verdict: Verdict::never(Cause::Cycle(value)),
                blame: None,
                visit: solve::Visit::Closed,
            };
        }
        self.value_nodes[value] = self.base + node;
        Some(node)
    }

    /// Whether a back edge adds something to a header parameter, which is the most common cycle.
    fn is_plain_counter(&self, view: &View, param: Value) -> bool {
        let position = view.func.dfg.value_def(param).num();
        let latch = view.nest.back_edges(view.flow, self.lp).next();
        let next = latch.and_then(|edge| view.producer(view.argument(edge, position)?));
        next.is_some_and(|next| {
            matches!(
                view.func.dfg.insts[next].opcode(),
                Opcode::Iadd | Opcode::Isub
            ) && view.operands(next).any(|operand| operand == param)
        })
    }

    fn make_inst_node(&mut self, view: &View, inst: Inst) -> NodeIndex {
        if let Some(node) = self.inst_nodes[inst].checked_sub(self.base) {
            return node;
        }
        let node = self.add(Subject::Inst(inst, view.effect(inst)));
        self.inst_nodes[inst] = self.base + node;
        for &result in view.func.dfg.inst_results(inst) {
            self.value_nodes[result] = self.base + node;
        }
        node
    }

    fn add(&mut self, subject: Subject) -> NodeIndex {
        let cause = match subject {
            Subject::Inst(inst, Effect::Store | Effect::Pinned | Effect::Barrier) => {
                Some(Cause::Effect(inst))
            }
            Subject::Inst(reader, Effect::Read(_)) => self
                .blamed_barrier
                .map(|writer| Cause::Clobbered { reader, writer }),
            _ => None,
        };
        let verdict = cause.map_or(Verdict::INVARIANT, Verdict::never);
        let visit = if cause.is_some() {
            solve::Visit::Closed
        } else {
            solve::Visit::New
        };
        self.nodes.push(Node {
            subject,
            verdict,
            blame: None,
            visit,
        });
        self.nodes.len() as NodeIndex - 1
    }

    /// The node of a resolved value, or `None` if it is defined outside the loop.
    fn value_node(&self, value: Value) -> Option<NodeIndex> {
        self.value_nodes[value].checked_sub(self.base)
    }

    fn inst_node(&self, inst: Inst) -> NodeIndex {
        self.inst_nodes[inst] - self.base
    }

    fn exit_node(&self, inner: Loop) -> NodeIndex {
        (inner.index() - self.lp.index() - 1) as NodeIndex
    }

    fn node(&self, index: NodeIndex) -> &Node {
        &self.nodes[index as usize]
    }

    fn node_mut(&mut self, index: NodeIndex) -> &mut Node {
        &mut self.nodes[index as usize]
    }

    /// The verdict on a resolved value.
    pub fn of_value(&self, value: Value) -> Verdict {
        self.value_node(value)
            .map_or(Verdict::INVARIANT, |node| self.node(node).verdict)
    }

    /// The verdict on an instruction of the loop. For a branch, only its condition counts.
    pub fn of_inst(&self, inst: Inst) -> Verdict {
        self.node(self.inst_node(inst)).verdict
    }

    /// The verdict on where control goes after a step, given that it stays in the loop.
    pub fn of_decision(&self, view: &View, step: Block) -> Verdict {
        match view.nest.child_at(self.lp, step) {
            Some(child) => self.node(self.exit_node(child)).verdict,
            None => self.of_inst(terminator(view.func, step)),
        }
    }

    /// The first read found that only a write keeps from settling.
    pub fn first_clobbered(&self) -> Option<Cause> {
        self.first_clobbered
    }

    /// The next value on the chain from a resolved value to its cause.
    pub fn varies_with(&self, view: &View, value: Value) -> Option<Value> {
        let first = self.node(self.value_node(value)?).blame;
        let mut chain = core::iter::successors(first, |&node| self.node(node).blame);
        chain.find_map(|node| match self.node(node).subject {
            Subject::Carried(value) | Subject::Merged(value) => Some(value),
            Subject::Inst(inst, _) => view.func.dfg.inst_results(inst).first().copied(),
            Subject::Exit(_) => None,
        })
    }
}
