//! Slow paths: a cold call finishes its iteration in a copy, and enters the loop afresh.
//!
//! ```text
//! loop { A; if poll { call }; B }      =>      again: loop { A; if poll { goto slow }; B }
//!                                              slow:  call; B; goto again
//! ```
//!
//! # Safety argument
//!
//! The copy does what the rest of the iteration did, so the same instructions run in the same order.
//! Whatever is later put in front of the inner loop is redone after each call.
//!
//! Only the call kept the polls in the loop. From now on no transform takes them to settle, and
//! [`separate_polls`] keeps Cranelift from taking one's value for another's.

use crate::analysis::control::flow::Edge;
use crate::edit::calls::retarget;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{LoopShape, SlowPath};
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, Inst, InstructionData};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, path: &SlowPath) {
    let header = shape.header();
    let entry = editor.entry(header);
    let tail = editor.copy_blocks(&path.tail, |_| false);
    editor.use_original_names(&tail);
    editor.define_all(&tail, entry.from);
    tail.blocks()
        .for_each(|block| editor.func.layout.set_cold(block));

    let again = editor.new_preheader(header);
    editor.lineage.record_block(again, header);
    editor.lineage.retired.push(again);
    let resumes = shape.back_edges.iter().filter_map(|&edge| tail.edge(edge));
    for edge in resumes.chain([entry]) {
        retarget(editor.func, edge, again);
    }
    let edges = shape
        .blocks
        .iter()
        .flat_map(|&block| Edge::leaving(editor.func, block));
    for edge in edges
        .filter(|edge| path.starts.contains(&edge.to))
        .collect::<Vec<_>>()
    {
        retarget(editor.func, edge, tail.block(edge.to));
    }
}

/// Gives each poll an offset that no other access of the function has, and takes the difference off
/// its address. Cranelift merges accesses only if their offsets are equal, and adds the two parts up
/// again when it picks the addressing mode.
pub(crate) fn separate_polls(func: &mut Function, polls: &[Inst]) {
    if polls.is_empty() {
        return;
    }
    let insts = func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block));
    let taken: BTreeSet<i32> = insts
        .filter_map(|inst| func.dfg.insts[inst].load_store_offset())
        .collect();
    for (&poll, new) in polls
        .iter()
        .zip((1..).filter(|offset| !taken.contains(offset)))
    {
        if let InstructionData::Load {
            opcode,
            arg,
            flags,
            offset,
        } = func.dfg.insts[poll]
            && func.layout.inst_block(poll).is_some()
        {
            let distance = i128::from(i32::from(offset)) - i128::from(new);
            let arg = emit::offset(&mut FuncCursor::new(func).at_inst(poll), arg, distance);
            func.dfg.insts[poll] = InstructionData::Load {
                opcode,
                arg,
                flags,
                offset: new.into(),
            };
        }
    }
}
