//! What Cranelift or the processor would make of an edit that is right in itself.

pub(crate) mod hazards;
pub(crate) mod late_invariants;
mod loose_loads;
pub(crate) mod lowering;
pub(crate) mod oversights;
pub(crate) mod speculation;
