//! Finds the joins that only test a parameter, and the edges that pass it a constant.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{compares, comparison};
use crate::analysis::view::View;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::Edit;
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, Opcode, ValueDef};

/// The most instructions in a join that is copied.
const MAX_SIZE: usize = 4;

/// A join that ends by comparing one of its own parameters with a constant.
struct Test {
    join: Block,
    cond: IntCC,
    position: usize,
    against: i128,
}

fn tests<'a>(view: &'a View, lp: Loop) -> impl Iterator<Item = Test> + 'a {
    let blocks = view.nest.own_blocks(lp)[1..].iter().copied();
    let joins = blocks.filter(|&block| view.flow.incoming(block).len() > 1);
    joins.filter_map(|join| {
        let branch = view.terminator(join);
        let condition = view
            .operands(branch)
            .next()
            .filter(|_| view.opcode(branch) == Opcode::Brif)?;
        let (cond, tested, against) = comparison(view.func, condition, |value| view.resolve(value));
        let against = against.map_or(Some(0), |value| view.constant(value))?;
        match view.definition(tested) {
            ValueDef::Param(owner, position) if owner == join => Some(Test {
                join,
                cond,
                position,
                against,
            }),
            _ => None,
        }
    })
}

pub(crate) fn is_conceivable(view: &View, lp: Loop) -> bool {
    tests(view, lp).next().is_some()
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    if !view.nest.is_innermost(site.lp) || view.nest.has_tangle(site.lp) {
        return None;
    }
    let (mut edges, mut chunks, mut change) =
        (Vec::new(), Vec::new(), Change::growing_by(REPAIR_GROWTH));
    for Test {
        join,
        cond,
        position,
        against,
    } in tests(view, site.lp)
    {
        let (branch, size) = (view.terminator(join), site.size_of(&[join]));
        if size > MAX_SIZE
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
                let tested = view.func.dfg.block_params(join)[position];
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
