//! Peels for the sake of a variable that is an induction variable only from a later iteration.

use super::cost::is_shift;
use super::edits::{Edit, Peel};
use super::site::{Proposal, REPAIR_GROWTH, Site};
use crate::analysis::induction::Induction;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::report::Reason;
use alloc::vec::Vec;
use cranelift_codegen::ir::Opcode;

/// The most iterations that are worth peeling to reduce a multiplication.
const MAX_COPIES: u32 = 2;

pub(super) fn plan(site: &Site, induction: &Induction) -> Option<Proposal> {
    let view = site.view;
    let mut counters = induction.counters().values();
    if site.has_had(Transform::Peel)
        || !site.may_use(Transform::StrengthReduce)
        || counters.all(|counter| counter.stride.from_iteration == 1)
    {
        return None;
    }
    let late = induction
        .variables()
        .filter(|(value, _, stride)| stride.from_iteration > 1 && view.uses().is_used(*value));
    let late: Vec<_> = late
        .filter_map(|(value, _, stride)| Some((view.producer(value)?, stride.from_iteration - 1)))
        .collect();
    let copies = late.iter().map(|&(_, copies)| copies).max()?;
    let chunks: Vec<_> = late.iter().map(|&(inst, _)| Chunk::Inst(inst)).collect();
    site.unless(Transform::Peel, &chunks, || {
        let multiplies =
            |inst| view.func.dfg.insts[inst].opcode() == Opcode::Imul && !is_shift(view, inst);
        if copies > MAX_COPIES || !late.iter().any(|&(inst, _)| multiplies(inst)) {
            Some(Reason::Unprofitable)
        } else {
            site.ends_within(copies).then_some(Reason::ShortLoop)
        }
    })?;
    let growth = copies as usize * site.staying(site.blocks()).count() + REPAIR_GROWTH;
    let peel = Peel {
        copies,
        ..Peel::default()
    };
    Some(Proposal {
        chunks,
        copies,
        ..Proposal::new(Transform::Peel, Edit::Peel(peel), growth)
    })
}
