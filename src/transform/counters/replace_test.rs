//! Test replacement: moves the exit test from a counter to a pointer, so that the counter dies.
//!
//! ```text
//! loop { use(p); p += 8; i += 1; exit if i >= n }   =>   loop { use(p); p += 8; exit if p == end }
//! ```
//!
//! "Pointer" means any other header parameter with a constant step.
//!
//! # Safety argument
//!
//! The old test runs once per iteration, and its counter steps by one towards a strict bound, so
//! it passes exactly B times, where B is known on entry. The new test passes until the pointer
//! equals its value in iteration B. That is the same, unless the pointer has that value earlier,
//! which takes a whole period of 2ⁿ / gcd(step, 2ⁿ) steps. The planner shows one of two things:
//!
//! - B is below the period, because it is a constant or the counter's type is narrow enough.
//! - Every iteration accesses memory through the pointer. The loop then faults before it has swept
//!   2⁶² bytes, so B is capped at that many steps, which is below the period.
//!
//! Code after the loop gets the counter from the number of steps taken: B at the counted exit, and
//! the pointer's progress divided by its step at any other.

use crate::analysis::control::flow::Edge;
use crate::analysis::counters::trips::CountedExit;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{LoopShape, NewTest};
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, new: &NewTest) {
    let entry = editor.entry(shape.header());
    let test = new.exit.test;
    let (pointer, step) = new.pointer;
    // On the back edge, testing the next pointer lets the two share a register.
    let lead = if test.stay.to == shape.header() {
        step
    } else {
        0
    };

    let mut cursor = editor.before(entry.branch);
    let trips = trips(&mut cursor, new, entry);
    let first = emit::on_entry(cursor.func, pointer, entry);
    let ty = cursor.func.dfg.value_type(pointer);
    let steps = emit::resize(&mut cursor, trips, ty);
    let span = emit::scale(&mut cursor, steps, step);
    let last = cursor.ins().iadd(first, span);
    let end = emit::offset(&mut cursor, last, lead);

    let mut cursor = editor.before(test.branch());
    let tested = emit::offset(&mut cursor, pointer, lead);
    emit::stay_while(&mut cursor, test, IntCC::NotEqual, tested, end);

    for &exit in shape.exits.iter().filter(|_| !new.escaping.is_empty()) {
        recover_counter(
            editor,
            new,
            entry,
            exit,
            (exit == test.leave).then_some(trips),
        );
    }
}

/// The number of times that the old test passes.
fn trips(cursor: &mut FuncCursor, new: &NewTest, entry: Edge) -> Value {
    let CountedExit { cond, bound, .. } = &new.exit;
    let span = emit::Span::new(cursor, &new.exit, entry);
    let mut trips = span.distance;
    if *cond != IntCC::NotEqual {
        let passes = cursor.ins().icmp(*cond, span.start, span.bound);
        let zero = emit::int(cursor, bound.ty, 0);
        trips = cursor.ins().select(passes, trips, zero);
    }
    if let Some(limit) = new.trip_limit {
        let limit = emit::int(cursor, bound.ty, limit);
        trips = cursor.ins().umin(trips, limit);
    }
    trips
}

/// Defines the escaping values anew on one exit.
fn recover_counter(
    editor: &mut Editor,
    new: &NewTest,
    entry: Edge,
    exit: Edge,
    known_trips: Option<Value>,
) {
    let block = editor.split_edge(exit);
    let mut cursor = editor.at_start(block);
    let trips = known_trips.unwrap_or_else(|| {
        let (pointer, step) = new.pointer;
        let first = emit::on_entry(cursor.func, pointer, entry);
        let progress = if step > 0 {
            cursor.ins().isub(pointer, first)
        } else {
            cursor.ins().isub(first, pointer)
        };
        cursor
            .ins()
            .ushr_imm_u(progress, i64::from(step.trailing_zeros()))
    });
    let (counter, step) = new.counter;
    let first = emit::on_entry(cursor.func, counter, entry);
    let ty = cursor.func.dfg.value_type(counter);
    let trips = emit::resize(&mut cursor, trips, ty);
    let progress = emit::scale(&mut cursor, trips, step);
    let recovered = cursor.ins().iadd(first, progress);

    let mut definitions = alloc::vec::Vec::new();
    for (name, formula) in &new.escaping {
        let value = emit::poly(&mut cursor, formula, |_, atom| {
            if atom == counter { recovered } else { atom }
        });
        definitions.push((*name, value));
    }
    for (name, value) in definitions {
        editor.variables.define(name, value, entry.from);
    }
}
