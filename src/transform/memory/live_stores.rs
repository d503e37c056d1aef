//! Keeps Cranelift from deleting a live store, where an edit has taken away what hid its oversight.
//!
//! # Safety argument
//!
//! A `nop` does nothing, and gives the state of memory at a loop's header a name of its own. A trap
//! on a constant never fires. Cranelift takes it to observe all of memory, and only then removes it.

use crate::analysis::safety::live_stores::{Oversights, starts_with_store};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, TrapCode, types};

/// The instructions that go in front of an overwriter.
pub(crate) const OVERWRITER_GROWTH: usize = 2;

pub(crate) fn shield(func: &mut Function, oversights: &Oversights) {
    let mut cursor = FuncCursor::new(func);
    for &store in &oversights.overwriters {
        cursor.goto_inst(store);
        let one = cursor.ins().iconst(types::I8, 1);
        cursor.ins().trapz(one, TrapCode::INTEGER_OVERFLOW);
    }
    for &header in &oversights.headers {
        if starts_with_store(cursor.func, header) {
            cursor.goto_first_insertion_point(header);
            cursor.ins().nop();
        }
    }
}
