//! Picks the settled chunks that are costly enough to run behind a flag.

use crate::analysis::control::body::Step;
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::chunks::InnerLoops;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::safety::speculation::Role;
use crate::analysis::view::View;
use crate::degree::{Chunk, Degree};
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::{Tally, price};
use crate::plan::edits::{Edit, Guard, GuardedChunk, InnerLoop, Plan};
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use crate::reason::Reason;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Value, types};

/// The flag's test and the count of iterations; each way out of the chunk then adds its own.
const FIXED_GROWTH: usize = 12;
const GROWTH_PER_EXIT: usize = 4;

struct Candidate {
    chunk: GuardedChunk,
    names: Vec<Chunk>,
    degree: u32,
    change: Change,
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let (mut guards, mut chunks) = (Vec::new(), Vec::new());
    let mut whole = Change::growing_by(REPAIR_GROWTH);
    for step in site.body().steps() {
        let candidates = match step.child {
            Some(child) => Vec::from_iter(inner_loop(site, step, child)),
            None => runs(site, step),
        };
        for Candidate {
            chunk,
            names,
            degree,
            change,
        } in candidates
        {
            let mut with_it = whole;
            if step.frequency == 0.0 && !site.is_forced() {
                site.refuse(Transform::Guard, names, Reason::Cold);
            } else if !site.try_adding(Transform::Guard, &names, &mut with_it, change) {
                continue;
            } else if !site.can_afford(with_it.growth) {
                site.refuse(Transform::Guard, names, Reason::OverBudget);
            } else {
                whole = with_it;
                chunks.extend(names);
                let scope = site.view.entrance(site.lp);
                guards.push(Guard {
                    chunk,
                    scope,
                    degree,
                });
            }
        }
    }
    (!guards.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(Transform::Guard, Edit::Guard(guards), whole)
    })
}

/// Testing a flag and going round the chunk.
fn flag_test() -> Tally {
    Tally::OP * 3.0 + Tally::TAKEN
}

/// Whether an instruction takes longer than a flag would.
pub(crate) fn outweighs_flag(view: &View, inst: Inst) -> bool {
    price(view, inst).cycles(0.0) > flag_test().cycles(0.0)
}

/// What a guard changes, apart from its chunk no longer running.
pub(crate) fn overhead(step: &Step, degree: u32) -> Change {
    let exits = if step.child.is_some() {
        step.next.len()
    } else {
        1
    };
    let mut change = Change::growing_by(FIXED_GROWTH + GROWTH_PER_EXIT * exits);
    change.adds(flag_test(), step.frequency);
    change.keeps(types::I8);
    if degree > 1 {
        change.adds(Tally::OP, 3.0);
        change.keeps(types::I32);
    }
    change
}

/// A guard in an inner loop may well outlast it, so only an outermost loop can end too soon.
fn warm_up(site: &Site, change: &mut Change, degree: u32) {
    if site.view.nest.parent(site.lp).is_none() {
        change.warms_up_for(degree);
    }
}

fn inner_loop(site: &Site, step: &Step, child: Loop) -> Option<Candidate> {
    let view = site.view;
    let degree = site.inner_loops().get(child).degree.finite()?;
    let names = alloc::vec![Chunk::Loop(step.block)];
    // A mispredicted flag would leave its results zero.
    if view.speculation().leaving_loop(view, child) != Role::Free {
        site.refuse(Transform::Guard, names, Reason::Speculation);
        return None;
    }
    let mut change = overhead(step, degree);
    change.drops_loop(view, child, step.frequency);
    warm_up(site, &mut change, degree);
    Some(Candidate {
        chunk: GuardedChunk::Loop(InnerLoop::of(view, site.lp, child)),
        names,
        degree,
        change,
    })
}

/// Splits a block's settled instructions into runs, at whatever they could not be moved past. A
/// call or a division is a run of its own, so that its neighbours do not narrow its scope.
fn runs(site: &Site, step: &Step) -> Vec<Candidate> {
    let view = site.view;
    let mut candidates = Vec::new();
    let settles = |inst: Inst| {
        view.effect(inst) != Effect::Branch && site.degrees().of_inst(inst).degree.settles()
    };
    let total: Tally = site
        .staying(&[step.block])
        .filter(|&inst| settles(inst))
        .map(|inst| price(view, inst))
        .sum();
    if total.cycles(0.0) <= flag_test().cycles(0.0) && !site.is_forced() {
        return candidates;
    }
    let mut run = Vec::new();
    for inst in site.staying(&[step.block]) {
        let effect = view.effect(inst);
        let settles = settles(inst);
        let is_costly = settles && outweighs_flag(view, inst);
        let confines = settles && view.is_confining(inst);
        if settles && !is_costly && !confines {
            run.push(inst);
        } else if (settles || effect != Effect::Pure) && !run.is_empty() {
            candidates.extend(run_candidate(site, step, core::mem::take(&mut run)));
        }
        if is_costly && confines {
            site.refuse(Transform::Guard, [Chunk::Inst(inst)], Reason::Speculation);
        } else if is_costly {
            candidates.extend(run_candidate(site, step, alloc::vec![inst]));
        }
    }
    candidates
}

fn run_candidate(site: &Site, step: &Step, mut run: Vec<Inst>) -> Option<Candidate> {
    let view = site.view;
    let total: Tally = run.iter().map(|&inst| price(view, inst)).sum();
    if total.cycles(0.0) <= flag_test().cycles(0.0) && !site.is_forced() {
        return None;
    }
    run.retain(|&inst| view.uses().is_live(inst));
    let degree = run
        .iter()
        .map(|&inst| site.degrees().of_inst(inst).degree)
        .max()?
        .finite()?;
    let mut change = overhead(step, degree);
    warm_up(site, &mut change, degree);
    let mut outside_uses: BTreeMap<Value, u32> = BTreeMap::new();
    for &inst in &run {
        change.drops(view, inst, step.frequency);
        for operand in view.operands(inst) {
            outside_uses.entry(operand).and_modify(|uses| *uses -= 1);
        }
        let results = view.results(inst).iter();
        outside_uses.extend(results.map(|&result| (result, view.uses().count(result))));
    }
    for (result, _) in outside_uses.into_iter().filter(|&(_, uses)| uses > 0) {
        // It is carried round the loop, and Cranelift moves it on the way.
        change.keeps(view.type_of(result));
        change.adds(Tally::OP, 1.0);
    }
    Some(Candidate {
        names: run.iter().copied().map(Chunk::Inst).collect(),
        chunk: GuardedChunk::Run(run),
        degree,
        change,
    })
}

/// Widens the scope of each planned guard through every enclosing loop that it settles in.
///
/// A chunk of degree 1 depends on no parameter of its loop's header, so its degree in the next
/// loop out holds across the iterations of both. Each enclosing loop is analysed only once, and
/// none that has one of the `polls`.
pub(crate) fn widen_scopes(
    view: &View,
    degrees: &mut Degrees,
    polls: &[Option<Inst>],
    plans: &mut [(Loop, Plan)],
) {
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
        if polls[outer.index()].is_some() {
            continue;
        }
        if view.work.spend(view.census(outer).size).is_ok() {
            degrees.compute(view, outer, Reads::MayBeWritten);
        }
        if view.work.check().is_err() {
            return;
        }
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
            guard.scope = view.entrance(outer);
            guard.degree = degree;
            if let Some(parent) = view.nest.parent(outer).filter(|_| degree == 1) {
                waiting.entry(parent).or_default().push(guard);
            }
        }
    }
}
