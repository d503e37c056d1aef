//! What stops changing in a loop, and when.

pub(crate) mod chunks;
pub(crate) mod degrees;
pub(crate) mod first_iteration;
pub(crate) mod invariants;
pub(crate) mod polls;
