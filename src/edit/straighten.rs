//! Removes the branches whose arms peeling has emptied.
//!
//! If every edge of a branch arrives at one block with the same arguments, at once or through a
//! block that only jumps, then its condition decides nothing. Loops are never skipped this way,
//! since an empty one may still spin.

use crate::analysis::ir::effect::{Effect, Effects};
use crate::analysis::ir::inspect::{destinations, same_destination, terminator};
use crate::analysis::values::code::Structure;
use crate::callees::UnknownCallees;
use crate::edit::calls::replace_with_jump;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{BlockCall, Function, InstructionData};

/// Straightens the blocks numbered from `first_block` on. Returns whether anything changed.
pub(crate) fn straighten(func: &mut Function, structure: &Structure, first_block: usize) -> bool {
    let mut changed = false;
    // Going backwards, each chain of empty blocks has already shrunk to one.
    for &block in structure
        .flow
        .order()
        .iter()
        .rev()
        .filter(|block| block.index() >= first_block)
    {
        let branch = terminator(func, block);
        if Effects::with(&UnknownCallees).of(func, branch) != Effect::Branch {
            continue;
        }
        let calls = destinations(func, branch);
        let goal = skip_empty_block(func, structure, calls[0]);
        let agree = calls
            .iter()
            .all(|&call| same_destination(func, skip_empty_block(func, structure, call), goal));
        if agree && calls != [goal] {
            let goal = goal.deep_clone(&mut func.dfg.value_lists);
            replace_with_jump(func, branch, goal);
            changed = true;
        }
    }
    changed
}

/// Stops in front of a loop header, which keeps preheaders and latches as they are.
fn skip_empty_block(func: &Function, structure: &Structure, call: BlockCall) -> BlockCall {
    let pool = &func.dfg.value_lists;
    let block = call.block(pool);
    let is_empty =
        func.dfg.num_block_params(block) == 0 && func.layout.block_contains_exactly_one_inst(block);
    match func.dfg.insts[terminator(func, block)] {
        InstructionData::Jump { destination, .. }
            if is_empty && structure.nest.headed_by(destination.block(pool)).is_none() =>
        {
            destination
        }
        _ => call,
    }
}
