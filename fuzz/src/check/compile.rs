//! Checks that what compiled before compiles after, on every back end.

use super::{Check, Failure, planned_for};
use crate::{Case, backends, instructions};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Function, InstBuilder, Opcode};

/// Returns the back ends that compile the output.
pub(super) fn still_compiles(case: &Case) -> Result<Vec<&'static str>, Failure> {
    let mut names = Vec::new();
    for backend in &*backends::ALL {
        let input_compiles = || {
            let is_ok = |func: &Function| backend.compile(func).is_ok();
            is_ok(&case.func) && is_ok(&with_unknown_conditions(&case.func))
        };
        match planned_for(case, &*backend.isa)?.map(|output| backend.compile(&output)) {
            Some(Ok(())) => names.push(backend.name.as_str()),
            Some(Err(error)) if input_compiles() => {
                return Err(Check::Compile.failure(format!("{}: {error}", backend.name)));
            }
            _ => {}
        }
    }
    Ok(names)
}

/// `func` with no branch that Cranelift can fold. An input does not count as compiling merely
/// because the instruction that its back end lacks is in a block that turns out to be dead.
fn with_unknown_conditions(func: &Function) -> Function {
    use Opcode::*;
    let mut opaque = func.clone();
    for inst in instructions(func) {
        if matches!(
            func.dfg.insts[inst].opcode(),
            Brif | BrTable | Trapz | Trapnz
        ) {
            let mut cursor = FuncCursor::new(&mut opaque).at_inst(inst);
            let condition = func.dfg.inst_args(inst)[0];
            let unknown = cursor.ins().get_stack_pointer(I64);
            let unknown = cursor.ins().ireduce(I32, unknown);
            let other = cursor.ins().ineg(unknown);
            let chosen = cursor.ins().select(condition, unknown, other);
            opaque.dfg.inst_args_mut(inst)[0] = chosen;
        }
    }
    opaque
}
