//! A loop optimiser for Cranelift IR.
//!
//! Some code in a loop stops changing after a few iterations. This pass finds that number, the
//! code's [`Degree`], for every instruction, branch region and inner loop, and takes what settles
//! out of the loop. It then rotates, strength-reduces and unrolls what remains.
//!
//! Call [`optimize`] just before `Context::compile`:
//!
//! ```
//! use cranelift_codegen::settings::{self, Configurable};
//! use lqicm_clif::Transform;
//!
//! // The division may trap, so Cranelift leaves it in the loop.
//! let text = "
//!     function %sum(i64, i64, i64) -> i64 {
//!     block0(v0: i64, v1: i64, v2: i64):
//!         v3 = iconst.i64 0
//!         jump block1(v3, v3)
//!     block1(v4: i64, v5: i64):
//!         v6 = udiv v1, v2
//!         v7 = iadd v5, v6
//!         v8 = iconst.i64 1
//!         v9 = iadd v4, v8
//!         v10 = icmp slt v9, v0
//!         brif v10, block1(v9, v7), block2
//!     block2:
//!         return v7
//!     }";
//! let func = cranelift_reader::parse_functions(text)?.remove(0);
//! let mut flags = settings::builder();
//! flags.set("opt_level", "speed")?;
//! let isa = cranelift_native::builder()?.finish(settings::Flags::new(flags))?;
//! let mut ctx = cranelift_codegen::Context::for_function(func);
//!
//! let report = lqicm_clif::optimize(&mut ctx, &*isa)?;
//!
//! assert_eq!(report.applied(Transform::Hoist), 1);
//! ctx.compile(&*isa, &mut Default::default()).map_err(|error| error.inner)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`LoopOptimizer`] takes [`Options`] and knowledge of [`Callees`], and reuses its memory. The
//! [`analysis`] module gives degrees and induction variables without changing anything.

#![no_std]
#![deny(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(any(feature = "harness", test))]
extern crate std;

pub mod analysis;
mod callees;
mod degree;
mod edit;
mod options;
mod pipeline;
mod plan;
mod reason;
mod release;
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
pub use pipeline::optimizer::{LoopOptimizer, optimize};
pub use reason::Reason;
pub use report::{Estimate, Outcome, Remark, Report, RunTimeTest};

/// Keeps the manual's examples true.
#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingManual;
