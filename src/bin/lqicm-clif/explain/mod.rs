//! `lqicm-clif explain`: one [`Study`] of each function, shown as text, JSON, DOT or a page.

mod dependences;
mod dot;
mod json;
mod listing;
mod page;
mod study;
mod text;
mod wording;

pub use study::Study;

use crate::args::{InputArgs, PassArgs};
use crate::input::Status;
use anyhow::{Result, ensure};
use clap::{Args, ValueHint};
use cranelift_codegen::ir::{Function, Inst};
use lqicm_clif::harness::files;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Say what settles in each loop, what moved, and why the rest did not
///
/// A degree is the iteration from which something stops changing: 1 for an invariant, and ∞ for
/// what never settles.
#[derive(Args)]
#[command(after_help = "\
Examples:
  lqicm-clif explain loop.clif
  lqicm-clif explain module.clif --html -o module.html
  lqicm-clif explain module.clif --function u0:17 --dot | dot -Tsvg > u0_17.svg")]
pub struct Explain {
    /// Write JSON
    #[arg(long, group = "format")]
    json: bool,
    /// Write the control-flow and dependence graphs for Graphviz
    #[arg(long, group = "format")]
    dot: bool,
    /// Write one standalone page, with each function before and after
    #[arg(long, group = "format")]
    html: bool,
    /// Explain only the function with this name, such as %f or u0:17; may be repeated
    #[arg(long = "function", value_name = "NAME")]
    functions: Vec<String>,
    /// The file to write [default: standard output]
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    pass: PassArgs,
}

impl Explain {
    pub fn run(&self) -> Result<Status> {
        if self.json {
            self.write(json::function, json::document)
        } else if self.dot {
            self.write(dot::function, dot::document)
        } else if self.html {
            self.write(page::function, page::document)
        } else {
            let colored = self.output_file().is_none()
                && anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
            self.write(|study| text::function(study, colored), text::document)
        }
    }

    fn output_file(&self) -> Option<&Path> {
        let output = self.output.as_deref();
        output.filter(|path| !files::is_standard_stream(path))
    }

    fn write<Part: Send>(
        &self,
        render: impl Fn(&Study) -> Part + Sync,
        assemble: impl FnOnce(Vec<Part>) -> String,
    ) -> Result<Status> {
        let pass = self.pass.pass();
        let mut parts = Vec::new();
        let mut unmatched: Vec<&String> = self.functions.iter().collect();
        let status = self.input.for_each(&pass, |input| {
            unmatched.retain(|name| !input.source.functions().iter().any(|f| is_named(f, name)));
            let wanted = |func: &Function| {
                self.functions.is_empty() || self.functions.iter().any(|name| is_named(func, name))
            };
            parts.extend(Study::each(&input, &pass, wanted, &render)?);
            Ok(())
        })?;
        if status == Status::Passed {
            ensure!(
                unmatched.is_empty(),
                "no function is named {}",
                unmatched[0]
            );
        }
        match self.output_file() {
            // An earlier, whole explanation is worth more than a partial one.
            Some(_) if status == Status::Failed => {}
            Some(path) => files::write_whole(path, assemble(parts).as_bytes())?,
            None if parts.is_empty() => {}
            None => io::stdout().write_all(assemble(parts).as_bytes())?,
        }
        Ok(status)
    }
}

fn is_named(func: &Function, name: &str) -> bool {
    func.name.to_string().trim_start_matches('%') == name.trim_start_matches('%')
}

/// Whether an instruction only makes a value out of nothing, as `iconst` and `stack_addr` do.
pub fn is_constant(func: &Function, inst: Inst) -> bool {
    let opcode = func.dfg.insts[inst].opcode();
    func.dfg.inst_args(inst).is_empty()
        && func.dfg.has_results(inst)
        && !(opcode.is_call() || opcode.other_side_effects())
}
