//! Finds out whether a loop can run several iterations between two exit tests, and how many.

use crate::analysis::counters::trips::CountedExit;
use crate::degree::Cause;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{Edit, Unroll};
use crate::plan::history::Move;
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use crate::reason::Reason;

pub(crate) const FACTORS: [u32; 2] = [4, 2];
/// The checks in front of the unrolled loop, and its own test.
const FIXED_GROWTH: usize = 20;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    // Why a loop is still tested at the top is for rotation to say.
    if !view.nest.is_innermost(site.lp)
        || (site.top_test().is_some() && !site.history.has(Move::Rotate))
    {
        return None;
    }
    let refuse = |&reason: &Reason| site.refuse(Transform::Unroll, [], reason);
    let exit = exit(site).inspect_err(refuse).ok()?;
    let (factor, change) = best_factor(site, exit);
    let unroll = Unroll {
        exit: exit.clone(),
        factor,
        is_exact: is_exact(site, factor),
    };
    Some(Proposal {
        copies: factor,
        ..Proposal::new(Transform::Unroll, Edit::Unroll(unroll), change)
    })
}

/// The factor that the loop will be unrolled by, or 1.
pub(crate) fn expected_factor(site: &Site) -> u32 {
    exit(site)
        .ok()
        .and_then(|exit| worthwhile(site, exit))
        .map_or(1, |(factor, _)| factor)
}

/// What unrolling would change, wherever the counted test is now.
pub(crate) fn prospect(site: &Site) -> Option<Change> {
    worthwhile(site, counted(site).ok()?).map(|(_, change)| change)
}

/// What unrolling will change, once the test at the top is at the bottom.
pub(crate) fn after_rotation(site: &Site) -> Option<Change> {
    if !site.view.nest.is_innermost(site.lp) || !site.may_use(Transform::Unroll) {
        return None;
    }
    let refuse = |&reason: &Reason| site.refuse(Transform::Unroll, [], reason);
    let exit = counted(site).and_then(|exit| match exit.test.stay.from == site.header() {
        true => Ok(exit),
        false => Err(Reason::LoopShape),
    });
    let (_, change) = best_factor(site, exit.inspect_err(refuse).ok()?);
    site.judge(Transform::Unroll, &[], &change)
        .then_some(change)
}

fn worthwhile(site: &Site, exit: &CountedExit) -> Option<(u32, Change)> {
    let best = site
        .may_use(Transform::Unroll)
        .then(|| best_factor(site, exit));
    best.filter(|(_, change)| site.is_forced() || site.scales().objection(change).is_none())
}

fn exit<'a>(site: &'a Site) -> Result<&'a CountedExit, Reason> {
    let exit = counted(site)?;
    let mut back_edges = site.view.nest.back_edges(site.view.flow, site.lp);
    match back_edges.all(|edge| edge == exit.test.stay) {
        true => Ok(exit),
        false => Err(Reason::LoopShape),
    }
}

fn counted<'a>(site: &'a Site) -> Result<&'a CountedExit, Reason> {
    let view = site.view;
    if view.nest.has_tangle(site.lp) {
        return Err(Reason::Varies(Cause::Irreducible(site.header())));
    }
    let exit = site.counted_exit().ok_or(site.why_uncounted())?;
    let bits = exit.bound.ty.bits();
    if bits > 64 {
        Err(Reason::WideCounter)
    } else if exit.step.unsigned_abs() * u128::from(FACTORS[0]) >= 1 << (bits - 1) {
        Err(Reason::MayWrap)
    } else {
        Ok(exit)
    }
}

fn best_factor(site: &Site, exit: &CountedExit) -> (u32, Change) {
    let size = site.size_of(site.blocks());
    let [larger, smaller] = FACTORS.map(|factor| (factor, change(site, exit, size, factor)));
    let is_better = site.can_afford(larger.1.growth)
        && match site.is_forced() {
            // Either gets its share of testing.
            true => size < FIXED_GROWTH,
            false => site.scales().worth(&larger.1) >= site.scales().worth(&smaller.1),
        };
    if is_better { larger } else { smaller }
}

fn is_exact(site: &Site, factor: u32) -> bool {
    site.history
        .group
        .is_some_and(|group| group.is_multiple_of(factor))
}

/// One exit test, with the steps of this many counters.
pub(super) fn per_test(counters: usize) -> Tally {
    Tally::TAKEN + Tally::OP * (2 + counters) as f32
}

/// The tests that go, with the steps of this many counters.
pub(crate) fn saving(factor: u32, counters: usize) -> Change {
    let mut change = Change::default();
    change.saves(per_test(counters), 1.0 - 1.0 / factor as f32);
    change
}

fn change(site: &Site, exit: &CountedExit, size: usize, factor: u32) -> Change {
    let (copies, rest) = match is_exact(site, factor) {
        true => (factor - 1, REPAIR_GROWTH),
        false => (
            factor + 1,
            FIXED_GROWTH + exit.start.size() + exit.bound.size(),
        ),
    };
    let mut change = Change::growing_by(copies as usize * size);
    change.grows_by_at_most(rest);
    // The copies of a chain of blocks are joined.
    let jumps = site
        .blocks()
        .iter()
        .filter(|&&block| site.view.flow.outgoing(block).len() == 1);
    change.partly_free(copies as usize * jumps.count());
    // A constant step folds into the next, and into the offsets of 64-bit addresses.
    let counters = site.induction().counters().values();
    let folding = counters.filter(|counter| {
        counter.stride.step.as_constant().is_some() && counter.stride.step.ty.bits() == 64
    });
    change = change + saving(factor, folding.count());
    if !is_exact(site, factor) {
        // The first iteration, and on average half a group at the end.
        change.warms_up_for(1 + factor / 2);
        change.adds_on_entry(Tally::OP * 4.0);
    }
    change
}
