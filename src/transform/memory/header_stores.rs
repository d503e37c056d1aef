//! Keeps Cranelift from deleting a store that is the first instruction of a loop.
//!
//! Its alias analysis names the state of memory where paths meet after the block's first
//! instruction. If that is the loop's one store, it does not notice that the store runs again, and
//! takes it for dead where a store after the loop has the same address value. Hoisting, or joining
//! two blocks, can leave a store there.
//!
//! # Safety argument
//!
//! A `nop` does nothing, and gives that state a name of its own.

use alloc::vec::Vec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Function, InstBuilder};
use cranelift_codegen::traversals::{Dfs, Event};

/// Puts a `nop` in front of each store that starts a block which an edge goes back to.
pub(crate) fn shield_header_stores(func: &mut Function) {
    let starts_with_store = |block: Block| {
        let first = func.layout.first_inst(block);
        first.is_some_and(|first| func.dfg.insts[first].opcode().can_store())
    };
    if !func.layout.blocks().any(starts_with_store) {
        return;
    }
    let (mut open, mut headers) = (EntitySet::new(), Vec::new());
    for (event, block) in Dfs::new().iter(func) {
        if event == Event::Exit {
            open.remove(block);
            continue;
        }
        open.insert(block);
        let targets = func.block_successors(block);
        headers.extend(targets.filter(|&to| open.contains(to) && starts_with_store(to)));
    }
    headers.sort_unstable();
    headers.dedup();
    for header in headers {
        FuncCursor::new(func)
            .at_first_insertion_point(header)
            .ins()
            .nop();
    }
}
