//! Converts between what an access has in a register and what it has in memory.

use crate::edit::editor::Editor;
use crate::edit::emit;
use cranelift_codegen::ir::{Inst, InstBuilder, Opcode, Type, Value};

/// The bytes that an access loads or stores, as a value of type `ty` computed in front of `next`.
pub(super) fn of(editor: &mut Editor, access: Inst, ty: Type, next: Inst) -> Value {
    let dfg = &editor.func.dfg;
    let value = dfg
        .inst_results(access)
        .first()
        .copied()
        .unwrap_or_else(|| dfg.inst_args(access)[0]);
    emit::resize(&mut editor.before(next), value, ty)
}

/// Makes a load give `contents`, extended as it would have extended them.
pub(super) fn replace_load(editor: &mut Editor, load: Inst, contents: Value) {
    let dfg = &editor.func.dfg;
    let ty = dfg.value_type(dfg.first_result(load));
    match dfg.insts[load].opcode() {
        _ if ty == dfg.value_type(contents) => editor.replace_inst(load, contents),
        Opcode::Sload8 | Opcode::Sload16 | Opcode::Sload32 => {
            _ = editor.func.replace(load).sextend(ty, contents)
        }
        _ => _ = editor.func.replace(load).uextend(ty, contents),
    }
}
