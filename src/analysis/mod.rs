//! Reads a function and never changes it.
//!
//! Each folder imports only from those listed before it: `ir`, `control`, `values`, `counters`,
//! `memory`, `facts`, `vectors`, `safety`, `view`, `motion`, and then `offered`, `purity` and `summary`.

pub(crate) mod control;
pub(crate) mod counters;
pub(crate) mod facts;
pub(crate) mod ir;
pub(crate) mod memory;
pub(crate) mod motion;
pub(crate) mod offered;
pub(crate) mod purity;
pub mod relation;
pub(crate) mod safety;
mod summary;
pub(crate) mod values;
pub(crate) mod vectors;
pub(crate) mod view;

pub use summary::collect::analyze;
pub use summary::types::{ChunkSummary, InductionVariable, LoopSummary, TripCount, ValueSummary};
