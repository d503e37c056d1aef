//! Compiles WebAssembly in Wasmtime with and without lqicm-clif, and compares the two.
//!
//! [`compile`] builds modules through the hook that `hook.patch` adds, [`execute`] runs them,
//! [`compare`] measures one program, and [`results`] and [`table`] present the measurements.

pub mod callgrind;
pub mod compare;
pub mod compile;
mod estimate;
pub mod execute;
mod hook;
pub mod results;
pub mod table;
