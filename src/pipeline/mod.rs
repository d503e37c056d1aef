//! The pass from top to bottom: choose nests, work on each in rounds, and put them back.

mod host;
mod obscured;
pub(crate) mod optimizer;
mod remarks;
mod surroundings;
mod workshop;
