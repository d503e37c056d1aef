//! Edits the targets and arguments of branches.
//!
//! A `BlockCall` is a handle into a pool, and Cranelift rewrites even instructions that have left
//! the layout. So a call is changed only in place, and cloned before it goes anywhere else.

use crate::analysis::control::flow::Edge;
use alloc::vec::Vec;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{
    Block, BlockCall, Function, Inst, InstructionData, Opcode, Value, ValueListPool,
};

/// Changes the target or the arguments of an edge in place.
pub(crate) fn update_call(
    func: &mut Function,
    edge: Edge,
    update: impl FnOnce(&mut BlockCall, &mut ValueListPool),
) {
    let dfg = &mut func.stencil.dfg;
    let calls = dfg.insts[edge.branch]
        .branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
    update(&mut calls[edge.index as usize], &mut dfg.value_lists);
}

/// Sends an edge to another block that has the same parameters.
pub(crate) fn retarget(func: &mut Function, edge: Edge, target: Block) {
    update_call(func, edge, |call, pool| call.set_block(target, pool));
}

/// Passes one more argument along an edge.
pub(crate) fn pass(func: &mut Function, edge: Edge, value: Value) {
    update_call(func, edge, |call, pool| call.append_argument(value, pool));
}

/// A call that does what an edge does, for use in another branch.
pub(crate) fn clone_call(func: &mut Function, edge: Edge) -> BlockCall {
    edge.call(func).deep_clone(&mut func.dfg.value_lists)
}

/// Turns a branch that has no other effect into a jump.
pub(crate) fn replace_with_jump(func: &mut Function, branch: Inst, destination: BlockCall) {
    func.dfg.insts[branch] = InstructionData::Jump {
        opcode: Opcode::Jump,
        destination,
    };
}

/// Makes a branch always take one of its edges.
pub(crate) fn always_take(func: &mut Function, edge: Edge) {
    let call = clone_call(func, edge);
    replace_with_jump(func, edge.branch, call);
}

/// Gives a branch a jump table or an exception table that it shares with no other.
pub(crate) fn give_own_table(func: &mut Function, branch: Inst) {
    let dfg = &mut func.stencil.dfg;
    let pool = &mut dfg.value_lists;
    match &mut dfg.insts[branch] {
        InstructionData::BranchTable { table, .. } => {
            let mut own = dfg.jump_tables[*table].clone();
            own.all_branches_mut()
                .iter_mut()
                .for_each(|call| *call = call.deep_clone(pool));
            *table = dfg.jump_tables.push(own);
        }
        InstructionData::TryCall { exception, .. }
        | InstructionData::TryCallIndirect { exception, .. } => {
            let own = dfg.exception_tables[*exception].deep_clone(pool);
            *exception = dfg.exception_tables.push(own);
        }
        _ => {}
    }
}

/// Gives each branch its own table, so that editing one edge edits no other.
pub(crate) fn unshare_tables(func: &mut Function) {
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
