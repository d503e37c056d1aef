//! Edges, dominators, loops, and the paths through one iteration.

pub(crate) mod body;
pub(crate) mod exits;
pub(crate) mod flow;
pub(crate) mod nest;
