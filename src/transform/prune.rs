//! Removes what the analyses see through: uses of aliases, redundant and dead parameters, dead
//! instructions and unreachable blocks. `facts` must be up to date, and stay so.
//!
//! Only instructions that cannot trap, write or spin count as dead. Cranelift removes those too,
//! but not a dead cycle of block parameters, such as a counter that nothing reads any more.

use super::copier::give_own_table;
use super::editor::update_call;
use crate::analysis::facts::Facts;
use crate::analysis::inspect::uses_any;
use alloc::vec::Vec;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{BlockCall, Function, Inst, InstructionData, Value};
use smallvec::SmallVec;

/// Leaves each value with one name, as copying needs. Dead code stays, since a plan may use it.
pub(super) fn resolve_names(func: &mut Function, facts: &Facts) {
    remove_unreachable_blocks(func, facts);
    for &block in facts.flow.order() {
        let mut next = func.layout.first_inst(block);
        while let Some(inst) = next {
            next = func.layout.next_inst(inst);
            resolve_operands(func, facts, inst);
        }
    }
    retain_params(func, facts, |param| !facts.copies.is_redundant(param));
}

/// Does the same, and removes dead code too.
pub(super) fn prune(func: &mut Function, facts: &Facts) {
    let uses = facts.uses(func);
    remove_unreachable_blocks(func, facts);
    uses.dead()
        .iter()
        .for_each(|&inst| func.layout.remove_inst(inst));
    uses.indirect()
        .iter()
        .for_each(|&inst| resolve_operands(func, facts, inst));
    retain_params(func, facts, |param| uses.is_used(param));
}

pub(super) fn resolve_operands(func: &mut Function, facts: &Facts, inst: Inst) {
    let resolve = |value| facts.copies.resolve(func, value);
    if uses_any(func, inst, |value| resolve(value) != value) {
        let values: SmallVec<[Value; 8]> = func.dfg.inst_values(inst).map(resolve).collect();
        func.dfg.overwrite_inst_values(inst, values.into_iter());
    }
}

fn remove_unreachable_blocks(func: &mut Function, facts: &Facts) {
    let unreachable = func
        .layout
        .blocks()
        .filter(|&block| !facts.flow.domtree.is_reachable(block));
    for block in unreachable.collect::<Vec<_>>() {
        func.layout.remove_block_and_insts(block);
    }
}

fn retain_params(func: &mut Function, facts: &Facts, keep: impl Fn(Value) -> bool) {
    for &block in facts.flow.order().iter().skip(1) {
        if func
            .dfg
            .block_params(block)
            .iter()
            .all(|&param| keep(param))
        {
            continue;
        }
        let params: Vec<Value> = func.dfg.block_params(block).to_vec();
        for &edge in facts.flow.incoming(block) {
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

/// Gives each branch its own table, so that editing one edge edits no other.
pub(super) fn unshare_tables(func: &mut Function) {
    if func.dfg.jump_tables.is_empty() && func.dfg.exception_tables.is_empty() {
        return;
    }
    let (mut jump_tables, mut exception_tables) = (EntitySet::new(), EntitySet::new());
    let branches: Vec<_> = func
        .layout
        .blocks()
        .filter_map(|block| func.layout.last_inst(block))
        .collect();
    for branch in branches {
        let is_first_user = match func.dfg.insts[branch] {
            InstructionData::BranchTable { table, .. } => jump_tables.insert(table),
            data => data
                .exception_table()
                .is_none_or(|table| exception_tables.insert(table)),
        };
        if !is_first_user {
            give_own_table(func, branch);
        }
    }
}
