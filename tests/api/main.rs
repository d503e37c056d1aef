//! The library as an embedder uses it.

#![cfg(feature = "harness")]

mod callees;
mod context;
mod induction;
mod report;
mod support;
