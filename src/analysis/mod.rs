//! Reads a function and never changes it.

pub(crate) mod purity;
mod summary;

pub use summary::{ChunkSummary, InductionVariable, LoopSummary, TripCount, ValueSummary, analyze};
