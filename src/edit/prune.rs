//! Removes what the analyses see through: uses of aliases, redundant and dead parameters, dead
//! instructions and unreachable blocks. `structure` must be up to date, and stay so.
//!
//! Only instructions that cannot trap, write or spin count as dead. Cranelift removes those too,
//! but not a dead cycle of block parameters, such as a counter that nothing reads any more.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::effect::Effects;
use crate::analysis::ir::inspect::uses_any;
use crate::analysis::values::code::Structure;
use crate::edit::calls::update_call;
use alloc::vec::Vec;
use cranelift_codegen::ir::{BlockCall, Function, Inst, Value};
use smallvec::SmallVec;

/// Leaves each value with one name, as copying needs. Dead code stays, since a plan may use it.
pub(crate) fn resolve_names(func: &mut Function, structure: &Structure) {
    remove_unreachable_blocks(func, &structure.flow);
    for &block in structure.flow.order() {
        let mut next = func.layout.first_inst(block);
        while let Some(inst) = next {
            next = func.layout.next_inst(inst);
            resolve_operands(func, structure, inst);
        }
    }
    let copies = &structure.copies;
    let blocks = structure.flow.order().iter();
    let params = blocks.flat_map(|&block| func.dfg.block_params(block));
    let redundant: Vec<(Value, Value)> = params
        .filter(|&&param| copies.is_redundant(param))
        .map(|&param| (param, copies.resolve(func, param)))
        .collect();
    retain_params(func, structure, |param| !copies.is_redundant(param));
    // A plan may name a parameter that an earlier edit of its round has made redundant.
    for (param, source) in redundant {
        func.dfg.change_to_alias(param, source);
    }
}

/// Does the same, and removes dead code too.
pub(crate) fn prune(func: &mut Function, structure: &mut Structure, effects: Effects) {
    let uses = structure.uses(func, effects);
    remove_unreachable_blocks(func, &structure.flow);
    uses.dead()
        .iter()
        .for_each(|&inst| func.layout.remove_inst(inst));
    uses.indirect()
        .iter()
        .for_each(|&inst| resolve_operands(func, structure, inst));
    retain_params(func, structure, |param| uses.is_used(param));
    structure.relist(func);
}

pub(crate) fn resolve_operands(func: &mut Function, structure: &Structure, inst: Inst) {
    let resolve = |value| structure.copies.resolve(func, value);
    if uses_any(func, inst, |value| resolve(value) != value) {
        let values: SmallVec<[Value; 8]> = func.dfg.inst_values(inst).map(resolve).collect();
        func.dfg.overwrite_inst_values(inst, values.into_iter());
    }
}

pub(crate) fn remove_unreachable_blocks(func: &mut Function, flow: &Flow) {
    let unreachable = func
        .layout
        .blocks()
        .filter(|&block| !flow.domtree.is_reachable(block));
    for block in unreachable.collect::<Vec<_>>() {
        func.layout.remove_block_and_insts(block);
    }
}

fn retain_params(func: &mut Function, structure: &Structure, keep: impl Fn(Value) -> bool) {
    for &block in structure.flow.order().iter().skip(1) {
        if func
            .dfg
            .block_params(block)
            .iter()
            .all(|&param| keep(param))
        {
            continue;
        }
        let params: Vec<Value> = func.dfg.block_params(block).to_vec();
        for &edge in structure.flow.incoming(block) {
            update_call(func, edge, |call, pool| {
                let kept = call
                    .args(pool)
                    .zip(&params)
                    .filter(|&(_, &param)| keep(param));
                let args: Vec<_> = kept.map(|(arg, _)| arg).collect();
                *call = BlockCall::new(block, args, pool);
            });
        }
        func.dfg.detach_block_params(block);
        for param in params.into_iter().filter(|&param| keep(param)) {
            func.dfg.attach_block_param(block, param);
        }
    }
}
