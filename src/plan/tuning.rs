//! Chooses the next edit for an innermost loop that nothing more can leave.

use super::progress::History;
use super::site::{Proposal, Site};
use super::{reassociate, replace_test, strength_reduce, unroll};
use crate::analysis::facts::View;
use crate::analysis::nest::Loop;
use crate::analysis::trips::CountedExit;
use crate::options::Transform;

/// In a larger loop, a few instructions less do not show.
const MAX_INSTS: usize = 200;

pub(super) fn is_candidate(view: &View, lp: Loop, history: History) -> bool {
    let is_worth_a_look = || {
        !view.func.layout.is_cold(view.nest.header(lp))
            && view.insts_of(view.nest.blocks(lp)).nth(MAX_INSTS).is_none()
    };
    view.nest.is_innermost(lp)
        && !view.nest.has_tangle(lp)
        && !history.applied.contains(Transform::Unroll)
        && (view.options.force || is_worth_a_look())
}

pub(super) fn plan(site: &Site) -> Option<Proposal> {
    site.with_induction(|induction| {
        let exit = CountedExit::find(site.view, site.lp, induction);
        let will_unroll =
            site.may_use(Transform::Unroll) && unroll::factor(site, exit.as_ref()).is_ok();
        site.admit(strength_reduce::plan(site, induction, will_unroll))
            .or_else(|| site.admit(reassociate::plan(site)))
            .or_else(|| {
                site.admit(replace_test::plan(
                    site,
                    induction,
                    exit.as_ref()?,
                    will_unroll,
                ))
            })
            .or_else(|| site.admit(unroll::plan(site, exit.as_ref())))
    })
}
