//! The comments that say what the pass should make of one function.

use super::degrees;
use super::output::{self, Blessing};
use crate::input::Input;
use anyhow::{Context as _, Result, anyhow, bail, ensure};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Opcode};
use filecheck::{CheckerBuilder, NO_VARIABLES};
use lqicm_clif::harness::panics;
use lqicm_clif::harness::pass::{Optimized, Pass};
use lqicm_clif::harness::source::{Comment, SourceError};
use lqicm_clif::{InferredEffects, analysis};

const FILECHECK: [&str; 6] = ["check", "sameln", "nextln", "unordered", "not", "regex"];

pub struct Directives<'a> {
    pub input: &'a Input,
    pub pass: &'a Pass,
    pub callees: &'a InferredEffects,
    pub optimized: &'a Optimized,
    /// If present, outdated `; output:` blocks are collected here and do not fail.
    pub blessings: Option<Vec<Blessing>>,
}

impl Directives<'_> {
    /// Checks the directives of a function, and returns how many there are.
    pub fn check(&mut self, function: usize, failures: &mut Vec<SourceError>) -> usize {
        let source = &self.input.source;
        let mut fail = |line, error: anyhow::Error| {
            failures.push(source.text().error(line, format!("{error:#}")));
        };
        let output = match self.output(function) {
            Ok(output) => output,
            Err(error) => {
                fail(source.function_line(function), error);
                return 1;
            }
        };
        let mut count = 0;
        for comment in source.comments(function) {
            if let Some(result) = self.check_one(function, &output, comment) {
                count += 1;
                result.unwrap_or_else(|error| fail(comment.line, error));
            }
        }
        let is_filecheck =
            |it: &Comment| it.directive().is_some_and(|it| FILECHECK.contains(&it.0));
        let patterns: Vec<_> = source.comments(function).filter(is_filecheck).collect();
        if let Err((line, error)) = self.filecheck_in_order(&patterns, &output.to_string()) {
            fail(line, error);
        }
        count + patterns.len()
    }

    /// The optimised function at the stage that its comments ask for, once it has compiled.
    fn output(&self, function: usize) -> Result<Function> {
        let mut ctx = Context::for_function(self.optimized.functions[function].clone());
        let mut comments = self.input.source.comments(function);
        let late = comments.any(|it| it.directive() == Some(("stage", "cranelift")));
        if late || self.optimized.reports[function].changed() {
            let compile = || match ctx.compile(&*self.input.isa, &mut ControlPlane::default()) {
                Ok(_) => Ok(()),
                Err(error) => Err(error.inner.to_string()),
            };
            (panics::catch(compile).flatten())
                .map_err(|why| anyhow!("Cranelift cannot compile the optimised function: {why}"))?;
        }
        // Compiling leaves the function as Cranelift's optimiser made it.
        Ok(match late {
            true => ctx.func,
            false => self.optimized.functions[function].clone(),
        })
    }

    /// `None` if the comment is not a directive that stands alone.
    fn check_one(
        &mut self,
        function: usize,
        output: &Function,
        comment: Comment,
    ) -> Option<Result<()>> {
        let source = &self.input.source;
        let report = &self.optimized.reports[function];
        let loops = |func| analysis::analyze(func, &self.pass.options, self.callees);
        let remark = |directive: &str, pattern| {
            let text = report.to_string();
            self.filecheck([format!("{directive}: {pattern}").as_str()], &text)
                .and_then(|matched| {
                    ensure!(
                        matched,
                        "the remarks are not as expected:\n{}",
                        text.trim_end()
                    );
                    Ok(())
                })
        };
        Some(match comment.directive().unwrap_or((comment.body(), "")) {
            ("degree", expected) => degrees::check(&loops(&source.functions()[function]), expected),
            ("remark", pattern) => remark("check", pattern),
            ("no-remark", pattern) => remark("not", pattern),
            ("unchanged", "") if *output == source.functions()[function] => Ok(()),
            ("unchanged", "") => Err(anyhow!("the function changed:\n{report}{output}")),
            ("not-in-loops", opcodes) => not_in_loops(output, &loops(output), opcodes),
            ("depth", expected) => nest_depth(output, &loops(output), expected),
            ("output", "") => self.exact_output(output, comment.line),
            ("options", flags) if flags.starts_with("--") => {
                Err(anyhow!("options go before the first function"))
            }
            _ => return None,
        })
    }

    fn exact_output(&mut self, output: &Function, line: usize) -> Result<()> {
        let blessing = output::compare(&self.input.source, line, &output.to_string());
        match (blessing, &mut self.blessings) {
            (None, _) => {}
            (Some(blessing), Some(blessings)) => blessings.push(blessing),
            (Some(_), None) => bail!("the output differs; --bless accepts this:\n{output}"),
        }
        Ok(())
    }

    /// Fails with the line of the first directive that does not hold.
    fn filecheck_in_order(
        &self,
        patterns: &[Comment],
        text: &str,
    ) -> Result<(), (usize, anyhow::Error)> {
        let holds = |count: usize| self.filecheck(patterns[..count].iter().map(|it| it.text), text);
        if patterns.is_empty() || matches!(holds(patterns.len()), Ok(true)) {
            return Ok(());
        }
        // A `not:` reaches to the next match, so a list that ends in one can fail where more hold.
        let last_good = (0..patterns.len()).rfind(|&count| matches!(holds(count), Ok(true)));
        let culprit = last_good.unwrap_or(0);
        let error = holds(culprit + 1).err();
        let error = error.unwrap_or_else(|| anyhow!("filecheck fails on:\n{}", text.trim_end()));
        Err((patterns[culprit].line, error))
    }

    fn filecheck<'b>(
        &self,
        directives: impl IntoIterator<Item = &'b str>,
        text: &str,
    ) -> Result<bool> {
        let mut builder = CheckerBuilder::new();
        for comment in self.input.source.preamble() {
            if matches!(comment.directive(), Some(("regex", _))) {
                builder.directive(comment.text)?;
            }
        }
        for directive in directives {
            let understood = builder.directive(directive)?;
            ensure!(understood, "expected a space and a pattern after the colon");
        }
        let checker = builder.finish();
        let matched = panics::catch(|| checker.check(text, NO_VARIABLES));
        Ok(matched.map_err(|message| anyhow!(message))??)
    }
}

fn not_in_loops(func: &Function, loops: &[analysis::LoopSummary], opcodes: &str) -> Result<()> {
    for name in opcodes.split(',').map(str::trim) {
        let opcode: Opcode = name
            .parse()
            .map_err(|_| anyhow!("unknown opcode '{name}'"))?;
        for &block in loops.iter().flat_map(|summary| &summary.blocks) {
            let mut insts = func.layout.block_insts(block);
            let found = insts.any(|inst| func.dfg.insts[inst].opcode() == opcode);
            ensure!(!found, "{block} is in a loop and holds {opcode}:\n{func}");
        }
    }
    Ok(())
}

fn nest_depth(func: &Function, loops: &[analysis::LoopSummary], expected: &str) -> Result<()> {
    let expected: u32 = expected.parse().ok().context("expected a number")?;
    let depth = loops.iter().map(|it| it.depth).max().unwrap_or(0);
    ensure!(
        depth == expected,
        "the deepest nest has depth {depth}:\n{func}"
    );
    Ok(())
}
