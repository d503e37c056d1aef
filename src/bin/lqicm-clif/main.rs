//! The `lqicm-clif` command.

mod args;
mod check;
mod explain;
mod input;
mod opt;
mod run;
mod stats;
mod test;
mod upgrades;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use input::Status;
use lqicm_clif::harness::files;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::LazyLock;

static VERSION: LazyLock<String> = LazyLock::new(|| {
    let (ours, cranelift) = (env!("CARGO_PKG_VERSION"), cranelift_codegen::VERSION);
    format!("{ours} (Cranelift {cranelift})")
});

/// Optimises the loops of Cranelift IR (.clif files)
#[derive(Parser)]
#[command(name = "lqicm-clif", version = VERSION.as_str(), after_help = "\
Examples:
  lqicm-clif run loop.clif                 Optimise, check and time the file's calls
  lqicm-clif run loop.clif --call '%f(9)'  Time a call that is not in the file
  lqicm-clif opt loop.clif -o fast.clif    Write the optimised functions
  lqicm-clif explain loop.clif             Say what moved, and why the rest did not

Exit status: 0 on success, 1 for a failed check or bad input, 2 for bad usage.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Opt(opt::Opt),
    Explain(explain::Explain),
    Stats(stats::Stats),
    Test(test::Test),
    /// Print a completion script for a shell
    #[command(after_help = "\
Example:
  lqicm-clif completions bash > ~/.local/share/bash-completion/completions/lqicm-clif")]
    Completions {
        /// The shell to write the script for
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    files::end_quietly_on_closed_pipe();
    let result = match Cli::parse().command {
        Command::Run(command) => command.run(),
        Command::Opt(command) => command.run(),
        Command::Explain(command) => command.run(),
        Command::Stats(command) => command.run(),
        Command::Test(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
    };
    match result.unwrap_or_else(|error| input::report_error(&error)) {
        Status::Passed => ExitCode::SUCCESS,
        Status::Failed => ExitCode::FAILURE,
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "lqicm-clif", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Status::Passed)
}
