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
//! - A store needs all that, and that no read comes before it. It has degree 1 only if nothing
//!   else in the loop may write there, so each later execution wrote what was there already.
//!
//! A *repeat* does the same as a hoisted instruction on the same operands and the same memory. The
//! hoisted one has completed, so the repeat would too, and is deleted.

use crate::analysis::values::code::Structure;
use crate::edit::editor::Editor;
use crate::edit::prune::resolve_operands;
use crate::plan::edits::{Hoist, LoopShape};
use cranelift_codegen::ir::Inst;

pub(crate) fn apply(editor: &mut Editor, structure: &Structure, shape: &LoopShape, hoist: &Hoist) {
    for &(repeat, original) in &hoist.repeats {
        editor.func.dfg.replace_with_aliases(repeat, original);
        editor.func.layout.remove_inst(repeat);
    }
    move_in_front(editor, structure, shape, &hoist.insts);
}

/// Moves instructions to the end of the preheader, in order.
pub(crate) fn move_in_front(
    editor: &mut Editor,
    structure: &Structure,
    shape: &LoopShape,
    insts: &[Inst],
) {
    for &inst in insts {
        let jump = editor.entry(shape.header()).branch;
        let func = &mut *editor.func;
        resolve_operands(func, structure, inst);
        func.layout.remove_inst(inst);
        func.layout.insert_inst(inst, jump);
    }
}
