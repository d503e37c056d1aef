//! The checks that every proposal goes through, in the order that makes the best reason.

use crate::analysis::safety::speculation::Role;
use crate::plan::cost::verdict::is_hopeless;
use crate::plan::edits::Edit;
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::collections::BTreeMap;
use cranelift_codegen::ir::Value;

/// The moves of this many exits are lost in the noise.
const FEW_EXITS: usize = 4;
/// Giving an instruction another block is this much quicker than a step of an analysis.
const VISITS_PER_WORK: usize = 32;

pub(super) fn admit(site: &Site, mut proposal: Proposal) -> Option<Proposal> {
    let transform = proposal.transform;
    if !site.is_forced() && !proposal.is_paid_for {
        let is_hopeless = is_hopeless(site.view, site.lp, &proposal.change);
        if is_hopeless && !site.view.options.explain {
            return None;
        }
        // Counting the moves takes longer, so a hopeless proposal is refused without them.
        let mut objection = (site.scales().objection(&proposal.change))
            .or(is_hopeless.then_some(Reason::Unprofitable));
        if objection.is_none() && proposal.copies > 0 {
            proposal
                .change
                .adds_moves(exit_moves(site) * proposal.copies as usize);
            objection = site.scales().objection(&proposal.change);
        }
        if let Some(reason) = objection {
            site.refuse_for_profit(transform, &proposal.chunks, reason, &proposal.change);
            return None;
        }
    }
    let obstacle = harm(site, &proposal.edit)
        .or_else(|| (!site.may_use(transform)).then_some(Reason::Disabled))
        .or_else(|| (!site.can_afford(proposal.change.growth)).then_some(Reason::OverBudget));
    let Some(reason) = obstacle else {
        charge_splits(site, &proposal.edit);
        return Some(proposal);
    };
    site.refuse(transform, proposal.chunks, reason);
    None
}

/// An edit cannot be stopped, and each cut in a block visits all the instructions behind it.
fn charge_splits(site: &Site, edit: &Edit) {
    let (view, splits) = (site.view, edit.splits());
    if splits > 0 {
        let lengths = site.blocks().iter().map(|&block| view.insts(block).len());
        view.work
            .charge(splits.saturating_mul(lengths.max().unwrap_or(0)) / VISITS_PER_WORK);
    }
}

/// What copying a part of the loop, or recomputing its results, would break.
fn harm(site: &Site, edit: &Edit) -> Option<Reason> {
    let view = site.view;
    let copies = edit.copies();
    // Cranelift would forward one copy's load or store to the next.
    if copies && view.options.keep_accesses && view.census(site.lp).access.is_some() {
        return Some(Reason::AccessesKept);
    }
    if !copies && !matches!(edit, Edit::ReplaceTest(_)) {
        return None;
    }
    let through_parameter = match edit {
        Edit::Rotate(_) => view.guards()?.leaving(view, |block| block == site.header()),
        // Values get second definitions in the middle of an iteration.
        Edit::SlowPath(_) | Edit::Thread(_) => view.guards()?.between_blocks_of(view, site.lp),
        _ => view.guards()?.leaving_loop(view, site.lp),
    };
    (through_parameter == Role::Links).then_some(Reason::Speculation)
}

/// Once the loop has copies, each exit has to pass on each value that is used after it. That
/// adds no instruction, but takes moves.
fn exit_moves(site: &Site) -> usize {
    let view = site.view;
    let exits = view.nest.exits(site.lp).iter();
    let exits = exits
        .filter(|exit| !view.func.layout.is_cold(exit.to))
        .count();
    if exits <= FEW_EXITS {
        return 0;
    }
    let mut uses_inside: BTreeMap<Value, u32> = BTreeMap::new();
    for inst in view.insts_of(site.blocks()) {
        view.for_each_use(inst, |value| {
            *uses_inside.entry(view.resolve(value)).or_default() += 1
        });
    }
    let results = site
        .staying(site.blocks())
        .flat_map(|inst| view.results(inst));
    let escapes =
        |value: &&Value| view.uses().count(**value) > uses_inside.get(value).copied().unwrap_or(0);
    exits * results.filter(escapes).count()
}
