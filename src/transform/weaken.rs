//! Withdraws memory flags that would mislead Cranelift once code has been copied or moved.
//!
//! # Safety argument
//!
//! An alias region and `can_move` are promises, and an access without them promises less.

use crate::analysis::inspect::defining_block;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, MemFlagsData};

/// Cranelift's alias analysis does not let a store with a region clobber a load without one. The
/// input may be compiled correctly only because no earlier load dominates such a load.
pub(crate) fn remove_regions(func: &mut Function, stores: &[Inst]) {
    for &store in stores {
        change_flags(func, store, |flags| flags.with_alias_region(None));
    }
}

/// A `can_move` load may go wherever its address is available. If a loop computes that address,
/// then a copy may have it much earlier: as the value on entry, or as a zero from SSA repair.
pub(super) fn pin_loads(func: &mut Function, blocks: &[Block]) {
    let mut sorted = blocks.to_vec();
    sorted.sort_unstable();
    let is_inside = |value| {
        defining_block(func, value).is_some_and(|block| sorted.binary_search(&block).is_ok())
    };
    let insts = blocks
        .iter()
        .flat_map(|&block| func.layout.block_insts(block));
    let loads = insts.filter(|&inst| match func.dfg.insts[inst] {
        InstructionData::Load { flags, arg, .. } => {
            func.dfg.mem_flags[flags].can_move() && is_inside(arg)
        }
        _ => false,
    });
    for load in loads.collect::<Vec<_>>() {
        change_flags(func, load, |flags| {
            // There is no way to clear the one flag.
            let mut pinned = MemFlagsData::new()
                .with_trap_code(flags.trap_code())
                .with_alias_region(flags.alias_region());
            flags
                .explicit_endianness()
                .into_iter()
                .for_each(|order| pinned.set_endianness(order));
            if flags.aligned() {
                pinned.set_aligned();
            }
            if flags.readonly() {
                pinned.set_readonly();
            }
            pinned
        });
    }
}

fn change_flags(
    func: &mut Function,
    access: Inst,
    change: impl FnOnce(MemFlagsData) -> MemFlagsData,
) {
    let dfg = &mut func.stencil.dfg;
    if let Some(handle) = dfg.insts[access].memflags_mut() {
        // The table has room for 65,535 combinations.
        *handle = dfg
            .mem_flags
            .insert(change(dfg.mem_flags[*handle]))
            .unwrap_or(*handle);
    }
}
