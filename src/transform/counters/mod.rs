//! Edits induction variables.

pub(crate) mod replace_test;
pub(crate) mod strength_reduce;
