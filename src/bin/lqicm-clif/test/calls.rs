//! The call lines of a filetest.

use super::Findings;
use crate::check::{Checker, Variant, Variants, Verdict, Version};
use crate::input::Input;
use anyhow::{Context, Result};
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::source::{CallLine, Expectation};
use lqicm_clif::harness::target::Settings;
use std::time::Duration;

pub struct Calls<'a> {
    pub input: &'a Input,
    pub pass: &'a Pass,
    pub limit: Duration,
}

impl Calls<'_> {
    /// Checks the lines on the interpreter and on `engine`, and returns how many there are.
    pub fn check(
        &self,
        settings: &Settings,
        engine: &Engine,
        findings: &mut Findings,
    ) -> Result<usize> {
        let Input { source, isa, .. } = self.input;
        let calls = source.call_lines()?;
        findings.failures.extend(calls.warnings);
        let is_checked = |line: &&CallLine| !matches!(line.expectation, Expectation::Bench);
        let lines: Vec<_> = calls.lines.iter().filter(is_checked).collect();

        self.check_on(
            &Engine::Interpreter,
            &**isa,
            "the interpreter",
            &lines,
            findings,
        )?;
        if !source.header().is_interpreter_only() && !lines.is_empty() {
            let variants = Variants::of(source, settings, engine)?;
            for Variant { name, isa } in &variants.runnable {
                self.check_on(engine, &**isa, name, &lines, findings)?;
            }
            let obstacles = variants.obstacles.iter();
            (findings.notes).extend(obstacles.map(|why| format!("machine code not run: {why}")));
        }
        Ok(lines.len())
    }

    fn check_on(
        &self,
        engine: &Engine,
        isa: &dyn TargetIsa,
        place: &str,
        lines: &[&CallLine],
        findings: &mut Findings,
    ) -> Result<()> {
        let source = &self.input.source;
        let mut forcing = self.pass.clone();
        forcing.options.force = true;
        let apply = |pass: &Pass| {
            let optimized = pass.apply(source.functions(), isa);
            optimized.with_context(|| source.name().to_string())
        };
        let (optimized, forced) = (apply(self.pass)?, apply(&forcing)?);
        let mut versions = Vec::new();
        if optimized.changed() {
            versions.push(Version {
                when: "after it",
                functions: &optimized.functions,
            });
        }
        if forced.changed() && !self.pass.options.force {
            versions.push(Version {
                when: "after it with --force",
                functions: &forced.functions,
            });
        }
        let checker = Checker {
            source,
            engine,
            isa,
            place,
            limit: self.limit,
        };
        for verdict in checker.check(lines, &versions)? {
            match verdict {
                Verdict::Failed(error) => findings.failures.push(error),
                Verdict::Unsupported(why) if !findings.notes.contains(&why) => {
                    findings.notes.push(why)
                }
                Verdict::Unsupported(_) | Verdict::Passed(_) => {}
            }
        }
        Ok(())
    }
}
