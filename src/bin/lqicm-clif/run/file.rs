//! What `run` does with one file.

use super::tally::Tally;
use super::{Run, bench, moved, random, say};
use crate::check::{Checker, Variant, Variants, Verdict, Version, counted};
use crate::input::{Input, report_error};
use anyhow::{Context, Result, anyhow};
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::call::Outcome;
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::harness::pass::Optimized;
use lqicm_clif::harness::source::{CallLine, Expectation};
use lqicm_clif::harness::target::Settings;
use std::io::{self, Write};

pub struct FileRun<'a> {
    pub command: &'a Run,
    pub input: &'a Input,
    pub engine: &'a Engine,
    pub tally: &'a mut Tally,
}

impl<'a> FileRun<'a> {
    pub fn run(&mut self, settings: &Settings) -> Result<()> {
        let Input { source, isa, .. } = self.input;
        let variants = Variants::of(source, settings, self.engine)?;
        let verified = source.verify(&**isa);
        // Without an ISA the verifier checks all but the width of addresses.
        let is_foreign = variants.runnable.is_empty() || source.header().is_interpreter_only();
        let is_foreign = verified.is_err() && is_foreign && source.verify(isa.flags()).is_ok();
        if !is_foreign {
            verified?;
        }
        let lines = self.call_lines()?;
        self.tally.files += 1;
        writeln!(io::stdout(), "{}", source.name())?;
        if is_foreign {
            return self.skip(
                lines.len(),
                "the file is for a machine with 32-bit addresses",
            );
        }
        let optimized = self.optimize(&**isa)?;
        moved::report(source, &optimized.reports)?;
        if lines.is_empty() && self.command.random.is_none() {
            return say("nothing to call: add a `; run:` or `; bench:` line, or pass --call");
        }

        let (interpreted, native): (Vec<_>, Vec<_>) = lines.iter().partition(|line| {
            source.header().is_interpreter_only() && line.line != 0 && !is_timed(line)
        });
        if !interpreted.is_empty() {
            let checker = self.checker(&Engine::Interpreter, &**isa, "the interpreter");
            let verdicts = checker.check(&interpreted, &[after(&optimized)])?;
            self.record(&interpreted, &verdicts, checker.place)?;
        }
        if variants.runnable.is_empty() {
            return self.skip(native.len(), &variants.obstacles[0]);
        }
        for obstacle in &variants.obstacles {
            say(format_args!("one target line is left out: {obstacle}"))?;
        }
        self.run_machine_code(&native, &variants.runnable)
    }

    /// Checks the lines for every variant. The first variant is also timed and tried at random.
    fn run_machine_code(&mut self, lines: &[&CallLine], variants: &[Variant]) -> Result<()> {
        let first = self.checker(self.engine, &*variants[0].isa, &variants[0].name);
        let optimized = self.optimize(first.isa)?;
        let mut verdicts = first.check(lines, &[after(&optimized)])?;
        for Variant { name, isa } in &variants[1..] {
            let passed = lines.iter().zip(&mut verdicts);
            let (lines, passed): (Vec<_>, Vec<_>) = passed
                .filter(|(_, verdict)| matches!(verdict, Verdict::Passed(_)))
                .map(|(&line, verdict)| (line, verdict))
                .unzip();
            let checker = self.checker(self.engine, &**isa, name);
            let again = checker.check(&lines, &[after(&self.optimize(&**isa)?)])?;
            for (verdict, again) in passed.into_iter().zip(again) {
                *verdict = again;
            }
        }
        let names: Vec<_> = variants.iter().map(|it| it.name.as_str()).collect();
        self.record(lines, &verdicts, &names.join("; "))?;

        for (line, verdict) in lines.iter().zip(&verdicts) {
            if let (true, Verdict::Passed(outcome @ Outcome::Returned(_))) =
                (is_timed(line), verdict)
            {
                self.say_outcome(line, outcome)?;
                bench::report(&first, &optimized, line)?;
            }
        }
        if let Some(count) = self.command.random {
            let seed = self.command.seed;
            random::compare(&first, &optimized, lines, count, seed, self.tally)?;
        }
        Ok(())
    }

    /// The file's call lines, and then those of `--call` that are for this file.
    fn call_lines(&self) -> Result<Vec<CallLine>> {
        let source = &self.input.source;
        let mut calls = source.call_lines()?;
        for warning in &calls.warnings {
            writeln!(io::stderr(), "warning: {warning}")?;
        }
        for text in &self.command.call {
            let call = source.parse_call(text).transpose();
            (calls.lines).extend(call.map_err(|why| anyhow!("--call {text:?}: {why}"))?);
        }
        Ok(calls.lines)
    }

    fn optimize(&self, isa: &dyn TargetIsa) -> Result<Optimized> {
        let source = &self.input.source;
        let optimized = self.command.pass.pass().apply(source.functions(), isa);
        optimized.with_context(|| source.name().to_string())
    }

    fn checker<'b>(&self, engine: &'b Engine, isa: &'b dyn TargetIsa, place: &'b str) -> Checker<'b>
    where
        'a: 'b,
    {
        Checker {
            source: &self.input.source,
            engine,
            isa,
            place,
            limit: self.command.limit.timeout,
        }
    }

    fn record(&mut self, lines: &[&CallLine], verdicts: &[Verdict], place: &str) -> Result<()> {
        let (mut passed, mut failed) = (0, 0);
        for (line, verdict) in lines.iter().zip(verdicts) {
            match verdict {
                Verdict::Passed(outcome) => {
                    passed += 1;
                    if matches!(line.expectation, Expectation::Print) {
                        self.say_outcome(line, outcome)?;
                    }
                }
                Verdict::Failed(error) => {
                    failed += 1;
                    report_error(&error.clone().into());
                }
                Verdict::Unsupported(why) => self.skip(1, why)?,
            }
        }
        self.tally.passed += passed;
        self.tally.failed += failed;
        let calls = counted(passed, "call");
        match (passed, failed) {
            (0, 0) => Ok(()),
            (_, 0) => say(format_args!("{calls} passed before and after, on {place}")),
            _ => say(format_args!(
                "{calls} passed and {failed} FAILED, on {place}"
            )),
        }
    }

    fn say_outcome(&self, line: &CallLine, outcome: &Outcome) -> Result<()> {
        let call = line.call.describe(self.input.source.functions());
        say(format_args!("{call} {outcome}"))
    }

    fn skip(&mut self, count: usize, reason: &str) -> Result<()> {
        if count == 0 && self.command.random.is_none() {
            return Ok(());
        }
        *self.tally.skipped.entry(reason.into()).or_default() += count;
        say(format_args!(
            "{} skipped because {reason}",
            counted(count, "call")
        ))
    }
}

fn after(optimized: &Optimized) -> Version<'_> {
    Version {
        when: "after it",
        functions: &optimized.functions,
    }
}

/// Bench lines are timed, and so is each `--call`.
fn is_timed(line: &CallLine) -> bool {
    line.line == 0 || matches!(line.expectation, Expectation::Bench)
}
