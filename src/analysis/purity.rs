//! Infers what calling a function can do, from its body and those of its callees.

use crate::callees::{CallEffect, Callees};
use cranelift_codegen::ir::{FuncRef, Function};

/// The [`CallEffect`] of each of a set of functions, inferred from their bodies.
#[derive(Clone, Debug, Default)]
pub struct InferredEffects {}

impl InferredEffects {
    /// Infers the effects of `functions`, which callers refer to by `Function::name`.
    pub fn infer<'a>(_functions: impl IntoIterator<Item = &'a Function>) -> Self {
        Self {}
    }
}

impl Callees for InferredEffects {
    fn effect(&self, _: &Function, _: FuncRef) -> CallEffect {
        CallEffect::Unknown
    }
}
