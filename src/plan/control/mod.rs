//! Plans edits of a loop's branches.

pub(crate) mod layout;
pub(crate) mod rotate;
pub(crate) mod unroll;
pub(crate) mod unswitch;
