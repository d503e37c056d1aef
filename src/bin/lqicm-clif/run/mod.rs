//! `lqicm-clif run`.

mod bench;
mod file;
mod moved;
mod random;
mod tally;

use crate::args::{InputArgs, PassArgs};
use crate::check::TimeoutArg;
use crate::input::{Status, report_error};
use anyhow::{Result, anyhow};
use clap::Args;
use lqicm_clif::harness::engine::Engine;
use std::fmt::Display;
use std::io::{self, Write};

/// Optimise, then check and time the file's calls before and after
///
/// Says what moved, checks each `; run: %f(1) == 2` line on native code before and after the pass,
/// and times each `; bench: %f(1000)` line. This executes the file's code, and is no sandbox.
#[derive(Args)]
#[command(after_help = "\
Examples:
  lqicm-clif run loop.clif
  lqicm-clif run loop.clif --call '%f(1000, 3)'
  lqicm-clif run loop.clif --random 200 --force
  lqicm-clif run kernels/ --target aarch64")]
pub struct Run {
    /// Also make and time this call, such as '%f(1000)' or '%f(3) == 6'
    #[arg(long, value_name = "CALL")]
    call: Vec<String>,

    /// Also compare each function before and after on N generated sets of arguments
    #[arg(long, value_name = "N",
          value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    random: Option<u32>,

    /// The seed of the generated arguments
    #[arg(long, value_name = "N", default_value_t = 0, requires = "random")]
    seed: u64,

    #[command(flatten)]
    limit: TimeoutArg,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    pass: PassArgs,
}

impl Run {
    pub fn run(&self) -> Result<Status> {
        let settings = self.input.settings();
        let engine = Engine::for_architecture(settings.architecture())?;
        let mut tally = tally::Tally::default();
        let mut unmatched: Vec<_> = self.call.iter().collect();
        let mut status = self.input.for_each_unverified(&self.pass.pass(), |input| {
            unmatched.retain(|call| input.source.parse_call(call).is_none());
            let mut file = file::FileRun {
                command: self,
                input: &input,
                engine: &engine,
                tally: &mut tally,
            };
            file.run(&settings)
        })?;
        // A file that could not be read may have held the function.
        if status == Status::Passed {
            for call in unmatched {
                status = report_error(&anyhow!("--call {call:?}: no input defines that function"));
            }
        }
        write!(io::stdout(), "{tally}")?;
        Ok(status.max(tally.status()))
    }
}

/// Prints one line under the file's name.
fn say(text: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "  {text}")?)
}
