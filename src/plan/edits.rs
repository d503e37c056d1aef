//! Plans as plain data: all that a transform needs to know, and nothing that it has to decide.
//!
//! Values in a plan are resolved, so they outlast the removal of aliases and redundant parameters.

use crate::analysis::control::exits::ExitTest;
use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::{Entrance, Loop};
use crate::analysis::counters::poly::Poly;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::facts::fact::Conditions;
use crate::analysis::facts::paces::Linear;
use crate::analysis::vectors::program::Program;
use crate::analysis::view::View;
use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, Type, Value, types};

/// A loop that is about to be edited.
pub(crate) struct LoopShape {
    pub entrance: Entrance,
    /// Each after its dominators.
    pub blocks: Vec<Block>,
    pub back_edges: Vec<Edge>,
    pub exits: Vec<Edge>,
}

impl LoopShape {
    pub fn of(view: &View, lp: Loop) -> Self {
        Self {
            entrance: view.entrance(lp),
            blocks: view.nest.blocks_in_order(view.flow, lp),
            back_edges: view.nest.back_edges(view.flow, lp).collect(),
            exits: view.nest.exits(lp).to_vec(),
        }
    }

    pub fn header(&self) -> Block {
        self.entrance.header
    }
}

/// One edit of one loop.
pub(crate) struct Plan {
    pub shape: LoopShape,
    /// Pure invariants to move in front of the loop first, each after those it reads.
    pub invariants: Vec<Inst>,
    pub edit: Edit,
}

pub(crate) enum Edit {
    Hoist(Hoist),
    Promote(Promotion),
    Carry(Carrying),
    SlowPath(SlowPath),
    ClosedForm(Box<ClosedForm>),
    Watch(Box<Watch>),
    /// Each edge, with the one that it leads its target to take.
    Thread(Vec<(Edge, Edge)>),
    Prove(Checks),
    IfConvert(Vec<Choice>),
    Vectorize(Box<VectorLoop>),
    Version(Box<Version>),
    Peel(Peel),
    Guard(Vec<Guard>),
    Unswitch(Unswitch),
    Rotate(ExitTest),
    Reassociate(Vec<Regrouping>),
    StrengthReduce(Vec<Family>),
    /// A family of extended counters.
    Widen(Family),
    ReplaceTest(NewTest),
    Unroll(Unroll),
    Flatten(Flatten),
    /// The exit tests to turn round.
    Layout(Vec<ExitTest>),
}

impl Edit {
    /// Whether the edit copies blocks of the loop.
    pub fn copies(&self) -> bool {
        match self {
            Self::Promote(promotion) => promotion.warms_up,
            Self::Carry(carrying) => carrying.warms_up,
            Self::SlowPath(_)
            | Self::Watch(_)
            | Self::Thread(_)
            | Self::Version(_)
            | Self::Peel(_)
            | Self::Unswitch(_)
            | Self::Unroll(_)
            | Self::Flatten(_)
            | Self::Rotate(_) => true,
            _ => false,
        }
    }

    /// Whether the loop that remains runs every iteration that the loop did.
    pub fn keeps_trip_count(&self) -> bool {
        match self {
            Self::Promote(_) | Self::Carry(_) => !self.copies(),
            Self::Hoist(_)
            | Self::Thread(_)
            | Self::Prove(_)
            | Self::IfConvert(_)
            | Self::Reassociate(_)
            | Self::StrengthReduce(_) => true,
            _ => false,
        }
    }

    /// How often the edit cuts a block of the loop in two, where that has no small bound.
    pub fn splits(&self) -> usize {
        let deferred = |cell: &PromotedCell| match &cell.start {
            Start::Deferred(loads) => loads.len(),
            _ => 0,
        };
        match self {
            Self::Guard(guards) => guards.len(),
            Self::Promote(promotion) => promotion.cells.iter().map(deferred).sum(),
            Self::Watch(watch) => {
                watch.guards.len() + watch.calls.len() + watch.reads.iter().flatten().count()
            }
            _ => 0,
        }
    }

    /// Whether the edit needs each value to have one name, and leaves the function to be repaired.
    pub fn restructures(&self) -> bool {
        !matches!(self, Self::Hoist(_) | Self::Layout(_))
    }
}

#[derive(Default)]
pub(crate) struct Hoist {
    /// In the order that they run.
    pub insts: Vec<Inst>,
    /// Instructions to delete, each with the hoisted one that does the same.
    pub repeats: Vec<(Inst, Inst)>,
}

/// Copies are numbered from 1, and the remaining loop is the one after the last peeled copy. Each
/// map gives the last copy that needs a thing; what is in no map is needed in all.
#[derive(Default)]
pub(crate) struct Peel {
    pub copies: u32,
    pub insts: BTreeMap<Inst, u32>,
    pub join_params: BTreeMap<Value, u32>,
    /// Header parameters, which keep the value that they have in that copy.
    pub header_params: BTreeMap<Value, u32>,
    /// Blocks whose exits are never taken after that copy, by their edges that stay in the loop.
    pub exit_tests: Vec<(Vec<Edge>, u32)>,
    pub inner_loops: Vec<(InnerLoop, u32)>,
    pub handovers: Vec<Handover>,
}

/// A child loop as a chunk.
pub(crate) struct InnerLoop {
    pub entrance: Entrance,
    pub blocks: Vec<Block>,
    /// The exits that stay in the parent loop.
    pub exits: Vec<Edge>,
}

impl InnerLoop {
    pub fn of(view: &View, parent: Loop, child: Loop) -> Self {
        let exits = view.nest.exits(child).iter().copied();
        Self {
            entrance: view.entrance(child),
            blocks: view.nest.blocks(child).to_vec(),
            exits: exits
                .filter(|edge| view.nest.contains(parent, edge.to))
                .collect(),
        }
    }
}

/// An inner loop that has to stay, though some of its results settle.
pub(crate) struct Handover {
    pub inner: InnerLoop,
    /// Each with the last copy from which later code takes it.
    pub values: BTreeMap<Value, u32>,
}

pub(crate) struct Guard {
    pub chunk: GuardedChunk,
    /// The outermost loop through which the results are kept.
    pub scope: Entrance,
    /// The chunk's degree in that loop.
    pub degree: u32,
}

pub(crate) enum GuardedChunk {
    /// Instructions of one block, with only pure ones between them.
    Run(Vec<Inst>),
    Loop(InnerLoop),
}

pub(crate) struct Unswitch {
    /// The edges of the invariant branch, grouped by where they go.
    pub outcomes: Vec<Vec<Edge>>,
    /// Every branch that the outcome decides, the invariant one included.
    pub branches: Vec<Inst>,
}

/// An operand of a sum, product or bitwise chain.
#[derive(Clone, Copy)]
pub(crate) struct Operand {
    pub value: Value,
    /// Whether a sum subtracts it.
    pub negated: bool,
}

pub(crate) struct Regrouping {
    pub root: Inst,
    pub opcode: Opcode,
    pub invariant: Vec<Operand>,
    /// In the order to combine them.
    pub varying: Vec<Operand>,
}

/// Induction variables that differ by constants, and will share one header parameter.
pub(crate) struct Family {
    pub carrier: Carrier,
    /// Each with its distance from the carrier.
    pub members: Vec<(Value, i128)>,
}

pub(crate) enum Carrier {
    Existing(Value),
    New(Box<Progression>),
}

pub(crate) struct Progression {
    pub start: Poly,
    pub step: Poly,
}

/// An exit test to move from a counter to another induction variable.
pub(crate) struct NewTest {
    pub exit: CountedExit,
    /// The header parameter to retire, and its step.
    pub counter: (Value, i128),
    /// The header parameter to test instead, and its step.
    pub pointer: (Value, i128),
    /// A number of iterations that the loop cannot complete.
    pub trip_limit: Option<i128>,
    /// The values used after the loop that depend on the counter.
    pub escaping: Vec<(Value, Poly)>,
}

pub(crate) struct Unroll {
    pub exit: CountedExit,
    pub factor: u32,
    /// Whether the number of iterations is known to be a multiple of the factor.
    pub is_exact: bool,
}

pub(crate) struct Flatten {
    pub test: ExitTest,
    /// How often the test stays in the loop.
    pub stays: u32,
}

/// Where a function's `can_move` loads are to stay.
#[derive(Default)]
pub(crate) struct Anchoring {
    pub loads: Vec<Inst>,
    /// The loops that something goes in front of.
    pub entrances: Vec<Entrance>,
    /// Pure instructions with the header to go in front of, each after those that it reads.
    pub moves: Vec<(Inst, Block)>,
    /// Loads to delete, each with a dominating one that does the same.
    pub repeats: Vec<(Inst, Inst)>,
    /// A load that would stay in a loop which Cranelift may have taken it out of.
    pub held_back: Option<Inst>,
}

pub(crate) struct Promotion {
    /// Whether a copy of the first iteration goes in front.
    pub warms_up: bool,
    /// In the order to load them.
    pub cells: Vec<PromotedCell>,
}

pub(crate) struct PromotedCell {
    pub ty: Type,
    pub accesses: Vec<Inst>,
    /// Whether it is in a slot that only this function's own accesses reach.
    pub is_private: bool,
    pub start: Start,
    /// One of its stores, if they all move to the exits.
    pub sunk: Option<Inst>,
}

/// Where a cell's value comes from when the loop is entered.
#[derive(PartialEq)]
pub(crate) enum Start {
    /// It is stored before anything asks.
    Unneeded,
    /// From a load in front of the loop, which traps where this load would have.
    Hoisted(Inst),
    /// From a load in front of the loop, at the place of this access, which is known to be there.
    Loaded(Inst),
    /// From whichever of these loads runs first.
    Deferred(Vec<Inst>),
}

/// Loads that take their values from the previous iteration.
pub(crate) struct Carrying {
    /// Whether a copy of the first iteration gives the first values. If not, `recipe` does.
    pub warms_up: bool,
    /// The loads and what their addresses are computed from.
    pub recipe: Vec<Inst>,
    /// Each load, and the access that has its place one iteration earlier.
    pub pairs: Vec<(Inst, Inst)>,
}

pub(crate) struct SlowPath {
    /// The cold blocks that hold barriers.
    pub starts: BTreeSet<Block>,
    /// Those and the rest of the iteration, in order.
    pub tail: Vec<Block>,
    /// The reads that decide whether they run.
    pub polls: Vec<Inst>,
    /// The floats from outside the loop that `float_users` read.
    pub floats: Vec<Value>,
    /// Instructions of the loop's usual path that will stay in it.
    pub float_users: Vec<Inst>,
}

impl SlowPath {
    /// The integer type in which a float goes round the call.
    pub fn bits_of(ty: Type) -> Option<Type> {
        matches!(ty, types::F32 | types::F64).then(|| ty.as_int())
    }
}

/// A branch region that only chooses values.
pub(crate) struct Choice {
    /// The block that branches, and then those of the arms in order.
    pub blocks: Vec<Block>,
    pub join: Block,
    /// Loads in the arms, each with one in front of the branch that gives the same.
    pub repeats: Vec<(Inst, Inst)>,
    /// If every path ends by storing to one place, those stores.
    pub stores: Vec<Inst>,
}

/// Checks that are known to pass.
#[derive(Default)]
pub(crate) struct Checks {
    /// The edges that their branches take.
    pub edges: Vec<Edge>,
    /// Each `trapz` and `trapnz`.
    pub traps: Vec<Inst>,
    /// Arithmetic that does not overflow.
    pub exact: Vec<Inst>,
}

pub(crate) struct Version {
    pub conditions: Conditions,
    pub checks: Checks,
    /// Extensions that step evenly.
    pub widened: Vec<(Inst, Linear)>,
    /// Header parameters with their steps.
    pub counters: Vec<(Value, Poly)>,
    /// Each access and store that the conditions keep apart, for later rounds to use.
    pub apart: Vec<(Inst, Inst)>,
}

pub(crate) struct ClosedForm {
    pub count: Count,
    /// What one iteration computes the next one's parameters with.
    pub recipe: Vec<Inst>,
    /// The header's parameters, each with its next value and its order as a polynomial.
    pub params: Vec<(Value, Value, u32)>,
}

/// How many iterations a closed form stands for.
pub(crate) enum Count {
    /// All but the last, which leaves by this exit.
    Proved(CountedExit),
    Tested(Conditions),
}

pub(crate) struct Watch {
    /// What sends a short loop to the original at once.
    pub filter: Option<Conditions>,
    pub guards: Vec<Guard>,
    /// The reads in groups. One range of addresses is kept for each.
    pub reads: Vec<Vec<Inst>>,
    /// The calls among the guarded chunks.
    pub calls: Vec<WatchedCall>,
    pub stores: Vec<Inst>,
    /// The headers of the loops in the guarded chunks.
    pub inner_headers: Vec<Block>,
}

pub(crate) struct WatchedCall {
    pub call: Inst,
    pub body: Function,
    /// The blocks of `body` from which it can return, in order.
    pub blocks: Vec<Block>,
    /// Its loads in groups.
    pub reads: Vec<Vec<Inst>>,
}

pub(crate) struct VectorLoop {
    pub conditions: Conditions,
    pub program: Program,
    pub addresses: BTreeMap<Inst, Address>,
    /// Whether the addresses fall, so that the first lane is a group's last iteration.
    pub is_descending: bool,
    /// Header parameters with their steps.
    pub counters: Vec<(Value, Poly)>,
}

/// How a vector loop finds the place of an access.
#[expect(clippy::large_enum_variant, reason = "most are stepped")]
pub(crate) enum Address {
    Stepped(Linear),
    /// By these instructions of the original, since an extension among them confines it.
    Recomputed(Vec<Inst>),
}
