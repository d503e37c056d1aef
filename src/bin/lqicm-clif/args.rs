//! The arguments that several subcommands share.

use crate::Cli;
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, ValueHint};
use lqicm_clif::harness::target::{Settings, Target};
use std::fmt::Display;
use std::path::PathBuf;

pub use lqicm_clif::harness::pass_args::PassArgs;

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

/// Exits as clap does for arguments that make no sense.
pub fn exit_with_usage(message: impl Display) -> ! {
    let kind = ErrorKind::ValueValidation;
    Cli::command().error(kind, message).exit()
}
