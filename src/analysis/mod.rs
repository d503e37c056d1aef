//! Reads a function and never changes it.

pub(crate) mod access;
pub(crate) mod body;
pub(crate) mod census;
mod choosers;
pub(crate) mod chunks;
pub(crate) mod copies;
pub(crate) mod degrees;
pub(crate) mod effect;
pub(crate) mod facts;
pub(crate) mod flow;
mod groups;
pub(crate) mod induction;
pub(crate) mod inspect;
pub(crate) mod invariants;
pub(crate) mod memory;
pub(crate) mod nest;
pub(crate) mod poly;
pub(crate) mod purity;
pub mod relation;
mod slots;
mod summary;
mod survey;
pub(crate) mod trips;
pub(crate) mod uses;

pub use summary::{ChunkSummary, InductionVariable, LoopSummary, TripCount, ValueSummary};
pub use survey::analyze;
