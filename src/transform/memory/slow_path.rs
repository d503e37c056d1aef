//! Slow paths: a cold call finishes its iteration in a copy, and enters the loop afresh.
//!
//! ```text
//! loop { A; if poll { call }; B }      =>      again: loop { A; if poll { goto slow }; B }
//!                                              slow:  call; B; goto again
//! ```
//!
//! A call clobbers every float register on x86-64, and Cranelift's register allocator then spills
//! and reloads the loop's floats in each iteration, however cold the call. So they reach `again` as
//! integers, and the floats of the loop begin their lives there.
//!
//! # Safety argument
//!
//! The copy does what the rest of the iteration did, so the same instructions run in the same order.
//! Whatever is later put in front of the inner loop is redone after each call. A `bitcast` keeps
//! every bit, also of a NaN.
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
use cranelift_codegen::ir::{
    Block, BlockArg, Function, Inst, InstBuilder, InstructionData, MemFlagsData, Type, Value,
};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, path: &SlowPath) {
    let header = shape.header();
    let entry = editor.entry(header);
    let tail = editor.copy_blocks(&path.tail, |_| false);
    editor.use_original_names(&tail);
    editor.define_all(&tail, entry.from);
    tail.blocks()
        .for_each(|block| editor.func.layout.set_cold(block));

    let mut again = editor.new_preheader(header);
    editor.lineage.record_block(again, header);
    let [from_outside, from_call] = match pass_floats_as_bits(editor, again, path) {
        Some([with_bits, ways_in @ ..]) => {
            again = with_bits;
            ways_in
        }
        None => [again; 2],
    };
    editor.lineage.retired.push(again);
    retarget(editor.func, entry, from_outside);
    for edge in shape.back_edges.iter().filter_map(|&edge| tail.edge(edge)) {
        retarget(editor.func, edge, from_call);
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

/// Puts a block in front of `preheader` that takes the loop's floats as integers and casts them back.
/// Returns it, and two blocks that lead to it and can stand for `preheader`, of which the second is cold.
fn pass_floats_as_bits(
    editor: &mut Editor,
    preheader: Block,
    path: &SlowPath,
) -> Option<[Block; 3]> {
    let params = editor.func.dfg.block_params(preheader).to_vec();
    let values = || params.iter().chain(&path.floats);
    let types: Vec<Type> = values()
        .map(|&value| editor.func.dfg.value_type(value))
        .collect();
    if types.iter().all(|&ty| SlowPath::bits_of(ty).is_none()) {
        return None;
    }
    let passed_as = |ty: Type| SlowPath::bits_of(ty).unwrap_or(ty);

    let with_bits = editor.block_before(preheader);
    editor.lineage.record_block(with_bits, preheader);
    let mut restored = Vec::new();
    for (&original, &ty) in values().zip(&types) {
        let param = editor.func.dfg.append_block_param(with_bits, passed_as(ty));
        let value = cast(&mut editor.at_end(with_bits), param, ty);
        editor.lineage.values.record(value, original);
        restored.push(value);
    }
    let (carried, held) = restored.split_at(params.len());
    let args: Vec<BlockArg> = carried.iter().map(|&value| value.into()).collect();
    editor.at_end(with_bits).ins().jump(preheader, &args);
    let dfg = &mut editor.func.dfg;
    for &user in &path.float_users {
        for position in 0..dfg.inst_args(user).len() {
            let operand = dfg.resolve_aliases(dfg.inst_args(user)[position]);
            if let Ok(index) = path.floats.binary_search(&operand) {
                dfg.inst_args_mut(user)[position] = held[index];
            }
        }
    }

    // Each has casts of its own, or Cranelift would see that a parameter has one value and drop it.
    let [from_outside, from_call] = [(); 2].map(|()| {
        let block = editor.open_block_like(preheader);
        let own = editor.func.dfg.block_params(block).to_vec();
        let mut cursor = editor.at_end(block);
        let args: Vec<BlockArg> = (own.iter().chain(&path.floats).zip(&types))
            .map(|(&value, &ty)| cast(&mut cursor, value, passed_as(ty)).into())
            .collect();
        cursor.ins().jump(with_bits, &args);
        block
    });
    editor.func.layout.set_cold(from_call);
    Some([with_bits, from_outside, from_call])
}

fn cast(cursor: &mut FuncCursor, value: Value, ty: Type) -> Value {
    match cursor.func.dfg.value_type(value) == ty {
        true => value,
        false => cursor.ins().bitcast(ty, MemFlagsData::new(), value),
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
