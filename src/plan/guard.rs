//! Picks the settled chunks that are costly enough to run behind a flag.

use super::cost::{work, work_of_iteration, work_of_step};
use super::edits::{Edit, Entrance, Guard, GuardedChunk, InnerLoop, Plan};
use super::site::{Proposal, REPAIR_GROWTH, Site};
use crate::analysis::body::Step;
use crate::analysis::chunks::InnerLoops;
use crate::analysis::degrees::Degrees;
use crate::analysis::effect::Effect;
use crate::analysis::facts::View;
use crate::analysis::nest::Loop;
use crate::degree::{Chunk, Degree};
use crate::options::Transform;
use crate::report::Reason;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Value};

/// The work of testing the flag, with a margin for keeping it in a register.
const GUARD_WORK: f32 = 10.0;
/// The work of carrying one result round the loop.
const RESULT_WORK: f32 = 2.0;
/// The least share of an iteration's work that is worth a guard.
const MIN_SHARE: f32 = 0.04;
/// How much more a loop or a call counts, since it may take far longer than estimated.
const UNBOUNDED_WEIGHT: f32 = 8.0;
/// The flag's test and the count of iterations; each way out of the chunk then adds its own.
const FIXED_GROWTH: usize = 12;
const GROWTH_PER_EXIT: usize = 4;

struct Candidate {
    chunk: GuardedChunk,
    names: Vec<Chunk>,
    degree: u32,
    /// The work saved each time that the chunk is skipped.
    saving: f32,
}

pub(super) fn plan(site: &Site, degrees: &Degrees, inner_loops: &InnerLoops) -> Option<Proposal> {
    if site.has_had(Transform::Guard) {
        return None;
    }
    let view = site.view;
    let (mut guards, mut chunks, mut growth) = (Vec::new(), Vec::new(), REPAIR_GROWTH);
    let mut least_saving = None;
    for step in site.body().steps() {
        let candidates = match step.child {
            Some(child) => inner_loop(site, step, child, inner_loops)
                .into_iter()
                .collect(),
            None => runs(site, step, degrees),
        };
        for Candidate {
            chunk,
            names,
            degree,
            saving,
        } in candidates
        {
            // A loop or a call can take any time, however little of the body it seems to be.
            let is_call = |inst: &Inst| view.func.dfg.insts[*inst].opcode().is_call();
            let is_bounded =
                matches!(&chunk, GuardedChunk::Run(insts) if !insts.iter().any(is_call));
            let objection = || {
                let least = *least_saving
                    .get_or_insert_with(|| MIN_SHARE * work_of_iteration(view, site.body()));
                if step.frequency == 0.0 {
                    Some(Reason::Cold)
                } else if saving <= 0.0 || (is_bounded && saving * step.frequency < least) {
                    Some(Reason::Unprofitable)
                } else {
                    let weight = if is_bounded { 1.0 } else { UNBOUNDED_WEIGHT };
                    let is_short =
                        || view.nest.parent(site.lp).is_none() && site.ends_within(degree);
                    site.screen
                        .objection_to_restructuring(weight * saving * step.frequency)
                        .or_else(|| is_short().then_some(Reason::ShortLoop))
                }
            };
            if site.unless(Transform::Guard, &names, objection).is_none() {
                continue;
            }
            let own_growth = FIXED_GROWTH
                + GROWTH_PER_EXIT
                    * if step.child.is_some() {
                        step.next.len()
                    } else {
                        1
                    };
            if !site.can_afford(growth + own_growth) {
                site.refuse(Transform::Guard, names, Reason::OverBudget);
                continue;
            }
            growth += own_growth;
            chunks.extend(names);
            guards.push(Guard {
                chunk,
                scope: Entrance::of(view, site.lp),
                degree,
            });
        }
    }
    (!guards.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(Transform::Guard, Edit::Guard(guards), growth)
    })
}

fn inner_loop(
    site: &Site,
    step: &Step,
    child: Loop,
    inner_loops: &InnerLoops,
) -> Option<Candidate> {
    Some(Candidate {
        degree: inner_loops.get(child).degree.finite()?,
        chunk: GuardedChunk::Loop(InnerLoop::of(site.view, site.lp, child)),
        names: alloc::vec![Chunk::Loop(step.block)],
        saving: work_of_step(site.view, step) - GUARD_WORK,
    })
}

/// Splits a block's settled instructions into runs, at whatever they could not be moved past. A
/// call or a division is a run of its own, so that its neighbours do not narrow its scope.
fn runs(site: &Site, step: &Step, degrees: &Degrees) -> Vec<Candidate> {
    let view = site.view;
    let mut candidates = Vec::new();
    let mut run = Vec::new();
    for inst in site.staying(&[step.block]) {
        let effect = view.effect(inst);
        let settles = effect != Effect::Branch && degrees.of_inst(inst).degree.settles();
        let stands_alone = settles && work(view, inst) > GUARD_WORK;
        if settles && !stands_alone {
            run.push(inst);
        } else if (stands_alone || effect != Effect::Pure) && !run.is_empty() {
            candidates.extend(run_candidate(site, core::mem::take(&mut run), degrees));
        }
        if stands_alone {
            candidates.extend(run_candidate(site, alloc::vec![inst], degrees));
        }
    }
    candidates
}

fn run_candidate(site: &Site, mut run: Vec<Inst>, degrees: &Degrees) -> Option<Candidate> {
    let view = site.view;
    let total_work = |run: &[Inst]| run.iter().map(|&inst| work(view, inst)).sum::<f32>();
    if total_work(&run) <= GUARD_WORK && !site.is_forced() {
        return None;
    }
    run.retain(|&inst| view.uses().is_live(inst));
    let mut outside_uses: BTreeMap<Value, u32> = BTreeMap::new();
    for &inst in &run {
        for operand in view.operands(inst) {
            outside_uses.entry(operand).and_modify(|uses| *uses -= 1);
        }
        outside_uses.extend(
            view.func
                .dfg
                .inst_results(inst)
                .iter()
                .map(|&result| (result, view.uses().count(result))),
        );
    }
    let results = outside_uses.values().filter(|&&uses| uses > 0).count();
    Some(Candidate {
        degree: run
            .iter()
            .map(|&inst| degrees.of_inst(inst).degree)
            .max()?
            .finite()?,
        names: run.iter().copied().map(Chunk::Inst).collect(),
        saving: total_work(&run) - GUARD_WORK - RESULT_WORK * results as f32,
        chunk: GuardedChunk::Run(run),
    })
}

/// Widens the scope of each planned guard through every enclosing loop that it settles in.
///
/// A chunk of degree 1 depends on no parameter of its loop's header, so its degree in the next
/// loop out holds across the iterations of both. Each enclosing loop is analysed only once.
pub(super) fn widen_scopes(view: &View, degrees: &mut Degrees, plans: &mut [(Loop, Plan)]) {
    let mut waiting: BTreeMap<Loop, Vec<&mut Guard>> = BTreeMap::new();
    for (lp, plan) in plans {
        if let (Edit::Guard(guards), Some(parent)) = (&mut plan.edit, view.nest.parent(*lp)) {
            waiting
                .entry(parent)
                .or_default()
                .extend(guards.iter_mut().filter(|guard| guard.degree == 1));
        }
    }
    while let Some((outer, guards)) = waiting.pop_last() {
        degrees.compute(view, outer);
        let inner_loops = InnerLoops::compute(view, outer, degrees);
        for guard in guards {
            let degree = match &guard.chunk {
                GuardedChunk::Run(insts) => {
                    insts.iter().map(|&inst| degrees.of_inst(inst).degree).max()
                }
                GuardedChunk::Loop(inner) => view
                    .nest
                    .headed_by(inner.entrance.header)
                    .map(|lp| inner_loops.get(lp).degree),
            };
            let Some(degree) = degree.and_then(Degree::finite) else {
                continue;
            };
            guard.scope = Entrance::of(view, outer);
            guard.degree = degree;
            if let Some(parent) = view.nest.parent(outer).filter(|_| degree == 1) {
                waiting.entry(parent).or_default().push(guard);
            }
        }
    }
}
