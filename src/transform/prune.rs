//! Removes what the analyses see through: uses of aliases, redundant and dead parameters, dead
//! instructions and unreachable blocks.
//!
//! Only instructions that cannot trap, write or spin count as dead. Cranelift removes those too,
//! but not a dead cycle of block parameters, such as a counter that nothing reads any more.

use super::copier::give_own_table;
use super::editor::update_call;
use crate::analysis::facts::Facts;
use alloc::vec::Vec;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, BlockCall, Function, InstructionData, Value};

/// `facts` must be up to date, and stay so.
pub(super) fn prune(func: &mut Function, facts: &Facts) {
    let uses = facts.uses(func);
    let unreachable = func
        .layout
        .blocks()
        .filter(|&block| !facts.flow.domtree.is_reachable(block));
    for block in unreachable.collect::<Vec<_>>() {
        func.layout.remove_block_and_insts(block);
    }
    uses.dead()
        .iter()
        .for_each(|&inst| func.layout.remove_inst(inst));
    for &inst in uses.indirect() {
        func.dfg
            .map_inst_values(inst, |value| facts.copies.resolve(value));
    }
    for &block in facts.flow.order().iter().skip(1) {
        if !func
            .dfg
            .block_params(block)
            .iter()
            .all(|&param| uses.is_used(param))
        {
            remove_params(func, facts, block);
        }
    }
}

fn remove_params(func: &mut Function, facts: &Facts, block: Block) {
    let uses = facts.uses(func);
    let params: Vec<Value> = func.dfg.block_params(block).to_vec();
    for &edge in facts.flow.incoming(block) {
        update_call(func, edge, |call, pool| {
            let kept = call
                .args(pool)
                .zip(&params)
                .filter(|&(_, &param)| uses.is_used(param));
            let args: Vec<_> = kept.map(|(arg, _)| arg).collect();
            *call = BlockCall::new(block, args, pool);
        });
    }
    func.dfg.detach_block_params(block);
    for param in params.into_iter().filter(|&param| uses.is_used(param)) {
        func.dfg.attach_block_param(block, param);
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
