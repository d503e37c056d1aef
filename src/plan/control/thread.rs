//! Finds the joins that only test a parameter, and the edges that pass it a constant.

use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{compares, comparison};
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::Edit;
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Opcode, ValueDef};

/// The most instructions in a join that is copied.
const MAX_SIZE: usize = 4;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    if !view.nest.is_innermost(site.lp) || view.nest.has_tangle(site.lp) {
        return None;
    }
    let (mut edges, mut chunks, mut change) =
        (Vec::new(), Vec::new(), Change::growing_by(REPAIR_GROWTH));
    for &join in site.blocks()[1..]
        .iter()
        .filter(|&&block| view.flow.incoming(block).len() > 1)
    {
        let branch = view.terminator(join);
        let Some(condition) = view
            .operands(branch)
            .next()
            .filter(|_| view.opcode(branch) == Opcode::Brif)
        else {
            continue;
        };
        let (cond, tested, against) = comparison(view.func, condition, |value| view.resolve(value));
        let (ValueDef::Param(owner, position), Some(against)) = (
            view.definition(tested),
            against.map_or(Some(0), |value| view.constant(value)),
        ) else {
            continue;
        };
        let size = site.size_of(&[join]);
        if owner != join
            || size > MAX_SIZE
            || view
                .insts(join)
                .any(|inst| !matches!(view.effect(inst), Effect::Pure | Effect::Branch))
        {
            continue;
        }
        let known = edges.len();
        for &edge in view.flow.incoming(join) {
            if let Some(passed) = view
                .argument(edge, position)
                .and_then(|arg| view.constant(arg))
            {
                let is_true = compares(cond, passed, against, view.type_of(tested));
                edges.push((edge, view.flow.outgoing(join)[usize::from(!is_true)]));
                change.growth += size;
            }
        }
        if edges.len() > known {
            // The condition no longer has to be put in a register and tested again.
            change.saves(Tally::OP * 3.0, site.frequency(join));
            chunks.push(Chunk::Inst(branch));
        }
    }
    change.reveals_more();
    (!edges.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(Transform::Thread, Edit::Thread(edges), change)
    })
}
