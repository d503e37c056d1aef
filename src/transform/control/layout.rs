//! Layout: puts an exit first in its `brif`, and its arguments in a block of their own, so that
//! the loop's body follows the test in the machine code.
//!
//! # Safety argument
//!
//! The branch swaps its two targets and tests the opposite condition. The opposite of a float
//! comparison is taken from its result, as not every target has all of the inverse conditions.

use crate::analysis::control::exits::ExitTest;
use crate::analysis::ir::inspect::comparison;
use crate::edit::editor::Editor;
use crate::edit::emit;
use cranelift_codegen::ir::condcodes::CondCode;
use cranelift_codegen::ir::{Inst, InstBuilder, InstructionData};

pub(crate) fn apply(editor: &mut Editor, test: &ExitTest) {
    if test
        .leave
        .call(editor.func)
        .len(&editor.func.dfg.value_lists)
        > 0
    {
        editor.split_edge(test.leave);
    }
    if test.leave.index == 1 {
        turn_round(editor, test.branch());
    }
}

fn turn_round(editor: &mut Editor, branch: Inst) {
    let mut cursor = editor.before(branch);
    let dfg = &cursor.func.dfg;
    let (cond, left, right) = comparison(cursor.func, dfg.inst_args(branch)[0], |value| {
        dfg.resolve_aliases(value)
    });
    let ty = dfg.value_type(left);
    let right = right.unwrap_or_else(|| emit::int(&mut cursor, ty, 0));
    let opposite = cursor.ins().icmp(cond.complement(), left, right);
    if let InstructionData::Brif { arg, blocks, .. } = &mut editor.func.dfg.insts[branch] {
        *arg = opposite;
        blocks.swap(0, 1);
    }
}
