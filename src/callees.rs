//! What the embedder knows about the functions that a function calls.

use cranelift_codegen::ir::{FuncRef, Function};

/// What a call can do besides computing its results.
///
/// A callee of any kind may trap or never return. The pass never runs a call that the original
/// would have skipped, and drops one only after the same call has completed on the same inputs.
/// So only the paths that return count: one that reports an error and then traps may do anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum CallEffect {
    /// The outcome depends on the arguments alone, and no memory outside the callee's own frame
    /// is touched.
    Pure,
    /// The outcome depends on the arguments and on memory, and nothing outside the callee's own
    /// frame is written.
    ReadOnly,
    /// Anything may happen.
    Unknown,
}

/// Tells the pass the [`CallEffect`] of direct calls. A closure with the signature of
/// [`effect`](Self::effect) will do, and so will [`InferredEffects`](crate::InferredEffects).
///
/// The pass takes the answer on trust: a wrong one changes what the program does.
/// Cranelift's arithmetic libcalls, such as `CeilF64` and `FmaF32`, are pure whatever the answer.
pub trait Callees {
    /// The effect of calling `callee`, which is declared in `caller`.
    fn effect(&self, caller: &Function, callee: FuncRef) -> CallEffect;

    /// The body of a [`ReadOnly`](CallEffect::ReadOnly) callee, if the pass may copy it into the
    /// caller to watch what it reads. A trap in the copy has the source location of the call.
    fn body(&self, _caller: &Function, _callee: FuncRef) -> Option<&Function> {
        None
    }
}

impl<F: Fn(&Function, FuncRef) -> CallEffect> Callees for F {
    fn effect(&self, caller: &Function, callee: FuncRef) -> CallEffect {
        self(caller, callee)
    }
}

/// Knows nothing: it answers [`CallEffect::Unknown`] for every call.
#[derive(Clone, Copy, Debug, Default)]
pub struct UnknownCallees;

impl Callees for UnknownCallees {
    fn effect(&self, _: &Function, _: FuncRef) -> CallEffect {
        CallEffect::Unknown
    }
}
