//! Plans vector loops.

pub(crate) mod vectorize;
