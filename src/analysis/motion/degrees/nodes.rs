//! The nodes of one loop's dependence graph, made when first asked for.

use crate::analysis::control::body::Body;
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::writers::Writers;
use crate::analysis::motion::degrees::choosers::Choosers;
use crate::analysis::view::View;
use crate::degree::{Cause, Degree};
use alloc::collections::BTreeSet;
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

    pub(super) fn never(cause: Cause) -> Self {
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

/// What keeps a read at a settled address from settling.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Reads {
    /// Anything in the loop that may write there.
    #[default]
    MayBeWritten,
    /// Only a store of something that varies to that very address. This is for finding polls, and
    /// errs towards settling.
    MustBeWritten,
    /// Nothing.
    Unwritten,
    /// This read, which waits for another thread.
    Polled(Inst),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Inst(Inst, Effect),
    /// A parameter of the analysed loop's header.
    Carried(Value),
    /// Any other block parameter.
    Merged(Value),
    /// When and where an inner loop exits.
    Exit(Loop),
}

pub(super) type NodeIndex = u32;

#[derive(Clone, Copy)]
pub(super) struct Node {
    pub subject: Subject,
    pub verdict: Verdict,
    /// The node that passed on the cause.
    pub blame: Option<NodeIndex>,
    pub visit: Visit,
}

/// What a node takes from another: the two non-zero weights of the papers' semiring.
#[derive(Clone, Copy)]
pub(super) enum Input {
    /// The node may become this value, unchanged.
    Propagates(Value),
    /// The node is computed from this value.
    DependsOn(Value),
    /// The node's result is picked by this branch or inner loop.
    ChosenBy(NodeIndex),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Visit {
    New,
    /// At this position of [`Search::open`].
    Open(u32),
    Closed,
}

/// A node whose component is not yet complete.
#[derive(Clone, Copy)]
pub(super) struct OpenNode {
    pub node: NodeIndex,
    /// The first position in [`Search::open`] that the node is known to reach.
    pub reaches: u32,
    pub reads_outside: bool,
    /// Whether it takes more than propagation from a node of its own component.
    pub depends_within: bool,
}

/// A node whose inputs are being visited.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub position: u32,
    pub first_input: usize,
    pub next_input: usize,
    pub has_control_inputs: bool,
}

#[derive(Default)]
pub(super) struct Search {
    pub open: Vec<OpenNode>,
    pub frames: Vec<Frame>,
    pub inputs: Vec<Input>,
}

#[derive(Default)]
pub(crate) struct Degrees {
    pub(super) lp: Loop,
    nodes: Vec<Node>,
    // These hold a node's index plus `base`. Raising `base` forgets the previous loop's entries
    // at no cost, however large the function is.
    value_nodes: SecondaryMap<Value, u32>,
    inst_nodes: SecondaryMap<Inst, u32>,
    /// By the inner loop's header.
    exit_nodes: SecondaryMap<Block, u32>,
    base: u32,
    pub(super) reads: Reads,
    pub(super) writers: Writers,
    is_probing: bool,
    /// Decides every read at once. A full analysis looks at addresses first, for a better cause.
    blamed_barrier: Option<Inst>,
    pub(super) first_clobbered: Option<Cause>,
    /// The reads that were found to take their results from the loop's own stores.
    pub(super) forwarded: BTreeSet<NodeIndex>,
    /// Worked out when one of those stores first turns out to be conditional.
    pub(super) body: Option<Body>,
    pub(super) choosers: Choosers,
    pub(super) search: Search,
}

impl Degrees {
    pub(super) fn start(&mut self, view: &View, lp: Loop, reads: Reads, is_probing: bool) {
        self.base += self.nodes.len() as u32 + 1;
        if self.base > u32::MAX / 2 {
            self.value_nodes.clear();
            self.inst_nodes.clear();
            self.exit_nodes.clear();
            self.base = 1;
        }
        self.lp = lp;
        self.reads = reads;
        self.is_probing = is_probing;
        self.nodes.clear();
        self.writers.clear();
        self.forwarded.clear();
        self.body = None;
        self.choosers.clear();
        self.first_clobbered = None;
        let blames = is_probing && reads == Reads::MayBeWritten;
        self.blamed_barrier = view.census(lp).barrier.filter(|_| blames);
    }

    /// Returns `None` for a value from outside the loop.
    #[inline]
    pub(super) fn make_value_node(&mut self, view: &View, value: Value) -> Option<NodeIndex> {
        self.value_node(value)
            .or_else(|| self.add_value(view, value))
    }

    fn add_value(&mut self, view: &View, value: Value) -> Option<NodeIndex> {
        view.is_defined_in(self.lp, value).then_some(())?;
        let subject = match view.definition(value) {
            ValueDef::Result(inst, _) if self.is_probing && view.is_constant(inst) => {
                return None;
            }
            ValueDef::Result(inst, _) => return Some(self.make_inst_node(view, inst)),
            ValueDef::Param(block, _) if block == view.nest.header(self.lp) => {
                Subject::Carried(value)
            }
            _ => Subject::Merged(value),
        };
        let node = self.add(view, subject);
        if self.is_probing
            && subject == Subject::Carried(value)
            && self.is_plain_counter(view, value)
        {
            *self.node_mut(node) = Node {
                subject,
                verdict: Verdict::never(Cause::Cycle(value)),
                blame: None,
                visit: Visit::Closed,
            };
        }
        self.value_nodes[value] = self.base + node;
        Some(node)
    }

    /// Whether a back edge adds something to a header parameter, which is the most common cycle.
    pub(super) fn is_plain_counter(&self, view: &View, param: Value) -> bool {
        let position = view.definition(param).num();
        let latch = view.nest.back_edges(view.flow, self.lp).next();
        let next = latch.and_then(|edge| view.producer(view.argument(edge, position)?));
        next.is_some_and(|next| {
            matches!(view.opcode(next), Opcode::Iadd | Opcode::Isub)
                && view.operands(next).any(|operand| operand == param)
        })
    }

    pub(super) fn make_inst_node(&mut self, view: &View, inst: Inst) -> NodeIndex {
        if let Some(node) = self.inst_nodes[inst].checked_sub(self.base) {
            return node;
        }
        let node = self.add(view, Subject::Inst(inst, view.effect(inst)));
        self.inst_nodes[inst] = self.base + node;
        for &result in view.results(inst) {
            self.value_nodes[result] = self.base + node;
        }
        node
    }

    #[inline]
    fn add(&mut self, view: &View, subject: Subject) -> NodeIndex {
        view.work.charge(1);
        let cause = match subject {
            Subject::Inst(store, Effect::Store) if self.may_repeat(view, store) => None,
            // A special register cannot move, but nor is its value sure to change.
            Subject::Inst(inst, Effect::Pinned)
                if self.reads == Reads::MustBeWritten && !view.opcode(inst).can_load() =>
            {
                None
            }
            Subject::Inst(inst, Effect::Store | Effect::Pinned | Effect::Barrier) => {
                Some(Cause::Effect(inst))
            }
            Subject::Inst(reader, Effect::Read(_)) => match self.reads {
                Reads::Polled(poll) => Some(Cause::Polled(poll)),
                _ => (self.blamed_barrier)
                    .filter(|_| !view.is_readonly(reader) && view.is_shared(reader))
                    .map(|writer| Cause::Clobbered { reader, writer }),
            },
            _ => None,
        };
        let verdict = cause.map_or(Verdict::INVARIANT, Verdict::never);
        let visit = if cause.is_some() {
            Visit::Closed
        } else {
            Visit::New
        };
        self.nodes.push(Node {
            subject,
            verdict,
            blame: None,
            visit,
        });
        self.nodes.len() as NodeIndex - 1
    }

    /// Whether a store may turn out to write only what it wrote in an earlier iteration.
    fn may_repeat(&self, view: &View, store: Inst) -> bool {
        self.reads == Reads::MayBeWritten
            && view.census(self.lp).barrier.is_none()
            && view.nest.innermost(view.block_of(store)) == Some(self.lp)
    }

    /// The node of a resolved value, or `None` if it is defined outside the loop.
    pub(super) fn value_node(&self, value: Value) -> Option<NodeIndex> {
        self.value_nodes[value].checked_sub(self.base)
    }

    pub(super) fn inst_node(&self, inst: Inst) -> NodeIndex {
        self.inst_nodes[inst] - self.base
    }

    pub(super) fn exit_node(&self, view: &View, inner: Loop) -> NodeIndex {
        self.exit_nodes[view.nest.header(inner)] - self.base
    }

    pub(super) fn make_exit_node(&mut self, view: &View, inner: Loop) -> NodeIndex {
        let header = view.nest.header(inner);
        if self.exit_nodes[header] < self.base {
            self.exit_nodes[header] = self.base + self.add(view, Subject::Exit(inner));
        }
        self.exit_node(view, inner)
    }

    pub(super) fn node(&self, index: NodeIndex) -> &Node {
        &self.nodes[index as usize]
    }

    pub(super) fn node_mut(&mut self, index: NodeIndex) -> &mut Node {
        &mut self.nodes[index as usize]
    }
}
