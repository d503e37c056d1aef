//! Plans how settled code leaves a loop.

pub(crate) mod guard;
pub(crate) mod hoist;
pub(crate) mod peel;
pub(crate) mod reassociate;
pub(crate) mod unsettled;
