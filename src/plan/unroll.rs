//! Chooses how many iterations of a small counted loop to run between two exit tests.

use super::cost::{is_latency_bound, work};
use super::edits::{Edit, Unroll};
use super::site::{Proposal, Site};
use crate::analysis::trips::CountedExit;
use crate::options::Transform;
use crate::report::Reason;

/// The most instructions that the unrolled loop should hold.
const MAX_UNROLLED_INSTS: usize = 80;
const MAX_FACTOR: u32 = 4;
/// The checks in front of the unrolled loop, and its own test.
const FIXED_GROWTH: usize = 28;

pub(super) fn plan(site: &Site, exit: Option<&CountedExit>) -> Option<Proposal> {
    let factor = factor(site, exit)
        .inspect_err(|&reason| site.refuse(Transform::Unroll, [], reason))
        .ok()?;
    let exit = exit?.clone();
    let growth = (factor as usize + 1) * site.staying(site.blocks()).count()
        + FIXED_GROWTH
        + exit.start.size()
        + exit.bound.size();
    Some(Proposal {
        copies: factor,
        ..Proposal::new(
            Transform::Unroll,
            Edit::Unroll(Unroll { exit, factor }),
            growth,
        )
    })
}

pub(super) fn factor(site: &Site, exit: Option<&CountedExit>) -> Result<u32, Reason> {
    let view = site.view;
    let exit = exit.ok_or(Reason::UnknownTripCount)?;
    let bits = exit.bound.ty.bits();
    if bits > 64
        || view
            .nest
            .back_edges(view.flow, site.lp)
            .any(|edge| edge != exit.test.stay)
    {
        return Err(Reason::LoopShape);
    } else if exit.step.unsigned_abs() * u128::from(MAX_FACTOR) >= 1 << (bits - 1) {
        return Err(Reason::MayWrap);
    }

    let size = site
        .staying(site.blocks())
        .filter(|&inst| work(view, inst) > 0.0)
        .count();
    let fits = |&factor: &u32| factor as usize * size <= MAX_UNROLLED_INSTS;
    let factor = [MAX_FACTOR, 2].into_iter().find(fits);
    if site.is_forced() {
        return Ok(factor.unwrap_or(2));
    }
    let factor = factor
        .filter(|_| !view.census(site.lp).has_call)
        .ok_or(Reason::Unprofitable)?;
    match exit.constant_trips() {
        Some(trips) if trips < 4 * u128::from(factor) => return Err(Reason::ShortLoop),
        // The check in front costs a short loop about as much as rotation has just saved it. A
        // loop that arrives rotated has usually been through an unroller already.
        _ if !site.has_had(Transform::Rotate) => return Err(Reason::Unprofitable),
        _ => {}
    }
    if is_latency_bound(view, site.lp) {
        Err(Reason::LatencyBound)
    } else {
        Ok(factor)
    }
}
