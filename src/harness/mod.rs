//! Reads, runs and times .clif files. Not part of the stable API.

pub mod call;
pub mod files;
pub mod panics;
pub mod pass;
pub mod source;
pub mod target;
