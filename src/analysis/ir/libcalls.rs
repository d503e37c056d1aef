//! What is known of Cranelift's own library functions, whoever supplies them.

use crate::callees::CallEffect;
use cranelift_codegen::ir::{AbiParam, ExternalName, FuncRef, Function, LibCall, types};

/// `Pure` for a libcall that stands in for an arithmetic instruction, and otherwise `Unknown`.
pub(crate) fn effect(caller: &Function, callee: FuncRef) -> CallEffect {
    use LibCall::*;
    let Some(data) = caller.dfg.ext_funcs.get(callee) else {
        return CallEffect::Unknown;
    };
    let ExternalName::LibCall(libcall) = data.name else {
        return CallEffect::Unknown;
    };
    let (ty, arity) = match libcall {
        CeilF32 | FloorF32 | TruncF32 | NearestF32 => (types::F32, 1),
        CeilF64 | FloorF64 | TruncF64 | NearestF64 => (types::F64, 1),
        FmaF32 => (types::F32, 3),
        FmaF64 => (types::F64, 3),
        X86Pshufb => (types::I8X16, 2),
        _ => return CallEffect::Unknown,
    };
    // Under another signature the callee would read registers that the call does not set.
    let signature = &caller.dfg.signatures[data.signature];
    let operands = [AbiParam::new(ty); 3];
    if signature.params == operands[..arity] && signature.returns == operands[..1] {
        CallEffect::Pure
    } else {
        CallEffect::Unknown
    }
}
