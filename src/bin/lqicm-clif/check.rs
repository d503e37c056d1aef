//! Checks call lines against several versions of a file's functions. `run` and `test` share this.

use anyhow::Result;
use clap::Args;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::harness::source::{CallLine, Source, SourceError};
use lqicm_clif::harness::target::Settings;
use std::time::Duration;

/// How long a call may take.
#[derive(Args)]
pub struct TimeoutArg {
    /// The time limit for one call
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_seconds)]
    pub timeout: Duration,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.001..=1e6) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("expected a number from 0.001 to 1000000"),
    }
}

/// One of a file's `target` lines.
pub struct Variant {
    pub name: String,
    pub isa: OwnedTargetIsa,
}

/// The `target` lines that an engine can run, and the reason for each that it cannot.
pub struct Variants {
    pub runnable: Vec<Variant>,
    pub obstacles: Vec<String>,
}

impl Variants {
    pub fn of(source: &Source, settings: &Settings, engine: &Engine) -> Result<Self> {
        let (mut runnable, mut obstacles) = (Vec::new(), Vec::new());
        for (name, isa) in settings.variants(source.header())? {
            match engine.obstacle(&*isa) {
                Some(obstacle) => obstacles.push(obstacle),
                None => runnable.push(Variant { name, isa }),
            }
        }
        if runnable.is_empty() && obstacles.is_empty() {
            let architecture = settings.architecture();
            obstacles.push(format!("the file has no `target {architecture}` line"));
        }
        Ok(Self {
            runnable,
            obstacles,
        })
    }
}

/// The functions after one run of the pass.
pub struct Version<'a> {
    /// As in "returned 3 after the pass".
    pub when: &'static str,
    pub functions: &'a [Function],
}

pub enum Verdict {
    /// With the outcome that all versions had.
    Passed(Outcome),
    Failed(SourceError),
    /// The interpreter lacks something that the call needs.
    Unsupported(String),
}

/// An engine, and what to run on it.
pub struct Checker<'a> {
    pub source: &'a Source,
    pub engine: &'a Engine,
    pub isa: &'a dyn TargetIsa,
    /// As in "on x86_64".
    pub place: &'a str,
    pub limit: Duration,
}

impl Checker<'_> {
    /// Makes each call on the file's own functions, and then on each version.
    pub fn check(&self, lines: &[&CallLine], versions: &[Version]) -> Result<Vec<Verdict>> {
        let calls: Vec<_> = lines.iter().map(|line| line.call.clone()).collect();
        let before = self.run(self.source.functions(), &calls, self.limit)?;
        let mut after = vec![Vec::new(); lines.len()];
        let ended =
            |&index: &usize| !matches!(before[index], Outcome::TimedOut(_) | Outcome::NotRun(_));
        let ended: Vec<_> = (0..lines.len()).filter(ended).collect();
        let calls: Vec<_> = ended.iter().map(|&index| calls[index].clone()).collect();
        for version in versions {
            let outcomes = self.run(version.functions, &calls, self.limit)?;
            for (&index, outcome) in ended.iter().zip(outcomes) {
                after[index].push((version.when, outcome));
            }
        }
        let calls = lines.iter().zip(before).zip(after);
        Ok(calls
            .map(|((line, before), after)| self.judge(line, before, &after))
            .collect())
    }

    pub fn run(
        &self,
        functions: &[Function],
        calls: &[Call],
        limit: Duration,
    ) -> Result<Vec<Outcome>> {
        self.engine.run(functions, self.isa, calls, limit)
    }

    fn judge(&self, line: &CallLine, before: Outcome, after: &[(&str, Outcome)]) -> Verdict {
        let expected = &line.expectation;
        let differs = |(_, outcome): &&(_, Outcome)| {
            !outcome.agrees_with(&before)
                || expected.is_met_by(outcome) != expected.is_met_by(&before)
        };
        let what = match (&before, after.iter().find(differs)) {
            (Outcome::NotRun(why), _) if matches!(self.engine, Engine::Interpreter) => {
                return Verdict::Unsupported(why.clone());
            }
            (Outcome::NotRun(_), _) => before.to_string(),
            (_, Some((when, outcome))) => {
                format!("{before} before the pass, but {outcome} {when}; expected {expected}")
            }
            (_, None) if expected.is_met_by(&before) => return Verdict::Passed(before),
            (Outcome::TimedOut(_), None) => {
                format!("{before} before the pass; if it does end, raise --timeout")
            }
            (_, None) => format!("{before} before and after the pass; expected {expected}"),
        };
        let call = line.call.describe(self.source.functions());
        let message = format!("on {}, {call} {what}", self.place);
        Verdict::Failed(self.source.text().error(line.line, message))
    }
}

/// A count with its noun, as in `1 file` and `2 files`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
