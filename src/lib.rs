//! A loop optimiser for Cranelift IR.

#![no_std]
#![deny(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(any(feature = "harness", test))]
extern crate std;

pub mod analysis;
mod callees;
mod degree;
mod options;
mod pipeline;
mod plan;
mod report;
mod transform;

#[cfg(feature = "harness")]
#[doc(hidden)]
#[allow(missing_docs)]
pub mod harness;

pub use analysis::purity::InferredEffects;
pub use callees::{CallEffect, Callees, UnknownCallees};
pub use degree::{Cause, Chunk, Degree};
pub use options::{Options, Transform};
pub use pipeline::{LoopOptimizer, optimize};
pub use report::{Outcome, Reason, Remark, Report};
