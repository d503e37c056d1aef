//! Guarding: runs a settled chunk once, and reuses its results from then on.
//!
//! ```text
//! loop { if c { x = heavy(y) } }   =>   loop { if c { if !done { x = heavy(y); done = true } } }
//! ```
//!
//! # Safety argument
//!
//! The chunk stays where it is, so it runs only where the original would have. `done` is false on
//! each entry to the scope, the outermost loop that the chunk settles in. It becomes true when the
//! chunk completes in an iteration of that loop no earlier than the chunk's degree. Every later
//! execution has the same inputs, memory included, so it would complete too, with the same results
//! and by the same exit. SSA repair carries those round the loops.
//!
//! The instructions of a run are gathered where its first one stands. They pass only pure
//! instructions that do not settle, so they read none of those.

use crate::analysis::ir::inspect::terminator;
use crate::edit::calls::clone_call;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{Guard, GuardedChunk, InnerLoop};
use crate::transform::motion::replay::ExitChoice;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, Inst, InstBuilder, Value, types};

pub(crate) fn prepare_entrances(editor: &mut Editor, guards: &[Guard]) {
    for guard in guards {
        editor.prepare_entrance(&guard.scope);
        if let GuardedChunk::Loop(inner) = &guard.chunk {
            editor.prepare_entrance(&inner.entrance);
        }
    }
}

pub(crate) fn apply(editor: &mut Editor, guard: &Guard) {
    let birth = editor.entry(guard.scope.header).from;
    add_flag(editor, guard, birth);
}

/// Returns the flag, a variable that is true while the chunk is skipped.
pub(crate) fn add_flag(editor: &mut Editor, guard: &Guard, birth: Block) -> Value {
    let done = editor.variables.create(editor.func, types::I8, birth);
    let completions = match &guard.chunk {
        GuardedChunk::Run(insts) => guard_run(editor, insts, done, birth),
        GuardedChunk::Loop(inner) => guard_loop(editor, inner, done, birth),
    };
    let iteration = (guard.degree > 1).then(|| count_iterations(editor, guard, birth));
    for block in completions {
        let jump = terminator(editor.func, block);
        let mut cursor = editor.before(jump);
        let has_settled = match iteration {
            Some((iteration, degree)) => cursor.ins().icmp(IntCC::Equal, iteration, degree),
            None => cursor.ins().iconst(types::I8, 1),
        };
        editor.variables.define(done, has_settled, birth);
    }
    done
}

/// Returns the number of the scope's iteration, which stops at the degree, and the degree.
fn count_iterations(editor: &mut Editor, guard: &Guard, birth: Block) -> (Value, Value) {
    let count = editor.variables.create(editor.func, types::I32, birth);
    let mut cursor = editor.at_start(guard.scope.header);
    let degree = emit::int(&mut cursor, types::I32, guard.degree.into());
    let next = emit::offset(&mut cursor, count, 1);
    let iteration = cursor.ins().umin(next, degree);
    editor.variables.define(count, iteration, birth);
    (iteration, degree)
}

/// Returns the block that the chunk completes in.
fn guard_run(editor: &mut Editor, insts: &[Inst], done: Value, birth: Block) -> Vec<Block> {
    let (test, rest) = editor.split_block(insts[0]);
    let run = editor.block_after(test);
    for &inst in insts {
        editor.func.layout.remove_inst(inst);
        editor.func.layout.append_inst(inst, run);
    }
    editor.at_end(run).ins().jump(rest, &[]);
    editor.at_end(test).ins().brif(done, rest, &[], run, &[]);
    declare_values(editor, run, birth);
    alloc::vec![run]
}

/// Returns the blocks that the chunk completes in.
fn guard_loop(editor: &mut Editor, inner: &InnerLoop, done: Value, birth: Block) -> Vec<Block> {
    let (test, run) = editor.split_block(editor.entry(inner.entrance.header).branch);
    let skip = editor.block_after(test);
    editor.at_end(test).ins().brif(done, skip, &[], run, &[]);

    let choice = ExitChoice::new(editor, &inner.exits, birth);
    let exits: Vec<_> = inner
        .exits
        .iter()
        .map(|&exit| clone_call(editor.func, exit))
        .collect();
    choice.replay(editor, skip, &exits);
    inner
        .blocks
        .iter()
        .for_each(|&block| declare_values(editor, block, birth));
    inner
        .exits
        .iter()
        .enumerate()
        .map(|(position, &exit)| choice.record(editor, position, exit))
        .collect()
}

fn declare_values(editor: &mut Editor, block: Block, birth: Block) {
    let func = &*editor.func;
    let results = func
        .layout
        .block_insts(block)
        .flat_map(|inst| func.dfg.inst_results(inst));
    for &value in func.dfg.block_params(block).iter().chain(results) {
        editor.variables.declare(value, birth);
    }
}
