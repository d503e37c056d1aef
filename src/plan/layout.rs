//! Picks the exit tests whose edges are in the wrong order for Cranelift.
//!
//! Cranelift emits blocks in reverse postorder, which puts the first target of a `brif` last. If
//! that is the rest of the loop, the exit lands in the middle of it: each iteration takes one more
//! branch, and Cranelift's own invariant motion loses track of the loop.

use super::cost::{is_latency_bound, work};
use super::edits::Edit;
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

pub(super) fn misplaced_exits<'a>(view: &'a View, lp: Loop) -> impl Iterator<Item = ExitTest> + 'a {
    let exits = view
        .nest
        .exits(lp)
        .iter()
        .filter(move |edge| edge.index == 1 && view.nest.innermost(edge.from) == Some(lp));
    exits
        .filter_map(move |edge| ExitTest::at(view, lp, edge.from))
        .filter(|test| {
            view.flow.rank(test.leave.to) < view.flow.rank(test.stay.to)
                && view.flow.rank(test.leave.to) > view.flow.rank(test.leave.from)
        })
}

pub(super) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    site.unless(Transform::Layout, &[], || {
        let has_invariants = site
            .invariants
            .movable()
            .iter()
            .any(|&inst| !is_constant(view.func, inst));
        if has_invariants || !site.history.applied.is_empty() {
            objection_to_exposing(site)
        } else if !view.nest.is_innermost(site.lp) {
            Some(Reason::Unprofitable)
        } else {
            objection_to_exposing(site)
                .or_else(|| is_latency_bound(view, site.lp).then_some(Reason::LatencyBound))
        }
    })?;
    let tests: Vec<_> = misplaced_exits(view, site.lp).collect();
    // A comparison with an i128 zero, at worst.
    let growth = 4 * tests.len();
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
    if misplaced_exits(view, site.lp).next().is_none() || !site.target.optimizes {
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
