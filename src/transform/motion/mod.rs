//! Takes settled code out of a loop.

pub(crate) mod guard;
pub(crate) mod hoist;
pub(crate) mod peel;
pub(crate) mod reassociate;
mod replay;
