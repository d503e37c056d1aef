//! Takes the alias region off stores that Cranelift would wrongly see as missing a load.
//!
//! Cranelift's alias analysis does not let a store with a region clobber a load without one. The
//! input may be compiled correctly only because no earlier load dominates such a load, and moving
//! or copying code can give it one.
//!
//! # Safety argument
//!
//! A region is a promise, and a store without one promises nothing.

use cranelift_codegen::ir::{Function, Inst};

pub(crate) fn untag(func: &mut Function, stores: &[Inst]) {
    for &store in stores {
        let dfg = &mut func.dfg;
        let untagged = dfg.insts[store]
            .memflags_data(dfg)
            .map(|flags| flags.with_alias_region(None));
        let handle = untagged.and_then(|flags| dfg.mem_flags.insert(flags).ok());
        if let Some((flags, handle)) = dfg.insts[store].memflags_mut().zip(handle) {
            *flags = handle;
        }
    }
}
