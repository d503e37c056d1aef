//! Withdraws memory flags that would mislead Cranelift once code has been copied or moved.
//!
//! # Safety argument
//!
//! An alias region and `can_move` are promises, and an access without them promises less.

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
            without_promises(flags).with_readonly()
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
        .map_or(MemFlagsData::new(), unaligned)
}

/// Leaves out `can_move` and `readonly`.
fn without_promises(flags: MemFlagsData) -> MemFlagsData {
    if flags.aligned() {
        unaligned(flags).with_aligned()
    } else {
        unaligned(flags)
    }
}

/// Leaves out `aligned` as well. There is no way to clear one flag.
fn unaligned(flags: MemFlagsData) -> MemFlagsData {
    let kept = MemFlagsData::new()
        .with_trap_code(flags.trap_code())
        .with_alias_region(flags.alias_region());
    flags
        .explicit_endianness()
        .map_or(kept, |order| kept.with_endianness(order))
}

fn change_flags(
    func: &mut Function,
    access: Inst,
    change: impl FnOnce(MemFlagsData) -> MemFlagsData,
) {
    let dfg = &mut func.stencil.dfg;
    if let Some(handle) = dfg.insts[access].memflags_mut() {
        // A function whose table might overflow is left alone.
        *handle = dfg
            .mem_flags
            .insert_unchecked(change(dfg.mem_flags[*handle]));
    }
}
