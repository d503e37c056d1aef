//! Chooses how settled code leaves a loop, trying the cheapest way first.

use super::site::{Proposal, Site};
use super::{guard, hoist, peel, rotate, unswitch};
use crate::analysis::chunks::InnerLoops;
use crate::analysis::degrees::Degrees;
use crate::degree::{Cause, Chunk};
use crate::options::Transform;
use crate::report::Reason;

pub(super) fn plan(site: &Site, degrees: &Degrees) -> Option<Proposal> {
    if let Some(hoist) = site.admit(hoist::plan(site, degrees)) {
        return Some(hoist);
    }
    let inner_loops = InnerLoops::compute(site.view, site.lp, degrees);
    explain_unsettled(site, degrees, &inner_loops);
    site.admit(rotate::plan_for_hoisting(site, degrees))
        .or_else(|| site.admit(peel::plan(site, degrees, &inner_loops)))
        .or_else(|| site.admit(guard::plan(site, degrees, &inner_loops)))
        .or_else(|| site.admit(unswitch::plan(site)))
}

/// Says why each child loop that never settles has to stay, and the first read that only a write
/// holds back. The analysis has the cause of everything else.
fn explain_unsettled(site: &Site, degrees: &Degrees, inner_loops: &InnerLoops) {
    if let Some(cause @ Cause::Clobbered { reader, .. }) = degrees.first_clobbered() {
        site.refuse(
            Transform::Hoist,
            [Chunk::Inst(reader)],
            Reason::Varies(cause),
        );
    }
    for step in site.body().steps() {
        if let Some(cause) = step.child.and_then(|child| inner_loops.get(child).cause) {
            site.refuse(
                Transform::Peel,
                [Chunk::Loop(step.block)],
                Reason::Varies(cause),
            );
        }
    }
}
