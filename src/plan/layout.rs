//! Picks the exit tests whose edges are in the wrong order for Cranelift.
//!
//! Cranelift emits blocks in reverse postorder, which puts the first target of a `brif` last. If
//! that is the rest of the loop, the exit lands in the middle of it: each iteration takes one more
//! branch, and Cranelift's own invariant motion loses track of the loop. The moves for an exit's
//! arguments also go right behind the branch, unless the exit has a block of its own.

use super::cost::{is_latency_bound, work};
use super::edits::Edit;
use super::progress::History;
use super::site::{Proposal, Site};
use crate::analysis::facts::View;
use crate::analysis::inspect::is_constant;
use crate::analysis::nest::Loop;
use crate::analysis::trips::ExitTest;
use crate::options::Transform;
use crate::report::Reason;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;

/// The most work in cold blocks that Cranelift may be allowed to hoist onto the hot path.
const MAX_COLD_WORK: f32 = 12.0;
/// An invariant that takes no more work than this is as quick to recompute as to spill and reload.
const CHEAP_WORK: f32 = 6.0;

/// The exit tests in the middle of the loop whose exit code Cranelift would put there too.
pub(super) fn misplaced_exits<'a>(
    view: &'a View,
    lp: Loop,
    history: History,
) -> impl Iterator<Item = ExitTest> + 'a {
    let exits = view
        .nest
        .exits(lp)
        .iter()
        .filter(move |edge| view.nest.innermost(edge.from) == Some(lp));
    let tests = exits.filter_map(move |edge| ExitTest::at(view, lp, edge.from));
    tests.filter(move |test| {
        // The copies that the pass makes are where exits gain arguments that need moves.
        let needs_moves = (history.is_restructured() || view.options.force)
            && test.leave.call(view.func).len(&view.func.dfg.value_lists) > 0;
        test.stay.to != view.nest.header(lp) && (needs_moves || hides_loop(view, test))
    })
}

/// Whether the exit's target comes between the test and the rest of the loop.
fn hides_loop(view: &View, test: &ExitTest) -> bool {
    let [from, stay, leave] =
        [test.stay.from, test.stay.to, test.leave.to].map(|block| view.flow.rank(block));
    from < leave && leave < stay
}

pub(super) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    site.unless(Transform::Layout, &[], || {
        let has_invariants = site
            .invariants
            .movable()
            .iter()
            .any(|&inst| !is_constant(view.func, inst));
        if has_invariants || site.history.is_restructured() {
            objection_to_exposing(site)
        } else if !view.nest.is_innermost(site.lp) {
            Some(Reason::Unprofitable)
        } else {
            objection_to_exposing(site)
                .or_else(|| is_latency_bound(view, site.lp).then_some(Reason::LatencyBound))
        }
    })?;
    let tests: Vec<_> = misplaced_exits(view, site.lp, site.history).collect();
    // A comparison with an i128 zero and a jump, at worst.
    let growth = 5 * tests.len();
    Some(Proposal::new(
        Transform::Layout,
        Edit::Layout(tests),
        growth,
    ))
}

/// Why it would cost to let Cranelift hoist everything that it can from this loop.
pub(super) fn objection_to_exposing(site: &Site) -> Option<Reason> {
    let view = site.view;
    let total_work = |insts: &[_]| insts.iter().map(|&inst| work(view, inst)).sum::<f32>();
    if site.is_cold() {
        return Some(Reason::Cold);
    }
    if !misplaced_exits(view, site.lp, site.history).any(|test| hides_loop(view, &test))
        || !site.target.optimizes
    {
        return None;
    }
    if total_work(site.invariants.cold()) > MAX_COLD_WORK {
        return Some(Reason::Cold);
    }
    let read = site
        .staying(site.blocks())
        .flat_map(|inst| view.operands(inst))
        .filter_map(|value| view.producer(value));
    let results: BTreeSet<_> = read
        .filter(|&inst| site.invariants.contains(inst) && !is_constant(view.func, inst))
        .collect();
    let are_cheap = total_work(site.invariants.movable()) <= CHEAP_WORK * results.len() as f32;
    (are_cheap && results.len() > 2 * site.lasting_registers()).then_some(Reason::RegisterPressure)
}
