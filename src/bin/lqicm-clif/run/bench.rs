//! Times one call before and after the pass.

use super::say;
use crate::check::Checker;
use anyhow::Result;
use lqicm_clif::harness::engine::{Engine, Program};
use lqicm_clif::harness::pass::Optimized;
use lqicm_clif::harness::source::CallLine;
use lqicm_clif::harness::timing::{Placed, Seconds, SpeedUp, Timing, Trial};
use std::time::Duration;

const BUDGET: Duration = Duration::from_millis(500);

/// The call must have returned already, before and after.
pub fn report(checker: &Checker, optimized: &Optimized, line: &CallLine) -> Result<()> {
    let (source, root) = (checker.source, line.call.function);
    let before = Program::compile(source.functions(), checker.isa, [root])?;
    let after = Program::compile(&optimized.functions, checker.isa, [root])?;
    let sizes = [&before, &after].map(|program| program.code_size(root));
    if !matches!(checker.engine, Engine::Native) {
        let [before, after] = sizes;
        return say(format_args!(
            "  not timed under emulation; {before} bytes of code before, {after} after"
        ));
    }

    let trial = Trial {
        args: &line.call.args,
        returns: &source.functions()[root].signature.returns,
        budget: BUDGET,
        limit: checker.limit,
    };
    let (before, after) = (Placed::load(&before)?, Placed::load(&after)?);
    let timings = trial.time(&[before.entries(root), after.entries(root)]);
    let timings = timings.map_err(|error| source.text().error(line.line, error.to_string()))?;
    say_timing("before", &timings[0], sizes[0])?;
    say_timing("after", &timings[1], sizes[1])?;
    let speed_up = SpeedUp(timings[0].median / timings[1].median);
    say(format_args!("  speed-up  {speed_up}"))
}

fn say_timing(when: &str, timing: &Timing, size: usize) -> Result<()> {
    let placements = if let Some((best, worst)) = timing.placements {
        format!(" ({} to {} by placement)", Seconds(best), Seconds(worst))
    } else {
        String::new()
    };
    say(format_args!(
        "  {when:<8}  median {timing}{placements}, {size} bytes of code"
    ))
}
