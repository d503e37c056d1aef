//! Reassociation: combines the invariant operands of a chain in front of the loop.
//!
//! ```text
//! loop { s = ((s + a) + x) + b }      =>      t = a + b; loop { s = (t + x) + s }
//! ```
//!
//! # Safety argument
//!
//! Wrapping integer addition and multiplication and the bitwise operations are associative and
//! commutative, and cannot trap. Floats are never regrouped.

use crate::edit::editor::Editor;
use crate::plan::edits::{LoopShape, Operand, Regrouping};
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::{InstBuilder, Opcode, Value};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, chains: &[Regrouping]) {
    let jump = editor.entry(shape.header()).branch;
    for Regrouping {
        root,
        opcode,
        invariant,
        varying,
    } in chains
    {
        let mut cursor = editor.before(jump);
        let first = invariant[0];
        let start = if first.negated {
            cursor.ins().ineg(first.value)
        } else {
            first.value
        };
        let combined = fold(&mut cursor, *opcode, start, &invariant[1..]);
        let result = fold(&mut editor.before(*root), *opcode, combined, varying);
        editor.replace_value(editor.func.dfg.first_result(*root), result);
    }
}

fn fold(cursor: &mut FuncCursor, opcode: Opcode, start: Value, operands: &[Operand]) -> Value {
    let ty = cursor.func.dfg.value_type(start);
    operands.iter().fold(start, |left, right| {
        let opcode = if right.negated { Opcode::Isub } else { opcode };
        let (inst, dfg) = cursor.ins().Binary(opcode, ty, left, right.value);
        dfg.first_result(inst)
    })
}
