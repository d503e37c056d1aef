//! Finds the loops that wait for another thread, a signal or a device.
//!
//! CLIF has no volatile load, so front ends write a poll as a plain one. A loop polls if, were its
//! reads taken to settle, no exit test would be sure to vary, or if such a read decides whether a
//! cold call runs. Stores to other addresses, and calls that an iteration can skip, do not make it
//! less of a poll: another edit may take those out of the loop.

use crate::analysis::control::body::Body;
use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::{Effect, is_fence};
use crate::analysis::ir::inspect::is_doomed;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::view::View;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::cell::OnceCell;
use core::iter::successors;
use cranelift_codegen::ir::{Block, Inst, InstructionData, Opcode};

/// A read that `lp` polls. This uses `degrees` as scratch space.
pub(crate) fn find(view: &View, lp: Loop, degrees: &mut Degrees) -> Option<Inst> {
    let census = view.census(lp);
    if !census.has_read || view.work.check().is_err() {
        return None;
    }
    degrees.start_probing(view, lp, Reads::MustBeWritten);
    let mut deciders = deciding_returning_exits(view, lp, degrees);
    // A barrier keeps every read in the loop as it is, until its slow path is split off.
    if census.has_cold_call && census.barrier.is_none() {
        deciders.extend(deciding_cold_calls(view, lp, degrees));
    }
    let decider = deciders
        .into_iter()
        .rfind(|&read| view.is_shared(read) && degrees.probe_operands(view, read));
    decider.or_else(|| awaited(view, lp, degrees))
}

/// Whether neither the pass nor Cranelift carries a read's result past an instruction.
fn keeps_reads(view: &View, inst: Inst) -> bool {
    is_fence(view.opcode(inst)) && view.effect(inst) == Effect::Barrier
}

/// For each loop, by its index, a read that it polls or that a loop inside it does.
pub(crate) fn in_each_loop(view: &View, degrees: &mut Degrees) -> Vec<Option<Inst>> {
    let mut polls = alloc::vec![None; view.nest.loops().len()];
    for lp in view.nest.loops().rev() {
        let poll = polls[lp.index()].or_else(|| find(view, lp, degrees));
        polls[lp.index()] = poll;
        if let Some(parent) = view.nest.parent(lp) {
            polls[parent.index()] = polls[parent.index()].or(poll);
        }
    }
    polls
}

/// The reads that decide whether the loop makes a cold call.
fn deciding_cold_calls(view: &View, lp: Loop, degrees: &mut Degrees) -> Vec<Inst> {
    let calls = |block: Block| {
        view.func.layout.is_cold(block) && view.insts(block).any(|inst| view.opcode(inst).is_call())
    };
    deciding(view, lp, degrees, calls)
}

/// The same for a loop that leaves for its cold call, and is then entered again.
fn deciding_returning_exits(view: &View, lp: Loop, degrees: &mut Degrees) -> Vec<Inst> {
    let is_around = |&parent: &Loop| {
        view.census(parent).has_cold_call && view.nest.only_resumes(view.func, view.flow, parent)
    };
    let Some(parent) = view.nest.parent(lp).filter(is_around) else {
        return Vec::new();
    };
    let exits =
        view.nest.exits(lp).iter().filter(|exit| {
            view.func.layout.is_cold(exit.to) && view.nest.contains(parent, exit.to)
        });
    degrees.deciding_reads(view, exits.map(|exit| view.nest.step_of(lp, exit.from)))
}

/// The reads that decide whether one of the loop's `wanted` steps runs. `degrees` is probing it.
pub(crate) fn deciding(
    view: &View,
    lp: Loop,
    degrees: &mut Degrees,
    wanted: impl Fn(Block) -> bool,
) -> Vec<Inst> {
    let body = view.body(lp);
    let deciders = body.deciders(|step| wanted(step.block));
    degrees.deciding_reads(
        view,
        deciders.into_iter().map(|step| body.steps()[step].block),
    )
}

/// A read that settles, if nothing else could end the loop.
fn awaited(view: &View, lp: Loop, degrees: &mut Degrees) -> Option<Inst> {
    view.work.charge(view.nest.exits(lp).len());
    // A check that fails does not end a wait.
    let all_exits = view.nest.exits(lp).iter();
    let exits = all_exits
        .clone()
        .filter(|exit| !leads_to_trap(view, exit.to));
    let mut certain = exits
        .clone()
        .filter(|exit| view.runs_every_trip(lp, exit.from));
    if certain.any(|exit| {
        !degrees.probe_inst(view, exit.branch) && degrees.masks(view, exit.branch).is_none()
    }) {
        return None;
    }
    let blocks = view.nest.blocks(lp);
    view.work.charge(view.census(lp).size);
    let mut always_run = blocks
        .iter()
        .filter(|&&block| view.runs_every_trip(lp, block));
    if always_run.any(|&block| view.insts(block).any(|inst| keeps_reads(view, inst))) {
        return None;
    }

    let mut holds = Holds::new(view, lp);
    let mut may_end = false;
    for &exit in exits.filter(|_| view.work.check().is_ok()) {
        if degrees.probe_inst(view, exit.branch) {
            holds.steps.push(view.nest.step_of(lp, exit.from));
        } else if holds.add_those_of(degrees, exit) {
            may_end = true;
        } else {
            return None;
        }
    }
    // A flag may end the wait by way of a trap, or a call that never returns.
    let failing = all_exits.filter(|exit| leads_to_trap(view, exit.to));
    let traps = view
        .insts_of(blocks)
        .filter(|&inst| matches!(view.opcode(inst), Opcode::Trapz | Opcode::Trapnz));
    let mut checks = failing.map(|exit| exit.branch).chain(traps);
    let may_end = may_end && !checks.any(|check| degrees.probe_inst(view, check));
    let deciding = degrees.deciding_reads(view, holds.steps.into_iter());
    let awaited = deciding
        .into_iter()
        .find(|&read| view.is_shared(read) && degrees.probe_inst(view, read));
    awaited.or(holds.read).or_else(|| {
        let mut reads = view
            .insts_of(blocks)
            .filter(|&inst| !may_end && is_shared_read(view, inst));
        reads.find(|&read| degrees.probe_inst(view, read) || degrees.may_leave_alone(view, read))
    })
}

/// What can keep a loop from ending.
struct Holds<'a> {
    view: &'a View<'a>,
    lp: Loop,
    body: OnceCell<Body>,
    /// The steps whose decisions need not vary.
    steps: Vec<Block>,
    read: Option<Inst>,
    /// The branches that have been looked into, as one may stand in front of many exits.
    is_masked: BTreeMap<Inst, bool>,
}

impl<'a> Holds<'a> {
    fn new(view: &'a View<'a>, lp: Loop) -> Self {
        Self {
            view,
            lp,
            body: OnceCell::new(),
            steps: Vec::new(),
            read: None,
            is_masked: BTreeMap::new(),
        }
    }

    /// Notes what can mask an exit test that varies, or keep it from being reached. Returns whether
    /// anything can.
    fn add_those_of(&mut self, degrees: &mut Degrees, exit: Edge) -> bool {
        let (view, lp, known) = (self.view, self.lp, self.steps.len());
        let test = view.nest.step_of(lp, exit.from);
        let inner = view.nest.child_at(lp, test);
        if self.masks(degrees, exit.branch)
            || inner.is_some_and(|inner| may_skip(view, degrees, inner, exit.from))
        {
            self.steps.push(test);
        }
        let body = self.body.get_or_init(|| view.body(lp));
        view.work.charge(body.steps().len());
        let deciders = body.deciders(|step| step.block == test).into_iter();
        for step in deciders.map(|step| view.nest.steps(lp)[step]) {
            if self.steps.len() > known && self.read.is_some() {
                break;
            }
            let is_block = view.nest.child_at(lp, step).is_none();
            if degrees.probe_decision(view, step)
                || (is_block && self.masks(degrees, view.terminator(step)))
            {
                self.steps.push(step);
            }
        }
        self.steps.len() > known
    }

    fn masks(&mut self, degrees: &mut Degrees, branch: Inst) -> bool {
        *self.is_masked.entry(branch).or_insert_with(|| {
            let reads = degrees.masks(self.view, branch);
            self.read = self.read.or(reads.iter().flatten().next().copied());
            reads.is_some()
        })
    }
}

/// Whether a settled test can leave an inner loop in front of one of its blocks.
fn may_skip(view: &View, degrees: &mut Degrees, inner: Loop, block: Block) -> bool {
    let exits = view.nest.exits(inner);
    view.work.charge(exits.len());
    exits
        .iter()
        .any(|exit| !view.flow.dominates(block, exit.from) && degrees.probe_inst(view, exit.branch))
}

/// Whether a block is the failing arm of a check, which may call a handler on its way to a trap.
fn leads_to_trap(view: &View, block: Block) -> bool {
    const MAX_BLOCKS: usize = 4;
    let dfg = &view.func.dfg;
    let onward = |&block: &Block| match *view.data(view.terminator(block)) {
        InstructionData::Jump { destination, .. } => Some(destination.block(&dfg.value_lists)),
        data => Some(
            dfg.exception_tables[data.exception_table()?]
                .normal_return()
                .block(&dfg.value_lists),
        ),
    };
    successors(Some(block), onward)
        .take(MAX_BLOCKS)
        .any(|block| is_doomed(view.func, block))
}

/// The reads of a loop that only another thread could change. `degrees` is probing it.
fn settled_reads<'a>(
    view: &'a View,
    lp: Loop,
    degrees: &'a mut Degrees,
) -> impl Iterator<Item = Inst> + 'a {
    view.insts_of(view.nest.blocks(lp))
        .filter(move |&inst| is_shared_read(view, inst) && degrees.probe_inst(view, inst))
}

/// All the reads that `lp` polls, and that Cranelift takes none of its stores to clobber.
pub(crate) fn unclobbered(view: &View, lp: Loop, degrees: &mut Degrees) -> Vec<Inst> {
    let region = |inst: Inst| view.data(inst).alias_region(&view.func.dfg);
    let insts = || view.insts_of(view.nest.blocks(lp));
    let stores = insts().filter(|&inst| view.effect(inst) == Effect::Store);
    let written: BTreeSet<_> = stores.map(region).collect();
    let is_exposed = |&read: &Inst| !written.contains(&None) && !written.contains(&region(read));
    let mut reads = insts().filter(|&inst| is_shared_read(view, inst));
    let Some(first) = reads
        .any(|read| is_exposed(&read))
        .then(|| find(view, lp, degrees))
        .flatten()
    else {
        return Vec::new();
    };
    let forks = view.nest.steps(lp).iter().copied();
    let mut polls = degrees.deciding_reads(view, forks);
    polls.retain(|&read| view.is_shared(read) && degrees.probe_inst(view, read));
    if !polls.contains(&first) {
        polls = settled_reads(view, lp, degrees).collect();
    }
    polls.retain(is_exposed);
    polls
}

fn is_shared_read(view: &View, inst: Inst) -> bool {
    matches!(view.effect(inst), Effect::Read(_)) && view.is_shared(inst)
}

/// The reads at fixed addresses on irreducible cycles without a fence. Such a cycle has no degrees,
/// so any of them may be a poll.
pub(crate) fn in_tangles(view: &View) -> BTreeSet<Inst> {
    let flow = view.flow;
    let is_irreducible = |edge: &&Edge| {
        flow.rank(edge.to) <= flow.rank(edge.from) && !flow.dominates(edge.to, edge.from)
    };
    let mut polls = BTreeSet::new();
    for edge in flow.edges().iter().filter(is_irreducible) {
        let ranks = flow.rank(edge.to)..=flow.rank(edge.from);
        let (mut reached, mut pending) = (BTreeSet::new(), Vec::from([edge.to]));
        while let Some(block) = pending.pop().filter(|_| view.work.spend(1).is_ok()) {
            let mut insts = view.insts(block).inspect(|_| view.work.charge(1));
            if ranks.contains(&flow.rank(block))
                && !reached.contains(&block)
                && !insts.any(|inst| keeps_reads(view, inst))
            {
                reached.insert(block);
                pending.extend(flow.outgoing(block).iter().map(|edge| edge.to));
            }
        }
        if reached.contains(&edge.from) {
            let is_outside = |value| {
                view.defining_block(value)
                    .is_some_and(|block| !reached.contains(&block))
            };
            let insts = reached.iter().flat_map(|&block| view.insts(block));
            polls.extend(insts.filter(|&inst| {
                is_shared_read(view, inst) && view.recipe(view.operands(inst), is_outside).is_some()
            }));
        }
    }
    polls
}
