//! Takes a nest out of its function, as a small function of its own, and puts it back.
//!
//! ```text
//! entry(imports):  the constants and arithmetic that the nest reads; jump header
//! header: ...      the nest
//! exit(arguments): return arguments, the nest's values that are live there
//! ```
//!
//! Every round of edits is followed by a new analysis, and on the bench that costs the size of the
//! nest, whatever surrounds it. The *host* function is not touched until all its nests are
//! finished, so an edit that is given up halfway leaves no trace.

pub(crate) mod extract;
pub(crate) mod piece;
mod seams;
pub(crate) mod splice;
pub(crate) mod transplant;
