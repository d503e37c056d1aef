//! Reads a function and never changes it.

pub(crate) mod purity;
pub mod relation;
mod summary;

pub use summary::{ChunkSummary, InductionVariable, LoopSummary, TripCount, ValueSummary, analyze};
