//! The options of the pass as flags, for the command line, filetests and the benchmarks.

use super::declared::Declared;
use super::pass::Pass;
use crate::{Options, Transform};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use std::prelude::rust_2024::*;

// A doc comment here would become the description of each command that includes these.
#[derive(Args)]
#[command(next_help_heading = "The pass")]
pub struct PassArgs {
    /// Transform wherever it is legal and within the growth budget, whether it pays or not
    #[arg(long)]
    force: bool,

    /// Turn transforms off
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = transform_parser())]
    disable: Vec<Transform>,

    /// Instructions that any function may grow by
    #[arg(long, value_name = "N", default_value_t = Options::default().growth_insts)]
    growth_insts: u32,

    /// Further growth, as a percentage of the function's instructions
    #[arg(long, value_name = "N", default_value_t = Options::default().growth_percent)]
    growth_percent: u32,

    /// Do not assume that an address computed from a stack slot stays inside that slot
    #[arg(long)]
    no_assume_slot_bounds: bool,

    /// Assume that a `notrap` load from the vmctx is valid anywhere in the function, as in Wasmtime
    #[arg(long)]
    assume_vmctx_readable: bool,

    /// Leave every plain load and store as it is, as volatile accesses need
    #[arg(long)]
    keep_accesses: bool,

    /// Assume that nothing reads memory after a fault, so that accesses that may trap can be vectorised
    #[arg(long)]
    assume_faults_are_final: bool,

    /// Take these callees, such as %sin or u0:7, to depend on their arguments alone and write nothing
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pure: Vec<String>,

    /// Take these callees to read memory but write nothing
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    read_only: Vec<String>,

    /// Treat a call as an effect, even if the file shows that the callee has none
    #[arg(long)]
    no_infer_effects: bool,
}

impl PassArgs {
    pub fn pass(&self) -> Pass {
        let mut options = Options::default();
        options.force = self.force;
        options.growth_insts = self.growth_insts;
        options.growth_percent = self.growth_percent;
        options.assume_slot_bounds = !self.no_assume_slot_bounds;
        options.assume_vmctx_readable = self.assume_vmctx_readable;
        options.keep_accesses = self.keep_accesses;
        options.assume_faults_are_final = self.assume_faults_are_final;
        for &transform in &self.disable {
            options.set_enabled(transform, false);
        }
        Pass {
            options,
            infer_effects: !self.no_infer_effects,
            declared: Declared {
                pure: self.pure.clone(),
                read_only: self.read_only.clone(),
            },
        }
    }
}

fn transform_parser() -> impl TypedValueParser<Value = Transform> {
    PossibleValuesParser::new(Transform::ALL.iter().map(|transform| transform.name()))
        .try_map(|name| Transform::from_name(&name).ok_or("unknown transform"))
}
