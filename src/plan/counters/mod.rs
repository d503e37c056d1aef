//! Plans edits of induction variables.

pub(crate) mod expose;
pub(crate) mod replace_test;
pub(crate) mod strength_reduce;
pub(crate) mod widen;
