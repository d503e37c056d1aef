//! What Wasmtime relies on must still hold after the pass.

mod cli;
mod gc;
mod interruption;
mod memory;
mod smith;
mod speculation;
mod support;
