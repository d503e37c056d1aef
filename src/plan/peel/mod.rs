//! Chooses how many iterations to peel, weighing the work that is gone after each number of copies
//! against the instructions that those copies add.

mod partial;
mod survey;

use super::cost::{ASSUMED_TRIPS, GROWTH_PER_SAVING, MIN_SHARE_TO_COPY, work, work_of_iteration};
use super::edits::Edit;
use super::site::{Proposal, Site};
use crate::analysis::chunks::InnerLoops;
use crate::analysis::degrees::Degrees;
use crate::analysis::effect::Effect;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::report::Reason;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst};
use survey::{Findings, Gain, survey};

const MIN_SAVING: f32 = 2.0;
/// The most that peeling a chunk saves over guarding it.
const SAVING_OVER_GUARD: f32 = 8.0;
/// The work of keeping one more value than there are registers for.
const SPILL_WORK: f32 = 2.0;

pub(super) fn plan(site: &Site, degrees: &Degrees, inner_loops: &InnerLoops) -> Option<Proposal> {
    if site.has_had(Transform::Guard) {
        return None;
    }
    if site.has_had(Transform::Peel) {
        explain_leftovers(site, degrees, inner_loops);
        return None;
    }
    if !site.is_forced() {
        check_best_case(site, degrees, inner_loops)?;
    }

    let findings = survey(site, degrees, inner_loops);
    findings.gains.first()?;
    let chunks_within = |copies: u32| {
        let gains = findings
            .gains
            .iter()
            .take_while(move |gain| gain.copies <= copies);
        gains.filter_map(|gain| gain.chunk)
    };
    let refuse = |&reason: &Reason| site.refuse(Transform::Peel, chunks_within(u32::MAX), reason);
    let Choice {
        copies,
        growth,
        saving,
        ..
    } = choose(site, &findings).inspect_err(refuse).ok()?;
    let chunks: Vec<_> = chunks_within(copies).collect();
    site.unless(Transform::Peel, &chunks, || {
        let is_short = || site.ends_within(copies).then_some(Reason::ShortLoop);
        site.screen
            .objection_to_restructuring(saving)
            .or_else(is_short)
    })?;

    let mut peel = findings.peel;
    peel.copies = copies;
    Some(Proposal {
        chunks,
        copies,
        ..Proposal::new(Transform::Peel, Edit::Peel(peel), growth)
    })
}

fn least_saving(site: &Site) -> f32 {
    MIN_SAVING.max(MIN_SHARE_TO_COPY * work_of_iteration(site.view, site.body()))
}

/// The instructions of some blocks that settle and are not pure invariants.
fn settled_insts<'a>(
    site: &'a Site,
    degrees: &'a Degrees,
    blocks: &'a [Block],
) -> impl Iterator<Item = Inst> + 'a {
    let costly = site
        .staying(blocks)
        .filter(|&inst| work(site.view, inst) > 0.0);
    costly.filter(|&inst| degrees.of_inst(inst).degree.settles())
}

/// Gives up if even removing all that settles would not pay. Unlike the survey, this needs no
/// analysis of the whole function.
fn check_best_case(site: &Site, degrees: &Degrees, inner_loops: &InnerLoops) -> Option<()> {
    let view = site.view;
    let settled_work = |blocks: &[Block]| {
        let params = blocks.iter().flat_map(|&block| view.params(block));
        let params = params.filter(|&(_, param)| degrees.of_value(param).degree.settles());
        let insts = settled_insts(site, degrees, blocks).map(|inst| work(view, inst));
        params.count() as f32 + insts.sum::<f32>()
    };
    let (mut chunks, mut saving) = (Vec::new(), 0.0);
    for step in site.body().steps() {
        match step.child {
            None => {
                chunks.extend(settled_insts(site, degrees, &[step.block]).map(Chunk::Inst));
                saving += step.frequency * settled_work(&[step.block]);
            }
            Some(child) if degrees.of_decision(view, step.block).degree.settles() => {
                let settles = inner_loops.get(child).degree.settles();
                chunks.extend(settles.then_some(Chunk::Loop(step.block)));
                saving += step.frequency * ASSUMED_TRIPS * settled_work(view.nest.blocks(child));
            }
            Some(_) => {}
        }
    }
    if saving == 0.0 && chunks.is_empty() {
        return None;
    }
    site.unless(Transform::Peel, &chunks, || {
        if saving == 0.0 {
            Some(Reason::Cold)
        } else if saving < least_saving(site) {
            Some(Reason::Unprofitable)
        } else {
            site.screen.objection_to_restructuring(saving)
        }
    })
}

#[derive(Clone, Copy)]
struct Choice {
    copies: u32,
    growth: usize,
    saving: f32,
    /// The instructions that the saving is worth, less those that it takes.
    score: f32,
}

fn choose(site: &Site, findings: &Findings) -> Result<Choice, Reason> {
    let spare_registers = (site.lasting_registers() / 2).saturating_sub(site.history.hoisted_loads);
    let least_saving = least_saving(site);
    let cap = if site.may_use(Transform::Guard) {
        SAVING_OVER_GUARD
    } else {
        f32::INFINITY
    };
    let worth = |gains: &[Gain]| {
        GROWTH_PER_SAVING * gains.iter().map(|gain| gain.work.min(cap)).sum::<f32>()
    };
    let worth_of_all = worth(&findings.gains);

    let mut best: Result<Choice, Reason> = Err(Reason::Unprofitable);
    let (mut saving, mut worth_so_far) = (0.0, 0.0);
    for level in findings.gains.chunk_by(|a, b| a.copies == b.copies) {
        let copies = level[0].copies;
        saving += level.iter().map(|gain| gain.work).sum::<f32>();
        worth_so_far += worth(level);
        let kept = findings
            .kept_in_registers
            .partition_point(|&from| from <= copies);
        let spills = SPILL_WORK * kept.saturating_sub(spare_registers) as f32;
        let growth = findings.sizes.growth(copies);
        let score = worth_so_far - GROWTH_PER_SAVING * spills - growth as f32;

        let is_enough = saving - spills >= least_saving;
        if site.is_forced() || (is_enough && score > best.map_or(0.0, |best| best.score)) {
            if !site.can_afford(growth) {
                return best.or(Err(Reason::OverBudget));
            }
            best = Ok(Choice {
                copies,
                growth,
                saving,
                score,
            });
        } else if saving >= least_saving && !is_enough {
            best = best.or(Err(Reason::RegisterPressure));
        } else if growth as f32 > worth_of_all {
            break;
        }
    }
    best
}

/// Says why what still settles in the remaining loop did not leave it.
fn explain_leftovers(site: &Site, degrees: &Degrees, inner_loops: &InnerLoops) {
    let (view, body) = (site.view, site.body());
    for (step, reach) in body.steps().iter().zip(body.reach(view, degrees)) {
        let reason = if reach.settles() {
            Reason::SettlesLate
        } else {
            Reason::Conditional
        };
        let refuse = |chunk| site.refuse(Transform::Peel, [chunk], reason);
        match step.child {
            Some(child) if inner_loops.get(child).degree.settles() => {
                refuse(Chunk::Loop(step.block))
            }
            Some(_) => {}
            None => settled_insts(site, degrees, &[step.block])
                .filter(|&inst| view.effect(inst) != Effect::Branch)
                .for_each(|inst| refuse(Chunk::Inst(inst))),
        }
    }
}
