//! Chooses the next edit for an innermost loop that nothing more can leave.

use super::site::{Proposal, Site};
use super::{expose, reassociate, replace_test, rotate, strength_reduce, unroll, widen};
use crate::analysis::trips::CountedExit;
use crate::options::Transform;

pub(super) fn plan(site: &Site) -> Option<Proposal> {
    site.with_induction(|induction| {
        let exit = CountedExit::find(site.view, site.lp, induction);
        let will_unroll =
            site.may_use(Transform::Unroll) && unroll::factor(site, exit.as_ref()).is_ok();
        site.admit(expose::plan(site, induction))
            .or_else(|| site.admit(widen::plan(site, induction, exit.as_ref(), will_unroll)))
            .or_else(|| site.admit(strength_reduce::plan(site, induction, will_unroll)))
            .or_else(|| site.admit(reassociate::plan(site)))
            // Regrouping may have shortened the chain that made rotation pointless.
            .or_else(|| {
                site.admit(
                    site.has_had(Transform::Reassociate)
                        .then(|| rotate::plan(site))?,
                )
            })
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
