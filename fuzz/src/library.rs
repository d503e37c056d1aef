//! The functions that cases call.

use cranelift_codegen::ir::{ExternalName, Function, InstructionData, UserFuncName};
use lqicm_clif::InferredEffects;
use std::sync::LazyLock;

pub(crate) static FUNCTIONS: LazyLock<Vec<Function>> = LazyLock::new(|| {
    cranelift_reader::parse_functions(include_str!("library.clif")).expect("the library parses")
});

/// What the pass infers about [`FUNCTIONS`]. Nothing here says what it ought to infer: a wrong
/// answer shows as a miscompile.
pub(crate) static EFFECTS: LazyLock<InferredEffects> =
    LazyLock::new(|| InferredEffects::infer(FUNCTIONS.iter()).with_bodies(FUNCTIONS.iter()));

/// The position in [`FUNCTIONS`] of the function with this name.
pub(crate) fn index_of(name: &ExternalName) -> Option<usize> {
    FUNCTIONS.iter().position(|func| match (&func.name, name) {
        (UserFuncName::Testcase(defined), ExternalName::TestCase(wanted)) => defined == wanted,
        _ => false,
    })
}

pub(crate) fn find(name: &ExternalName) -> Option<&'static Function> {
    index_of(name).map(|index| &FUNCTIONS[index])
}

/// The functions that `func` may end up in.
pub(crate) fn reachable_from(func: &Function) -> Vec<&'static Function> {
    let mut found: Vec<&'static Function> = Vec::new();
    let mut pending = vec![func];
    while let Some(caller) = pending.pop() {
        for inst in crate::instructions(caller) {
            if let InstructionData::Call { func_ref, .. }
            | InstructionData::TryCall { func_ref, .. }
            | InstructionData::FuncAddr { func_ref, .. } = caller.dfg.insts[inst]
                && let Some(callee) = find(&caller.dfg.ext_funcs[func_ref].name)
                && found.iter().all(|known| known.name != callee.name)
            {
                found.push(callee);
                pending.push(callee);
            }
        }
    }
    found
}
