//! The public face of the analysis.

pub(crate) mod collect;
pub(crate) mod types;
