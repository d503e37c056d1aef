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
use super::inspect::terminator;
use super::memory::Writers;
use super::nest::Loop;
use crate::degree::{Cause, Degree};
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Inst, Value};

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
    first_clobbered: Option<Cause>,
    choosers: Choosers,
    search: solve::Search,
}

impl Degrees {
    pub fn compute(&mut self, view: &View, lp: Loop) {
        self.base += self.nodes.len() as u32 + 1;
        if self.base > u32::MAX / 2 {
            self.value_nodes.clear();
            self.inst_nodes.clear();
            self.base = 1;
        }
        self.lp = lp;
        self.nodes.clear();
        self.writers.clear();
        self.first_clobbered = None;
        self.add_nodes(view);
        self.solve(view);
    }

    fn add_nodes(&mut self, view: &View) {
        for inner in view.nest.inner_loops(self.lp) {
            self.add(Subject::Exit(inner));
        }
        let header = view.nest.header(self.lp);
        for &block in view.nest.blocks(self.lp) {
            for (_, param) in view.params(block) {
                let subject = if block == header {
                    Subject::Carried(param)
                } else {
                    Subject::Merged(param)
                };
                self.value_nodes[param] = self.add(subject);
            }
            for inst in view.insts(block) {
                let effect = view.effect(inst);
                match effect {
                    Effect::Store => self.writers.add_store(inst),
                    Effect::Barrier => self.writers.add_barrier(inst),
                    _ => {}
                }
                let entry = self.add(Subject::Inst(inst, effect));
                self.inst_nodes[inst] = entry;
                for &result in view.func.dfg.inst_results(inst) {
                    self.value_nodes[result] = entry;
                }
            }
        }
    }

    fn add(&mut self, subject: Subject) -> u32 {
        let (verdict, visit) = match subject {
            Subject::Inst(inst, Effect::Store | Effect::Pinned | Effect::Barrier) => {
                (Verdict::never(Cause::Effect(inst)), solve::Visit::Closed)
            }
            _ => (Verdict::INVARIANT, solve::Visit::New),
        };
        self.nodes.push(Node {
            subject,
            verdict,
            blame: None,
            visit,
        });
        self.base + self.nodes.len() as u32 - 1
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

    /// The node that decides where control goes after a step of `scope`.
    fn decision_node(&self, view: &View, scope: Loop, step: Block) -> NodeIndex {
        match view.nest.child_at(scope, step) {
            Some(child) => self.exit_node(child),
            None => self.inst_node(terminator(view.func, step)),
        }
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
        self.node(self.decision_node(view, self.lp, step)).verdict
    }

    /// The instructions of the loop that settle, in no useful order.
    pub fn settled_insts(&self) -> impl Iterator<Item = (Inst, Effect)> + '_ {
        self.nodes.iter().filter_map(|node| match node.subject {
            Subject::Inst(inst, effect) if node.verdict.degree.settles() => Some((inst, effect)),
            _ => None,
        })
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
