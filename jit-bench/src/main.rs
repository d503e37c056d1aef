//! Benchmarks of lqicm-clif, printed as Markdown. docs/benchmarks.md gives the method.

mod cases;
mod compile_time;
mod compiler;
mod contest;
mod frontend;
mod growth;
mod llvm;
mod memory;
mod plot;
mod programs;
mod scaling;
mod speed;
mod table;
mod twin;

use anyhow::Result;
use clap::{Args, Parser};
use compiler::Compiler;
use contest::Field;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::files;
use lqicm_clif::harness::pass_args::PassArgs;
use lqicm_clif::harness::target::Settings;
use serde::Serialize;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

/// Benchmarks of lqicm-clif
#[derive(Parser)]
#[command(after_help = "\
Examples:
  jit-bench speed kernels --ablate
  jit-bench speed --quick --no-c is_sorted --dump out
  jit-bench arrays --quick normalize
  jit-bench c main.c --with library/*.c -Ilibrary
  jit-bench growth --svg growth.svg
  jit-bench compile-time module.clif")]
enum Command {
    Speed(speed::Speed),
    Arrays(programs::Arrays),
    C(programs::Files),
    Growth(growth::Growth),
    CompileTime(compile_time::CompileTime),
    Scaling(scaling::Scaling),
}

#[derive(Args)]
struct Common {
    /// Take a fifth of the samples
    #[arg(long)]
    quick: bool,
    /// Also write the figures to this file
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// A Cranelift setting [default: opt_level=speed]
    #[arg(long, value_name = "NAME[=VALUE]")]
    set: Vec<String>,
    #[command(flatten)]
    pass: PassArgs,
}

impl Common {
    fn rounds(&self) -> u32 {
        if self.quick { 1 } else { 5 }
    }

    /// The time to spend on one version of one case.
    fn budget(&self) -> Duration {
        Duration::from_millis(100) * self.rounds()
    }

    fn settings(&self) -> Settings {
        Settings {
            target: None,
            overrides: self.set.clone(),
        }
    }

    /// The verifier would swell Cranelift's time, and nobody runs it in production.
    fn settings_without_verifier(&self) -> Settings {
        let mut settings = self.settings();
        settings.overrides.insert(0, "enable_verifier=false".into());
        settings
    }

    /// Chooses what takes part in a contest, and says so.
    fn field<'a>(&self, isa: &'a dyn TargetIsa, with_c: bool) -> Result<Field<'a>> {
        let compilers = if with_c {
            Compiler::installed()
        } else {
            Vec::new()
        };
        announce(isa, &compilers)?;
        Ok(Field {
            isa,
            pass: self.pass.pass(),
            compilers,
            ablate: false,
        })
    }

    fn write_json(&self, figures: &impl Serialize) -> Result<()> {
        match &self.json {
            Some(path) => files::write_whole(path, &serde_json::to_vec_pretty(figures)?),
            None => Ok(()),
        }
    }
}

/// Says what is being compared.
fn announce<'a>(
    isa: &dyn TargetIsa,
    compilers: impl IntoIterator<Item = &'a Compiler>,
) -> Result<()> {
    let (version, level) = (cranelift_codegen::VERSION, isa.flags().opt_level());
    let mut line = format!(
        "Cranelift {version} at opt_level={level} on {}",
        isa.triple().architecture
    );
    for compiler in compilers {
        line += &format!(", {} {}", compiler.name, compiler.version);
    }
    Ok(writeln!(io::stdout(), "{line}.")?)
}

fn main() -> ExitCode {
    files::end_quietly_on_closed_pipe();
    let command = Command::parse();
    // Whole programs run in processes of their own, so this build does not bear on their times.
    if cfg!(debug_assertions) && !matches!(command, Command::Arrays(_) | Command::C(_)) {
        eprintln!("warning: without --release, compile times and very short calls are too slow");
    }
    let result = match command {
        Command::Speed(command) => command.run(),
        Command::Arrays(command) => command.run(),
        Command::C(command) => command.run(),
        Command::Growth(command) => command.run(),
        Command::CompileTime(command) => command.run(),
        Command::Scaling(command) => command.run(),
    };
    result.map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
