//! What a loop's body is when several of its iterations run side by side, each in a lane.

mod forms;
pub(crate) mod lanes;
pub(crate) mod needs;
pub(crate) mod program;
mod ranges;
mod reductions;
mod selects;
