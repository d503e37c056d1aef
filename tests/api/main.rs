//! The library as an embedder uses it.

#![cfg(feature = "harness")]

mod callees;
mod context;
mod front_end;
mod induction;
mod report;
mod support;
