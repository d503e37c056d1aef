//! Finds out what is gone from a loop after each number of peeled iterations, and has the cost model
//! choose among them.

mod gains;
mod partial;

use crate::analysis::ir::effect::Effect;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::{Tally, is_free};
use crate::plan::cost::verdict::could_pay;
use crate::plan::edits::Edit;
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::vec::Vec;
use cranelift_codegen::ir::Inst;
use gains::Findings;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    if !site.is_forced() {
        check_best_case(site)?;
    }
    let findings = gains::find(site);
    let (copies, change) = choose(site, &findings)?;
    let gains = findings
        .gains
        .iter()
        .take_while(|gain| gain.copies <= copies);
    let chunks: Vec<_> = gains.filter_map(|gain| gain.chunk).collect();
    if !site.is_forced() && findings.gains.iter().all(|gain| gain.is_cold) {
        site.refuse(Transform::Peel, chunks, Reason::Cold);
        return None;
    }
    let mut peel = findings.peel;
    peel.copies = copies;
    Some(Proposal {
        chunks,
        copies,
        ..Proposal::new(Transform::Peel, Edit::Peel(peel), change)
    })
}

/// Gives up if even removing all that settles, with one copy, would not pay. Finding what can
/// really go takes much longer.
fn check_best_case(site: &Site) -> Option<()> {
    let (view, degrees) = (site.view, site.degrees());
    let settles = |&inst: &Inst| !is_free(view, inst) && degrees.of_inst(inst).degree.settles();
    let settled_params = |block| {
        view.params(block)
            .filter(|&(_, param)| degrees.of_value(param).degree.settles())
            .count()
    };
    let (mut chunks, mut change, mut copied) = (Vec::new(), Change::default(), 0);
    for step in site.body().steps() {
        let Some(child) = step.child else {
            for inst in site.staying(&[step.block]) {
                if !settles(&inst) {
                    copied += 1;
                    continue;
                }
                chunks.push(Chunk::Inst(inst));
                change.drops(view, inst, step.frequency);
                if step.forks() && view.effect(inst) == Effect::Branch {
                    change.drops_fork(step.frequency);
                }
            }
            change.saves(
                Tally::OP,
                step.frequency * settled_params(step.block) as f32,
            );
            continue;
        };
        let may_hand_over = || {
            let mut insts = site.staying(view.nest.blocks(child));
            !step.exits
                && insts.any(|inst| {
                    view.effect(inst).is_removable() && degrees.of_inst(inst).degree.settles()
                })
        };
        if degrees.of_decision(view, step.block).degree.settles()
            && (may_hand_over() || site.inner_loops().get(child).degree.settles())
        {
            return Some(());
        }
        copied += view.census(child).size / 2;
    }
    change.growth = copied;
    change = change.delayed_by(1);
    let is_hopeless = !could_pay(view, site.lp, &change);
    if (is_hopeless && !view.options.explain)
        || (chunks.is_empty() && settled_params(site.header()) == 0)
    {
        return None;
    }
    // Asking for reasons must change no decision.
    let objection = site.scales().objection(&change);
    let Some(reason) = objection.or(is_hopeless.then_some(Reason::Unprofitable)) else {
        return Some(());
    };
    site.refuse_for_profit(Transform::Peel, &chunks, reason, &change);
    None
}

/// The best number of copies that the budget allows, or the fewest if it allows none.
fn choose(site: &Site, findings: &Findings) -> Option<(u32, Change)> {
    let mut saved = Change::default();
    let mut best: Option<(f32, u32, Change)> = None;
    for level in findings.gains.chunk_by(|a, b| a.copies == b.copies) {
        let copies = level[0].copies;
        saved = level
            .iter()
            .fold(saved, |sum, gain| sum + gain.change.delayed_by(copies));
        let mut change = saved + Change::growing_by(findings.sizes.growth(copies));
        change.warms_up_for(copies);
        change.partly_folds(change.growth - findings.sizes.growth(1));
        if best.is_some() && !site.can_afford(change.growth) {
            break;
        }
        let worth = if site.is_forced() {
            0.0
        } else {
            site.scales().worth(&change)
        };
        if best.is_none_or(|(best, ..)| worth >= best) {
            best = Some((worth, copies, change));
        }
    }
    best.map(|(_, copies, change)| (copies, change))
}
