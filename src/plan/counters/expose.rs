//! Peels for the sake of a variable that is an induction variable only from a later iteration.

use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::{Tally, price};
use crate::plan::edits::{Edit, Peel};
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use alloc::vec::Vec;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let induction = site.tunable_induction()?;
    let view = site.view;
    let mut counters = induction.counters().values();
    if !site.may_use(Transform::StrengthReduce)
        || counters.all(|counter| counter.stride.from_iteration == 1)
    {
        return None;
    }
    let late = induction
        .variables()
        .iter()
        .filter(|(value, _, stride)| stride.from_iteration > 1 && view.uses().is_used(*value));
    let late: Vec<_> = late
        .filter_map(|(value, _, stride)| Some((view.producer(*value)?, stride.from_iteration - 1)))
        .collect();
    let copies = late.iter().map(|&(_, copies)| copies).max()?;
    let chunks: Vec<_> = late.iter().map(|&(inst, _)| Chunk::Inst(inst)).collect();
    let mut change =
        Change::growing_by(copies as usize * site.size_of(site.blocks()) + REPAIR_GROWTH);
    change.warms_up_for(copies);
    // Reduction will turn each into an addition.
    late.iter()
        .for_each(|&(inst, _)| change.saves(price(view, inst), 1.0));
    change.adds(Tally::OP, 1.0);
    let peel = Peel {
        copies,
        ..Peel::default()
    };
    Some(Proposal {
        chunks,
        copies,
        ..Proposal::new(Transform::Peel, Edit::Peel(peel), change)
    })
}
