//! Hoisting: moves invariant instructions to the preheader.
//!
//! # Safety argument
//!
//! A hoisted instruction has degree 1 and reads only values that are available in the preheader,
//! so it gives there what it gave in every iteration. It remains to show that it may run there.
//!
//! - A pure instruction, or a `notrap can_move` load, is harmless anywhere.
//! - Any other `notrap` load may rely on an earlier check. It moves only if the first iteration
//!   reaches it on every path, passing nothing that could exit, trap or spin, or if it reads
//!   the `vmctx` and the embedder vouches for that.
//! - An instruction that may itself trap or spin needs that too, and also that no effect comes
//!   before it. Such instructions keep their order, so the first one to stop is the same.
//!
//! A *repeat* does the same as a hoisted instruction on the same operands and the same memory. The
//! hoisted one has completed, so the repeat would too, and is deleted.

use super::editor::Editor;
use super::prune::resolve_operands;
use crate::analysis::facts::Facts;
use crate::plan::edits::{Hoist, LoopShape};
use cranelift_codegen::ir::Inst;

pub(super) fn apply(editor: &mut Editor, facts: &Facts, shape: &LoopShape, hoist: &Hoist) {
    for &(repeat, original) in &hoist.repeats {
        editor.func.dfg.replace_with_aliases(repeat, original);
        editor.func.layout.remove_inst(repeat);
    }
    move_in_front(editor, facts, shape, &hoist.insts);
}

/// Moves instructions to the end of the preheader, in order.
pub(super) fn move_in_front(editor: &mut Editor, facts: &Facts, shape: &LoopShape, insts: &[Inst]) {
    for &inst in insts {
        let jump = editor.entry(shape.header()).branch;
        let func = &mut *editor.func;
        resolve_operands(func, facts, inst);
        func.layout.remove_inst(inst);
        func.layout.insert_inst(inst, jump);
    }
}
