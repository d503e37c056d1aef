//! Reads, runs and times .clif files. Not part of the stable API.

pub mod call;
pub mod declared;
pub mod engine;
pub mod files;
pub mod isolate;
pub mod panics;
pub mod pass;
pub mod pass_args;
pub mod source;
pub mod target;
pub mod timing;
mod triple;
