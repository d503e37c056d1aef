//! Withdraws memory flags that would mislead Cranelift once code has been copied or moved.
//!
//! # Safety argument
//!
//! An alias region and `can_move` are promises, and an access without them promises less. An
//! access with an unknown flag keeps all of its flags, since that one may be a demand.

use crate::release::{has_unknown_flags, with_aligned, with_readonly, without_booleans};
use cranelift_codegen::ir::{Function, Inst, MemFlagsData};

/// Cranelift's alias analysis does not let a store with a region clobber an access without one.
/// The input may be compiled correctly only because no earlier access dominates such a one.
pub(crate) fn remove_regions(func: &mut Function, stores: &[Inst]) {
    for &store in stores {
        change_flags(func, store, |flags| flags.with_alias_region(None));
    }
}

/// Leaves an access that comes from another function only the flags that hold here too.
pub(crate) fn remove_promises(func: &mut Function, access: Inst) {
    change_flags(func, access, |flags| {
        without_promises(flags).with_alias_region(None)
    });
}

/// Takes `can_move` from a load.
pub(crate) fn pin(func: &mut Function, load: Inst) {
    change_flags(func, load, |flags| {
        if flags.readonly() {
            with_readonly(without_promises(flags))
        } else {
            without_promises(flags)
        }
    });
}

/// The flags of an access that hold for any other of the same bytes, or a wider one around them.
/// `aligned` does not, as it may be true only on the paths where this access runs.
pub(crate) fn plain_flags(func: &Function, access: Inst) -> MemFlagsData {
    func.dfg.insts[access]
        .memflags_data(&func.dfg)
        .map_or(MemFlagsData::new(), without_booleans)
}

/// Leaves out `can_move` and `readonly`.
fn without_promises(flags: MemFlagsData) -> MemFlagsData {
    if flags.aligned() {
        with_aligned(without_booleans(flags))
    } else {
        without_booleans(flags)
    }
}

fn change_flags(
    func: &mut Function,
    access: Inst,
    change: impl FnOnce(MemFlagsData) -> MemFlagsData,
) {
    let dfg = &mut func.stencil.dfg;
    if !has_unknown_flags(dfg, access)
        && let Some(handle) = dfg.insts[access].memflags_mut()
    {
        // A function whose table might overflow is left alone.
        *handle = dfg
            .mem_flags
            .insert_unchecked(change(dfg.mem_flags[*handle]));
    }
}
