//! Keeps Cranelift from deleting an access, where an edit may have exposed one of its oversights.
//!
//! # Safety argument
//!
//! A `nop` does nothing, and gives the state of memory at a loop's header a name of its own. A trap
//! on a constant never fires. Cranelift takes it to observe all of memory, and only then removes it.
//! A sequence point without tags makes no machine code, and Cranelift knows nothing of memory after it.

use crate::analysis::safety::oversights::{Oversights, starts_with_store};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, TrapCode, types};

/// The most instructions that go in front of one access.
pub(crate) const MAX_SHIELD_GROWTH: usize = 2;

/// The instructions that [`shield`] adds, but for each `nop`.
pub(crate) fn shield_growth(oversights: &Oversights) -> usize {
    MAX_SHIELD_GROWTH * oversights.overwriters.len() + oversights.atomics.len()
}

pub(crate) fn shield(func: &mut Function, oversights: &Oversights) {
    let mut cursor = FuncCursor::new(func);
    for &store in &oversights.overwriters {
        cursor.goto_inst(store);
        let one = cursor.ins().iconst(types::I8, 1);
        cursor.ins().trapz(one, TrapCode::INTEGER_OVERFLOW);
    }
    for &atomic in &oversights.atomics {
        cursor.goto_inst(atomic);
        cursor.ins().sequence_point();
    }
    for &header in &oversights.headers {
        if starts_with_store(cursor.func, header) {
            cursor.goto_first_insertion_point(header);
            cursor.ins().nop();
        }
    }
}
