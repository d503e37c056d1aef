//! Removes the branches whose arms peeling has emptied.
//!
//! If every edge of a branch arrives at one block with the same arguments, at once or through a
//! block that only jumps, then its condition decides nothing. Loops are never skipped this way,
//! since an empty one may still spin.

use super::editor::replace_with_jump;
use crate::analysis::effect::Effect;
use crate::analysis::facts::Facts;
use crate::analysis::inspect::{destinations, same_destination, terminator};
use crate::callees::UnknownCallees;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{BlockCall, Function, InstructionData};

/// Straightens the blocks numbered from `first_block` on. Returns whether anything changed.
pub(super) fn straighten(func: &mut Function, facts: &Facts, first_block: usize) -> bool {
    let mut changed = false;
    // Going backwards, each chain of empty blocks has already shrunk to one.
    for &block in facts
        .flow
        .order()
        .iter()
        .rev()
        .filter(|block| block.index() >= first_block)
    {
        let branch = terminator(func, block);
        if Effect::of(func, branch, &UnknownCallees) != Effect::Branch {
            continue;
        }
        let calls = destinations(func, branch);
        let goal = skip_empty_block(func, facts, calls[0]);
        let agree = calls
            .iter()
            .all(|&call| same_destination(func, skip_empty_block(func, facts, call), goal));
        if agree && calls != [goal] {
            let goal = goal.deep_clone(&mut func.dfg.value_lists);
            replace_with_jump(func, branch, goal);
            changed = true;
        }
    }
    changed
}

/// Stops in front of a loop header, which keeps preheaders and latches as they are.
fn skip_empty_block(func: &Function, facts: &Facts, call: BlockCall) -> BlockCall {
    let pool = &func.dfg.value_lists;
    let block = call.block(pool);
    let is_empty =
        func.dfg.num_block_params(block) == 0 && func.layout.block_contains_exactly_one_inst(block);
    match func.dfg.insts[terminator(func, block)] {
        InstructionData::Jump { destination, .. }
            if is_empty && facts.nest.headed_by(destination.block(pool)).is_none() =>
        {
            destination
        }
        _ => call,
    }
}
