//! The degrees of chunks larger than an instruction: inner loops and branch regions.
//!
//! A chunk has the largest degree of what it holds. Dead code and redundant parameters do not
//! count.

use crate::analysis::control::body::Body;
use crate::analysis::control::nest::Loop;
use crate::analysis::motion::degrees::{Degrees, Verdict};
use crate::analysis::view::View;
use crate::degree::Degree;
use alloc::vec;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst};

/// The verdict on each loop inside one loop.
pub(crate) struct InnerLoops {
    outer: Loop,
    /// Indexed from the outer loop, whose own entry means nothing.
    verdicts: Vec<Verdict>,
}

impl InnerLoops {
    pub fn compute(view: &View, outer: Loop, degrees: &Degrees) -> Self {
        let inner_loops = view.nest.inner_loops(outer);
        let mut verdicts = vec![Verdict::INVARIANT; inner_loops.len() + 1];
        let position = |lp: Loop| lp.index() - outer.index();
        for inner in inner_loops.rev() {
            let mut verdict = verdicts[position(inner)];
            if verdict.degree.settles() {
                verdict = verdict.max(of_blocks(view, degrees, view.nest.own_blocks(inner)));
            }
            verdicts[position(inner)] = verdict;
            let parent = position(view.nest.parent(inner).unwrap_or(outer));
            verdicts[parent] = verdicts[parent].max(verdict);
        }
        Self { outer, verdicts }
    }

    pub fn get(&self, inner: Loop) -> Verdict {
        self.verdicts[inner.index() - self.outer.index()]
    }
}

fn of_blocks(view: &View, degrees: &Degrees, blocks: &[Block]) -> Verdict {
    // Only a removable instruction or a parameter can be dead. Asking only when it would raise
    // the degree spares most functions a liveness analysis.
    let is_removable = |&inst: &Inst| view.effect(inst).is_removable();
    let fixed = view.insts_of(blocks).filter(|inst| !is_removable(inst));
    let mut verdict = fixed
        .map(|inst| degrees.of_inst(inst))
        .fold(Verdict::INVARIANT, Verdict::max);
    if !verdict.degree.settles() {
        return verdict;
    }
    for inst in view.insts_of(blocks) {
        if degrees.of_inst(inst).degree > verdict.degree && view.uses().is_live(inst) {
            verdict = degrees.of_inst(inst);
        }
    }
    blocks
        .iter()
        .map(|&block| of_params(view, degrees, block))
        .fold(verdict, Verdict::max)
}

fn of_params(view: &View, degrees: &Degrees, block: Block) -> Verdict {
    let params = view.params(block).filter(|&(_, param)| {
        degrees.of_value(param).degree > Degree::INVARIANT && view.uses().is_used(param)
    });
    params
        .map(|(_, param)| degrees.of_value(param))
        .fold(Verdict::INVARIANT, Verdict::max)
}

/// For each step that forks, the verdict on its decision, on the steps that it controls and on the
/// parameters of the join.
pub(crate) fn regions(
    view: &View,
    body: &Body,
    degrees: &Degrees,
    inner: &InnerLoops,
) -> Vec<Option<Verdict>> {
    let steps = body.steps();
    let mut regions: Vec<Option<Verdict>> = vec![None; steps.len()];
    // What a step adds to a region around it.
    let mut wholes = vec![Verdict::INVARIANT; steps.len()];
    // A decision that never settles is the verdict on its region, whatever that holds.
    let mut matters = vec![false; steps.len()];
    for (index, step) in steps.iter().enumerate() {
        if body.is_acyclic()
            && step.forks()
            && degrees.of_decision(view, step.block).degree.settles()
        {
            body.controlled_by(index)
                .for_each(|held| matters[held] = true);
        }
    }
    for (index, step) in steps.iter().enumerate().rev() {
        wholes[index] = match step.child {
            _ if !matters[index] => Verdict::INVARIANT,
            Some(child) => inner.get(child),
            None => of_blocks(view, degrees, &[step.block]),
        };
        let Some(join) = body.join(index).filter(|_| step.forks()) else {
            continue;
        };
        let held = body.controlled_by(index).map(|held| wholes[held]);
        let mut region = held.fold(degrees.of_decision(view, step.block), Verdict::max);
        if let Some(join) = steps
            .get(join)
            .filter(|join| join.child.is_none() && region.degree.settles())
        {
            region = region.max(of_params(view, degrees, join.block));
        }
        regions[index] = Some(region);
        wholes[index] = wholes[index].max(region);
    }
    regions
}

/// For each step, the iteration from which it is settled whether the step runs. If an
/// iteration past that one runs the step, then so did the iteration before it.
pub(crate) fn reach(view: &View, lp: Loop, body: &Body, degrees: &Degrees) -> Vec<Degree> {
    if !body.is_acyclic() {
        let reach = body.steps().iter().map(|step| {
            let runs_once = view.runs_every_trip(lp, step.block)
                && !view.nest.is_tangled(view.flow, lp, step.block);
            if runs_once {
                Degree::INVARIANT
            } else {
                Degree::NEVER
            }
        });
        return reach.collect();
    }
    let mut reach = vec![Degree::INVARIANT; body.steps().len()];
    for (index, step) in body
        .steps()
        .iter()
        .enumerate()
        .filter(|(_, step)| step.forks())
    {
        let decided = reach[index].max(degrees.of_decision(view, step.block).degree);
        for controlled in body.controlled_by(index) {
            reach[controlled] = reach[controlled].max(decided);
        }
    }
    reach
}
