//! Chooses how settled code leaves a loop, trying the cheapest way first.

use super::cost::Target;
use super::progress::History;
use super::site::{Proposal, Site};
use super::{guard, hoist, peel, rotate, unswitch};
use crate::analysis::chunks::InnerLoops;
use crate::analysis::degrees::Degrees;
use crate::analysis::effect::Effect;
use crate::analysis::facts::View;
use crate::analysis::inspect::is_constant;
use crate::analysis::nest::Loop;
use crate::degree::{Cause, Chunk, Degree};
use crate::options::Transform;
use crate::report::{Outcome, Reason, Remark};
use alloc::vec;
use alloc::vec::Vec;
use cranelift_codegen::ir::Opcode;

/// Whether anything settles that is not simply Cranelift's to move.
pub(super) fn is_candidate(
    view: &View,
    lp: Loop,
    target: Target,
    history: History,
    degrees: &Degrees,
) -> bool {
    let moves_pure_code = hoist::moves_pure_code(view, target, history);
    let mut insts = degrees.settled_insts();
    let mut params = view
        .nest
        .blocks(lp)
        .iter()
        .flat_map(|&block| view.params(block));
    insts.any(|(inst, effect)| match effect {
        Effect::Pure => moves_pure_code && !is_constant(view.func, inst),
        _ => view.func.dfg.insts[inst].opcode() != Opcode::Jump,
    }) || params.any(|(_, param)| degrees.of_value(param).degree.settles())
}

/// Says why each child loop that never settles has to stay, and the first read that would
/// otherwise be invariant. The analysis has the cause of everything else.
pub(super) fn unsettled(view: &View, lp: Loop, degrees: &Degrees) -> Vec<Remark> {
    let remark = |transform, chunk, cause| Remark {
        header: view.nest.header(lp),
        transform,
        chunks: vec![chunk],
        outcome: Outcome::Refused(Reason::Varies(cause)),
    };
    let mut remarks = Vec::new();
    if let Some(cause @ Cause::Clobbered { reader, .. }) = degrees.first_clobbered() {
        remarks.push(remark(Transform::Hoist, Chunk::Inst(reader), cause));
    }
    let inner_loops = InnerLoops::compute(view, lp, degrees);
    for &step in view.nest.steps(lp) {
        let verdict = view
            .nest
            .child_at(lp, step)
            .map(|child| inner_loops.get(child));
        if let Some(cause) = verdict
            .filter(|v| v.degree == Degree::NEVER)
            .and_then(|v| v.cause)
        {
            remarks.push(remark(Transform::Peel, Chunk::Loop(step), cause));
        }
    }
    remarks
}

pub(super) fn plan(site: &Site, degrees: &Degrees) -> Option<Proposal> {
    if let Some(hoist) = site.admit(hoist::plan(site, degrees)) {
        return Some(hoist);
    }
    let inner_loops = InnerLoops::compute(site.view, site.lp, degrees);
    site.admit(rotate::plan_for_hoisting(site, degrees))
        .or_else(|| site.admit(peel::plan(site, degrees, &inner_loops)))
        .or_else(|| site.admit(guard::plan(site, degrees, &inner_loops)))
        .or_else(|| site.admit(unswitch::plan(site)))
}
