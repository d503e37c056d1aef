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

/// Splits the address of each poll between operand and offset in a way of its own. Cranelift merges
/// loads only if both are equal, and adds the two up again when it picks the addressing mode.
/// `count` is the number of polls so far in the function.
pub(crate) fn separate_polls(
    func: &mut Function,
    polls: impl Iterator<Item = Inst>,
    count: &mut i32,
) {
    for poll in polls {
        let InstructionData::Load {
            opcode,
            arg,
            flags,
            offset,
        } = func.dfg.insts[poll]
        else {
            continue;
        };
        if func.layout.inst_block(poll).is_some() {
            *count += 1;
            let old = i32::from(offset);
            let new = old.checked_add(*count).unwrap_or(old.wrapping_sub(*count));
            let arg = emit::offset(
                &mut FuncCursor::new(func).at_inst(poll),
                arg,
                i128::from(old) - i128::from(new),
            );
            func.dfg.insts[poll] = InstructionData::Load {
                opcode,
                arg,
                flags,
                offset: new.into(),
            };
        }
    }
}
