//! Decides whether to move a loop's exit test from its top to its bottom.

use super::cost::is_latency_bound;
use super::edits::Edit;
use super::progress::History;
use super::site::{Proposal, Site};
use super::{hoist, layout};
use crate::analysis::degrees::Degrees;
use crate::analysis::facts::View;
use crate::analysis::flow::Edge;
use crate::analysis::nest::Loop;
use crate::analysis::trips::ExitTest;
use crate::options::Transform;
use crate::report::Reason;

/// The largest header that is worth copying.
const MAX_HEADER_INSTS: usize = 8;

/// The header's exit test, if the loop does not already end in one.
pub(super) fn top_test(view: &View, lp: Loop, history: History) -> Option<ExitTest> {
    let test = ExitTest::at(view, lp, view.nest.header(lp))?;
    let mut back_edges = view.nest.back_edges(view.flow, lp);
    let is_rotated = history.applied.contains(Transform::Rotate)
        || back_edges.all(|edge| follows_test(view, lp, edge));
    (!is_rotated).then_some(test)
}

/// Whether an edge is that of an exit test, or is reached from one by jumps alone.
fn follows_test(view: &View, lp: Loop, mut edge: Edge) -> bool {
    while let &[previous] = view.flow.incoming(edge.from) {
        let only_jumps = view.flow.outgoing(edge.from).len() == 1
            && view.func.layout.block_contains_exactly_one_inst(edge.from);
        if !only_jumps {
            break;
        }
        edge = previous;
    }
    view.nest.innermost(edge.from) == Some(lp) && ExitTest::at(view, lp, edge.from).is_some()
}

pub(super) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let proposal = propose(site)?;
    site.unless(Transform::Rotate, &[], || {
        objection(site).or_else(|| {
            (view.nest.is_innermost(site.lp) && is_latency_bound(view, site.lp))
                .then_some(Reason::LatencyBound)
        })
    })?;
    Some(proposal)
}

/// Rotation puts the body's first instructions at the top of the loop, where those that may trap
/// can be hoisted without peeling a whole iteration.
pub(super) fn plan_for_hoisting(site: &Site, degrees: &Degrees) -> Option<Proposal> {
    let proposal = propose(site).filter(|_| site.may_use(Transform::Hoist))?;
    let saving = hoist::saving_after_rotation(site, degrees)?;
    site.unless(Transform::Rotate, &[], || {
        objection(site).or_else(|| site.screen.objection_to_restructuring(saving))
    })?;
    Some(proposal)
}

fn propose(site: &Site) -> Option<Proposal> {
    let test = top_test(site.view, site.lp, site.history)?;
    // A preheader for the old loop and one for the new, and the new header.
    let growth = header_size(site) + 3;
    Some(Proposal::new(Transform::Rotate, Edit::Rotate(test), growth))
}

fn header_size(site: &Site) -> usize {
    site.staying(&[site.header()]).count()
}

fn objection(site: &Site) -> Option<Reason> {
    if header_size(site) > MAX_HEADER_INSTS {
        return Some(Reason::Unprofitable);
    }
    layout::objection_to_exposing(site)
}
