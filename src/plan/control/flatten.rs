//! Finds a short inner loop of known length, which can give way to copies of its body.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::inspect::comparison;
use crate::analysis::view::View;
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::Change;
use crate::plan::cost::verdict::FEWEST_FAST_TRIPS;
use crate::plan::edits::{Edit, Flatten};
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use cranelift_codegen::ir::Inst;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    // The copies have fixed addresses, to which Cranelift would forward a store from in front of a wait.
    (is_conceivable(view, site.lp) && !view.may_be_polled()).then_some(())?;
    let exit = site.counted_exit()?;
    // A longer loop may run in lanes itself, unless it carries a float.
    let has_float = view
        .params(site.header())
        .any(|(_, param)| view.type_of(param).is_float());
    let most = if has_float {
        2 * FEWEST_FAST_TRIPS
    } else {
        FEWEST_FAST_TRIPS - 1
    };
    let stays = u32::try_from(exit.constant_trips()?).ok()?;
    let copies = stays.saturating_add(site.top_test().is_none().into());
    (1..=most).contains(&copies).then_some(())?;

    let mut change =
        Change::growing_by(stays as usize * (site.size_of(site.blocks()) + 1) + REPAIR_GROWTH);
    change.saves(unroll::per_test(site.induction().counters().len()), 1.0);
    let around = view.census(view.nest.parent(site.lp)?);
    if around.faulting.is_none() || view.options.assume_faults_are_final {
        // The loop around it may then run in lanes, where the copies of the counter are offsets.
        change.reveals_more();
        change.partly_folds(change.growth);
    }
    let edit = Edit::Flatten(Flatten {
        test: exit.test,
        stays,
    });
    Some(Proposal {
        copies,
        ..Proposal::new(Transform::Unroll, edit, change)
    })
}

/// Whether a loop is the innermost of a nest without calls, and has a counter that starts from a
/// constant.
pub(crate) fn is_conceivable(view: &View, lp: Loop) -> bool {
    let nest = view.nest;
    let is_plain = nest
        .parent(lp)
        .is_some_and(|parent| view.census(parent).barrier.is_none());
    let first_values = nest
        .entries(view.flow, lp)
        .take(1)
        .flat_map(|entry| view.arguments(entry));
    is_plain
        && nest.is_innermost(lp)
        && !nest.has_tangle(lp)
        && first_values
            .filter_map(|(_, first)| first)
            .any(|first| view.constant(first).is_some())
        && nest
            .exits(lp)
            .iter()
            .any(|exit| tests_constant(view, exit.branch))
}

fn tests_constant(view: &View, branch: Inst) -> bool {
    view.operands(branch).next().is_some_and(|condition| {
        let (_, left, right) = comparison(view.func, condition, |value| view.resolve(value));
        right.is_none_or(|right| {
            [left, right]
                .into_iter()
                .any(|side| view.constant(side).is_some())
        })
    })
}
