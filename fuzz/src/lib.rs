//! A differential fuzzer for `lqicm-clif`. `docs/testing.md` says what it checks and what it cannot.
//!
//! [`generate`] makes a [`Case`], a [`Checker`] runs the pass on it and compares, and [`shrink`]
//! cuts a failing case down. A [`Campaign`] does all three for a range of seeds.

#![warn(missing_docs)]

mod backends;
mod campaign;
mod case;
mod check;
mod dice;
mod flags;
mod generate;
mod interpret;
mod library;
mod settings;
mod shrink;
pub mod targets;

pub use campaign::{Campaign, Finding, Tally};
pub use case::Case;
pub use check::{Check, Checked, Checker, Depth, Failure, Pair};
pub use check::{Protected, Weakening, check_speculation, number_instructions};
pub use dice::Dice;
pub use generate::generate;
pub use interpret::{Action, Buffer, End, Event, Limits, Run, Trace, Watcher, interpret};
pub use settings::Settings;
pub use shrink::shrink;

use cranelift_codegen::ir::{BlockCall, Function, Inst};

/// The instructions of `func`, in layout order.
pub fn instructions(func: &Function) -> impl Iterator<Item = Inst> {
    let blocks = func.layout.blocks();
    blocks.flat_map(|block| func.layout.block_insts(block))
}

fn edges(func: &Function, branch: Inst) -> &[BlockCall] {
    func.dfg.insts[branch].branch_destination(&func.dfg.jump_tables, &func.dfg.exception_tables)
}
