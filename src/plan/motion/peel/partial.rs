//! Finds the settled results of an inner loop that has to stay for the sake of its other work.
//!
//! Later code can take such a result from an earlier iteration of the outer loop. The instructions
//! that compute it are then dead, unless the inner loop needs them itself.

use crate::analysis::control::body::Step;
use crate::analysis::motion::degrees::Degrees;
use crate::analysis::safety::speculation::Role;
use crate::plan::edits::{Handover, InnerLoop};
use crate::plan::site::Site;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Value, ValueDef};

pub(crate) struct PartialChunk {
    pub handover: Handover,
    /// Instructions that die, each with the last copy that needs it.
    pub savings: Vec<(Inst, u32)>,
}

/// `reach` is the iteration from which it is settled whether the inner loop runs.
pub(crate) fn find(
    site: &Site,
    degrees: &Degrees,
    step: &Step,
    reach: u32,
) -> Option<PartialChunk> {
    let view = site.view;
    // An exit out of both loops would need a value from the middle of the inner one.
    let child = step.child.filter(|_| !step.exits)?;
    let earliest = degrees
        .of_decision(view, step.block)
        .degree
        .finite()?
        .max(reach);
    let blocks = view.nest.blocks(child);
    let needed_inside = needed_inside(site, degrees, blocks);
    let last_copy = |value: Value| {
        let degree = degrees.of_value(value).degree.finite()?;
        (!needed_inside.contains(&value) && view.uses().is_used(value))
            .then_some(degree.max(earliest))
    };

    let mut values = BTreeMap::new();
    let mut savings = Vec::new();
    for (_, param) in blocks.iter().flat_map(|&block| view.params(block)) {
        values.extend(last_copy(param).map(|last| (param, last)));
    }
    for inst in site.staying(blocks) {
        for &result in view.results(inst) {
            let Some(last) = last_copy(result) else {
                continue;
            };
            values.insert(result, last);
            if view.effect(inst).is_removable() {
                savings.push((inst, last));
            }
        }
    }
    // An instruction dies only with the last value that reads it.
    let last = values.values().copied().max()?;
    savings.iter_mut().for_each(|saving| saving.1 = last);
    let handover = Handover {
        inner: InnerLoop::of(view, site.lp, child),
        values,
    };
    let confines = || view.speculation().leaving_loop(view, child) != Role::Free;
    (!savings.is_empty() && !confines()).then_some(PartialChunk { handover, savings })
}

/// The settled values that the unsettled or unremovable parts of an inner loop depend on.
fn needed_inside(site: &Site, degrees: &Degrees, blocks: &[Block]) -> BTreeSet<Value> {
    let view = site.view;
    let arguments = |block: Block, position: usize| {
        view.flow
            .incoming(block)
            .iter()
            .filter_map(move |&edge| view.argument(edge, position))
    };
    let mut pending = Vec::new();
    for &block in blocks {
        for (position, param) in view.params(block) {
            if !degrees.of_value(param).degree.settles() {
                pending.extend(arguments(block, position));
            }
        }
        for inst in view.insts(block) {
            if !degrees.of_inst(inst).degree.settles() || !view.effect(inst).is_removable() {
                pending.extend(view.operands(inst));
            }
        }
    }
    let mut needed = BTreeSet::new();
    while let Some(value) = pending.pop() {
        let is_settled_inside =
            view.is_defined_deeper(site.lp, value) && degrees.of_value(value).degree.settles();
        if is_settled_inside && needed.insert(value) {
            match view.definition(value) {
                ValueDef::Result(inst, _) => pending.extend(view.operands(inst)),
                ValueDef::Param(block, position) => pending.extend(arguments(block, position)),
                ValueDef::Union(..) => {}
            }
        }
    }
    needed
}
