//! Unrolling: runs groups of iterations without their exit tests, ahead of the original loop.
//!
//! ```text
//! loop { B; exit if i >= n }   =>   B; exit if i >= n
//!                                   while 4 more tests will pass { B; B; B; B }
//!                                   loop { B; exit if i >= n }
//! ```
//!
//! The first iteration goes ahead of the checks, so a loop that ends there pays nothing for them.
//!
//! # Safety argument
//!
//! The counter moves towards an invariant bound by a constant step. Once its first test has passed,
//! so does every test made before it gets to the bound, and it cannot wrap on the way. The unrolled
//! loop runs the whole groups among those iterations, and so leaves out only tests that would have
//! passed. Every other exit is kept in every copy, and the original loop, with the real test, runs
//! the rest.
//!
//! A fast loop runs a whole number of groups, and so needs neither the checks nor a remainder.

use crate::analysis::control::exits::ExitTest;
use crate::analysis::control::flow::Edge;
use crate::analysis::ir::inspect::terminator;
use crate::edit::calls::{always_take, clone_call, retarget, update_call};
use crate::edit::copier::Replica;
use crate::edit::editor::Editor;
use crate::edit::emit::{self, Span};
use crate::plan::edits::{LoopShape, Unroll};
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, unroll: &Unroll) {
    if unroll.is_exact {
        return apply_in_place(editor, shape, unroll);
    }
    let header = shape.header();
    let entry = editor.entry(header);
    let exit = &unroll.exit;
    let copies: Vec<Replica> = (0..=unroll.factor)
        .map(|_| editor.copy_blocks(&shape.blocks, |_| false))
        .collect();
    copies
        .iter()
        .for_each(|copy| editor.define_all(copy, entry.from));
    let unrolled = copies[1].block(header);
    let remainder = editor.forwarding_block(header);
    let check = editor.forwarding_block(unrolled);
    let end = enter_if_long_enough(editor, entry, unroll, check, remainder);
    retarget(editor.func, entry, copies[0].block(header));

    for (index, copy) in copies.iter().enumerate() {
        let Some((stay, leave)) = copy.edge(exit.test.stay).zip(copy.edge(exit.test.leave)) else {
            continue;
        };
        match copies.get(index + 1) {
            Some(_) if index == 0 => retarget(editor.func, stay, check),
            Some(next) => {
                retarget(editor.func, stay, next.block(header));
                always_take(editor.func, stay);
            }
            None => {
                // An order, where there is one: Cranelift turns `i + 4 != end` into a test of `i`,
                // which then needs a move on the back edge.
                let test = ExitTest { stay, leave };
                let cond = exit.cond.without_equal();
                emit::stay_while(
                    &mut editor.before(test.branch()),
                    test,
                    cond,
                    copy.value(exit.counter),
                    end,
                );
                let onward = clone_call(editor.func, stay);
                update_call(editor.func, leave, |call, _| *call = onward);
                retarget(editor.func, leave, remainder);
                retarget(editor.func, stay, unrolled);
            }
        }
    }
}

/// Puts the copies inside the loop, in front of the original body and its test.
fn apply_in_place(editor: &mut Editor, shape: &LoopShape, unroll: &Unroll) {
    let (header, stay) = (shape.header(), unroll.exit.test.stay);
    let entry = editor.entry(header);
    let copies: Vec<Replica> = (1..unroll.factor)
        .map(|_| editor.copy_blocks(&shape.blocks, |_| false))
        .collect();
    for (index, copy) in copies.iter().enumerate() {
        editor.define_all(copy, entry.from);
        if let Some(stay) = copy.edge(stay) {
            retarget(
                editor.func,
                stay,
                copies
                    .get(index + 1)
                    .map_or(header, |next| next.block(header)),
            );
            always_take(editor.func, stay);
        }
    }
    [entry, stay]
        .into_iter()
        .for_each(|edge| retarget(editor.func, edge, copies[0].block(header)));
}

/// Makes `check`, which so far only jumps to the unrolled loop, skip it if no whole group is left.
/// Returns the counter of the last unrolled test.
fn enter_if_long_enough(
    editor: &mut Editor,
    entry: Edge,
    unroll: &Unroll,
    check: Block,
    remainder: Block,
) -> Value {
    let exit = &unroll.exit;
    let jump = terminator(editor.func, check);
    let args = editor.passing_on(check);
    let (_, preheader) = editor.split_block(jump);

    // The counter can travel `room` and still pass its test.
    let margin = i128::from(!exit.is_inclusive());
    let mut cursor = editor.at_end(check);
    let span = Span::new(&mut cursor, exit, entry);
    let room = emit::offset(&mut cursor, span.distance, -margin);
    let group = emit::int(
        &mut cursor,
        exit.bound.ty,
        exit.step.abs() * i128::from(unroll.factor),
    );
    let is_long = cursor
        .ins()
        .icmp(IntCC::UnsignedGreaterThanOrEqual, room, group);
    cursor.ins().brif(is_long, preheader, &[], remainder, &args);

    let mut cursor = editor.before(jump);
    let left_over = cursor.ins().urem(room, group);
    let short_of_bound = emit::offset(&mut cursor, left_over, margin);
    if exit.step > 0 {
        cursor.ins().isub(span.bound, short_of_bound)
    } else {
        cursor.ins().iadd(span.bound, short_of_bound)
    }
}
