//! Finds the loops that wait for another thread, a signal or a device.
//!
//! CLIF has no volatile load, so front ends write a poll as a plain one. A loop polls if, were its
//! reads taken to settle, no exit test would vary, or if such a read decides whether a cold call
//! runs. Stores to other addresses, and calls that an iteration can skip, do not make it less of a
//! poll: another edit may take those out of the loop.

use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::area::is_private;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::view::View;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst};

/// A read that `lp` polls. This uses `degrees` as scratch space.
pub(crate) fn find(view: &View, lp: Loop, degrees: &mut Degrees) -> Option<Inst> {
    let census = view.census(lp);
    if !census.has_read {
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
        .rfind(|&read| is_shared(view, read) && degrees.probe_operands(view, read));
    decider.or_else(|| awaited(view, lp, degrees))
}

/// Whether anything but this function could write what a read reads.
fn is_shared(view: &View, read: Inst) -> bool {
    !is_private(view, view.slots(), read)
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
    let exits = view.nest.exits(lp);
    view.work.charge(exits.len());
    let is_certain = |exit: &Edge| view.runs_every_trip(lp, exit.from);
    let mut certain = exits.iter().filter(|exit| is_certain(exit));
    if certain.any(|exit| !degrees.probe_inst(view, exit.branch)) {
        return None;
    }
    let blocks = view.nest.blocks(lp);
    view.work.charge(view.census(lp).size);
    let mut always_run = blocks
        .iter()
        .filter(|&&block| view.runs_every_trip(lp, block));
    if always_run.any(|&block| {
        view.insts(block)
            .any(|inst| view.effect(inst) == Effect::Barrier)
    }) {
        return None;
    }

    // A test that varies cannot end the loop if a poll keeps it from being reached.
    let mut awaited = None;
    for exit in exits.iter().filter(|_| view.work.check().is_ok()) {
        let step = view.nest.step_of(lp, exit.from);
        let varies = !degrees.probe_inst(view, exit.branch);
        let reads = if varies {
            deciding(view, lp, degrees, |block| block == step)
        } else {
            degrees.deciding_reads(view, [step].into_iter())
        };
        let read = reads
            .into_iter()
            .find(|&read| is_shared(view, read) && degrees.probe_inst(view, read));
        if varies && read.is_none() {
            return None;
        }
        awaited = awaited.or(read);
    }
    let is_read =
        |&inst: &Inst| matches!(view.effect(inst), Effect::Read(_)) && is_shared(view, inst);
    let mut reads = view.insts_of(blocks).filter(is_read);
    awaited.or_else(|| reads.find(|&read| degrees.probe_inst(view, read)))
}
