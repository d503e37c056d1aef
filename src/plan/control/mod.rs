//! Plans edits of a loop's branches.

pub(crate) mod flatten;
pub(crate) mod if_convert;
pub(crate) mod layout;
pub(crate) mod rotate;
pub(crate) mod thread;
pub(crate) mod unroll;
pub(crate) mod unswitch;
