//! The arguments that several subcommands share.

use crate::Cli;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, ValueHint};
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::target::{Settings, Target};
use lqicm_clif::{Options, Transform};
use std::fmt::Display;
use std::path::PathBuf;

/// Which files to read, and which machine they are for.
#[derive(Args)]
pub struct InputArgs {
    /// .clif files, folders of them, or - for standard input
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub paths: Vec<PathBuf>,

    /// x86_64 or aarch64, with any CPU features, as on a `target` line [default: this machine]
    #[arg(long, help_heading = "Cranelift")]
    target: Option<Target>,

    /// A setting, which overrides the file's `set` lines [default: opt_level=speed]
    #[arg(long, value_name = "NAME[=VALUE]", help_heading = "Cranelift")]
    set: Vec<String>,
}

impl InputArgs {
    /// `--target` and `--set`. Exits if Cranelift rejects them.
    pub fn settings(&self) -> Settings {
        let settings = Settings {
            target: self.target.clone(),
            overrides: self.set.clone(),
        };
        match settings.default_isa() {
            Ok(_) => settings,
            Err(error) => exit_with_usage(error),
        }
    }
}

/// What the pass may do.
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

    /// Treat every call as an effect, even if the file shows that the callee has none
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
        for &transform in &self.disable {
            options.set_enabled(transform, false);
        }
        Pass {
            options,
            infer_effects: !self.no_infer_effects,
        }
    }
}

fn transform_parser() -> impl TypedValueParser<Value = Transform> {
    PossibleValuesParser::new(Transform::ALL.iter().map(|transform| transform.name()))
        .try_map(|name| Transform::from_name(&name).ok_or("unknown transform"))
}

/// Exits as clap does for arguments that make no sense.
pub fn exit_with_usage(message: impl Display) -> ! {
    let kind = ErrorKind::ValueValidation;
    Cli::command().error(kind, message).exit()
}
