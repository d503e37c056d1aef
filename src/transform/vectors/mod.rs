//! Builds vector loops.

mod lanes;
pub(crate) mod vectorize;
