//! Finds a loop whose exit test can move from its top to its bottom.

use crate::analysis::control::exits::{ExitTest, hides_loop};
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::Edit;
use crate::plan::memory::{carry, promote};
use crate::plan::motion::hoist;
use crate::plan::site::{Proposal, Site};

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let mut proposal = site
        .top_test()
        .map(|test| propose_for_branches(site, test))
        .or_else(|| propose_for_counting(site))?;
    if let Some(unrolling) = unroll::after_rotation(site) {
        proposal.change.enables(&unrolling);
    }
    proposal.change.enables(&promote::after_rotation(site));
    proposal.change.enables(&carry::after_rotation(site));
    Some(proposal)
}

/// The last iteration no longer jumps back, only to branch out.
fn propose_for_branches(site: &Site, test: ExitTest) -> Proposal {
    let mut proposal = propose(site, test);
    proposal.change.saves_on_entry(Tally::TAKEN * 2.0);
    proposal
}

/// A loop that ends in some other test gains only by what follows from having its count there.
fn propose_for_counting(site: &Site) -> Option<Proposal> {
    let test = site
        .view
        .exit_test(site.lp, site.header())
        .filter(|test| test.stay.to != site.header())?;
    site.tunable_induction()?;
    site.counted_exit()
        .filter(|exit| exit.test.stay == test.stay)?;
    let mut proposal = propose(site, test);
    proposal.change.adds(Tally::JUMP, 1.0);
    Some(proposal)
}

fn propose(site: &Site, test: ExitTest) -> Proposal {
    // A preheader for the old loop and one for the new, and the new header.
    let mut change = Change::growing_by(site.size_of(&[site.header()]) + 3);
    if hides_loop(site.view.flow, &test) {
        change.saves(Tally::TAKEN, 1.0);
        if site.machine.optimizes {
            change.exposes_invariants();
        }
        if site.may_use(Transform::Layout) {
            change.competes_with(&change.clone());
        }
    }
    // The test takes the place of the jump back.
    change.saves(Tally::JUMP, 1.0);
    Proposal::new(Transform::Rotate, Edit::Rotate(test), change)
}

/// Rotation puts the body's first instructions at the top of the loop, where those that may trap
/// can be hoisted without peeling a whole iteration.
pub(crate) fn plan_for_hoisting(site: &Site) -> Option<Proposal> {
    let test = site.top_test().filter(|_| site.may_use(Transform::Hoist))?;
    let hoisting = hoist::after_rotation(site)?;
    let mut proposal = propose(site, test);
    proposal.change.enables(&hoisting);
    Some(proposal)
}
