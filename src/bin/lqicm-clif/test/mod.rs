//! `lqicm-clif test`. filetests/README.md describes the format.

mod calls;
mod degrees;
mod directives;
mod output;

use crate::args::{InputArgs, PassArgs};
use crate::check::{TimeoutArg, counted};
use crate::input::{Input, Status, report_error};
use crate::upgrades::Upgrades;
use anyhow::{Context, Result};
use clap::{Args, Parser};
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::harness::files;
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::source::{Source, SourceError};
use lqicm_clif::harness::target::Settings;
use rayon::prelude::*;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

/// Run filetests
///
/// A filetest is a .clif file whose comments say what the pass should make of it: `; check:`,
/// `; remark:`, `; degree:`, `; run:` and others. This executes the file's code, and is no sandbox.
#[derive(Args)]
#[command(after_help = "\
Examples:
  lqicm-clif test filetests
  lqicm-clif test filetests --target aarch64
  lqicm-clif test filetests/peel --bless")]
pub struct Test {
    /// Rewrite each `; output:` block with what the pass makes now
    #[arg(long)]
    bless: bool,
    #[command(flatten)]
    limit: TimeoutArg,
    #[command(flatten)]
    input: InputArgs,
}

/// What one file showed.
#[derive(Default)]
struct Findings {
    failures: Vec<SourceError>,
    /// What could not be checked, and what was rewritten.
    notes: Vec<String>,
}

/// The contents of `; options:` lines.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct FileOptions {
    #[command(flatten)]
    pass: PassArgs,
}

impl Test {
    pub fn run(&self) -> Result<Status> {
        let settings = self.input.settings();
        let engine = Engine::for_architecture(settings.architecture())?;
        let paths = self.input.files()?;
        let upgrades = Mutex::new(Upgrades::default());
        let test = |path: &Path| {
            let input = load(path, &settings)?;
            (upgrades.lock().unwrap_or_else(PoisonError::into_inner)).add(&input.source);
            self.test_file(&input, &settings, &engine)
        };
        let results: Vec<_> = paths.par_iter().map(|path| test(path)).collect();
        (upgrades
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner))
        .report();

        let mut failed = 0;
        for (path, result) in paths.iter().zip(results) {
            let (errors, notes) = match result {
                Ok(it) => (it.failures.into_iter().map(Into::into).collect(), it.notes),
                Err(error) => (vec![error], Vec::new()),
            };
            for error in &errors {
                report_error(error);
            }
            for note in notes {
                writeln!(io::stdout(), "{}: {note}", path.display())?;
            }
            if !errors.is_empty() {
                failed += 1;
                writeln!(io::stdout(), "FAIL {}", path.display())?;
            }
        }
        let passed = counted(paths.len() - failed, "file");
        writeln!(io::stdout(), "{passed} passed, {failed} failed")?;
        Ok(if failed == 0 {
            Status::Passed
        } else {
            Status::Failed
        })
    }

    fn test_file(&self, input: &Input, settings: &Settings, engine: &Engine) -> Result<Findings> {
        let Input { path, source, isa } = input;
        let pass = file_pass(source)?;
        let name = || source.name().to_string();
        let optimized = pass.apply(source.functions(), &**isa).with_context(name)?;
        source.rewrite(&optimized, &**isa).with_context(name)?;

        let mut findings = Findings::default();
        let mut directives = directives::Directives {
            input,
            pass: &pass,
            callees: &pass.callees(source.functions()),
            optimized: &optimized,
            blessings: (self.bless && !files::is_standard_stream(path)).then(Vec::new),
        };
        let mut expectations = 0;
        for function in 0..source.functions().len() {
            expectations += directives.check(function, &mut findings.failures);
        }
        if let Some(blessings) = directives.blessings.filter(|it| !it.is_empty()) {
            files::write_whole(path, &source.encode(&output::bless(source, &blessings)))?;
            findings.notes.push("blessed".into());
        }
        let calls = calls::Calls {
            input,
            pass: &pass,
            limit: self.limit.timeout,
        };
        expectations += calls.check(settings, engine, &mut findings)?;
        if expectations == 0 {
            let message = "the file expects nothing; add a `; run:` or `; check:` line";
            findings.failures.push(source.text().error(0, message));
        }
        Ok(findings)
    }
}

/// What a file expects of the pass is for the architectures that it names, whichever runs its code.
fn load(path: &Path, settings: &Settings) -> Result<Input> {
    let mut input = Input::unverified(path, settings)?;
    let header = input.source.header();
    if settings.variants(header)?.is_empty() {
        let own = Settings {
            target: None,
            ..settings.clone()
        };
        input.isa = own.isa(header)?;
    }
    input.source.verify(&*input.isa)?;
    Ok(input)
}

/// The pass as the file's `; options:` lines set it.
fn file_pass(source: &Source) -> Result<Pass, SourceError> {
    let (mut words, mut line) = (Vec::new(), 0);
    for comment in source.preamble() {
        if let Some(("options", options)) = comment.directive() {
            words.extend(options.split_whitespace());
            line = comment.line;
        }
    }
    let options = FileOptions::try_parse_from(words).map_err(|error| {
        let text = error.to_string();
        let first_line = text.lines().next().unwrap_or("");
        source
            .text()
            .error(line, first_line.trim_start_matches("error: "))
    })?;
    let mut pass = options.pass.pass();
    let mut unmatched = pass.declared.clone();
    unmatched.remove_callees_of(source.functions());
    if let Some(message) = unmatched.unmatched() {
        return Err(source.text().error(line, message));
    }
    pass.options.explain = true;
    Ok(pass)
}
