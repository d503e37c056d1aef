//! Unrolling: runs groups of iterations without their exit tests, ahead of the original loop.
//!
//! ```text
//! loop { B; exit if i >= n }   =>   while 4 more tests will pass { B; B; B; B }
//!                                   loop { B; exit if i >= n }
//! ```
//!
//! # Safety argument
//!
//! The counter moves towards an invariant bound by a constant step. If its first test passes, then
//! so does every test made while it is short of the bound, and it cannot wrap before it gets there.
//! So at least distance / step tests pass. The unrolled loop runs the whole groups among those
//! iterations, and leaves out only tests that would have passed. It ends on equality, which cannot
//! come early, since the counter covers less than its type's range. Every other exit is kept in
//! every copy, and the original loop, with the real test, runs the rest.

use super::copier::Replica;
use super::editor::{Editor, always_take, clone_call, retarget, update_call};
use super::emit::{self, Span};
use crate::analysis::flow::Edge;
use crate::analysis::trips::{CountedExit, ExitTest};
use crate::plan::edits::{LoopShape, Unroll};
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, BlockCall, InstBuilder, Value};

pub(super) fn apply(editor: &mut Editor, shape: &LoopShape, unroll: &Unroll) {
    let header = shape.header();
    let entry = editor.entry(header);
    let exit = &unroll.exit;
    let copies: Vec<Replica> = (0..unroll.factor)
        .map(|_| editor.copy_blocks(&shape.blocks, |_| false))
        .collect();
    copies
        .iter()
        .for_each(|copy| editor.define_all(copy, entry.from));
    let unrolled = copies[0].block(header);
    let remainder = editor.forwarding_block(header);
    let end = enter_if_long_enough(editor, entry, unroll, unrolled, remainder);

    for (index, copy) in copies.iter().enumerate() {
        let Some((stay, leave)) = copy.edge(exit.test.stay).zip(copy.edge(exit.test.leave)) else {
            continue;
        };
        match copies.get(index + 1) {
            Some(next) => {
                retarget(editor.func, stay, next.block(header));
                always_take(editor.func, stay);
            }
            None => close_loop(
                editor,
                ExitTest { stay, leave },
                (copy.value(exit.counter), end),
                unrolled,
                remainder,
            ),
        }
    }
}

/// Replaces the loop's entry with the checks, and returns the counter of the last unrolled test.
fn enter_if_long_enough(
    editor: &mut Editor,
    entry: Edge,
    unroll: &Unroll,
    unrolled: Block,
    remainder: Block,
) -> Value {
    let CountedExit {
        step, cond, bound, ..
    } = &unroll.exit;
    let group = step.abs() * i128::from(unroll.factor);
    let args: Vec<_> = entry
        .call(editor.func)
        .args(&editor.func.dfg.value_lists)
        .collect();
    let [check, preheader] = [(); 2].map(|()| editor.block_before(unrolled));

    // The cheaper check comes first, as it is the one that short loops fail.
    let mut cursor = editor.before(entry.branch);
    let span = Span::new(&mut cursor, &unroll.exit, entry);
    let group_size = emit::int(&mut cursor, bound.ty, group);
    let is_short = cursor
        .ins()
        .icmp(IntCC::UnsignedLessThan, span.distance, group_size);
    editor
        .func
        .replace(entry.branch)
        .brif(is_short, remainder, &args, check, &[]);

    let mut cursor = editor.at_end(check);
    let passes = cursor.ins().icmp(*cond, span.start, span.bound);
    cursor.ins().brif(passes, preheader, &[], remainder, &args);

    let mut cursor = editor.at_end(preheader);
    let left_over = cursor.ins().urem(span.distance, group_size);
    let stop = if *step > 0 {
        cursor.ins().isub(span.bound, left_over)
    } else {
        cursor.ins().iadd(span.bound, left_over)
    };
    let end = emit::offset(&mut cursor, stop, -step);
    cursor.ins().jump(unrolled, &args);
    end
}

/// Makes the last copy's test go round the unrolled loop until `counter` equals `end`.
fn close_loop(
    editor: &mut Editor,
    test: ExitTest,
    (counter, end): (Value, Value),
    unrolled: Block,
    remainder: Block,
) {
    emit::count_until(&mut editor.before(test.branch()), test, counter, end);
    let onward: BlockCall = clone_call(editor.func, test.stay);
    update_call(editor.func, test.leave, |call, _| *call = onward);
    retarget(editor.func, test.leave, remainder);
    retarget(editor.func, test.stay, unrolled);
}
