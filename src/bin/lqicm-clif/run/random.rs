//! Compares each function before and after the pass on generated arguments.

use super::say;
use super::tally::Tally;
use crate::check::{Checker, counted};
use crate::input::report_error;
use anyhow::Result;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{Function, Type, types};
use fastrand::Rng;
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::pass::Optimized;
use lqicm_clif::harness::source::{CallLine, Expectation};
use std::time::Duration;

/// Many generated arguments make a loop run for ever, so the original gets little time.
const ORIGINAL_LIMIT: Duration = Duration::from_millis(100);

pub fn compare(
    checker: &Checker,
    optimized: &Optimized,
    lines: &[&CallLine],
    count: u32,
    seed: u64,
    tally: &mut Tally,
) -> Result<()> {
    for (function, func) in checker.source.functions().iter().enumerate() {
        let examples: Vec<_> = (lines.iter())
            .filter(|it| {
                it.call.function == function && !matches!(it.expectation, Expectation::Bench)
            })
            .map(|line| &line.call)
            .collect();
        let mut rng = Rng::with_seed(seed);
        let call = |_| {
            Some(Call {
                function,
                args: arguments(&mut rng, func, &examples)?,
            })
        };
        let count = if func.signature.params.is_empty() {
            1
        } else {
            count
        };
        let summary = match (0..count).map(call).collect() {
            Some(calls) => compare_calls(checker, optimized, calls, tally)?,
            None => "not compared, since a call cannot pass such arguments".into(),
        };
        say(format_args!("{}: {summary}", func.name))?;
    }
    Ok(())
}

/// Returns a line that sums up the calls, which are all to one function.
fn compare_calls(
    checker: &Checker,
    optimized: &Optimized,
    calls: Vec<Call>,
    tally: &mut Tally,
) -> Result<String> {
    let (source, total) = (checker.source, calls.len());
    let before = checker.run(
        source.functions(),
        &calls,
        ORIGINAL_LIMIT.min(checker.limit),
    )?;
    if let Some(Outcome::NotRun(why)) = before.first() {
        return Ok(format!("not compared, since {why}"));
    }
    let (calls, before): (Vec<_>, Vec<_>) = (calls.into_iter().zip(before))
        .filter(|(_, outcome)| matches!(outcome, Outcome::Returned(_) | Outcome::Trapped(_)))
        .unzip();
    let after = checker.run(&optimized.functions, &calls, checker.limit)?;

    let outcomes = calls.iter().zip(before.iter().zip(&after));
    let differences = Vec::from_iter(outcomes.filter(|(_, (a, b))| !a.agrees_with(b)));
    if let Some((call, (before, after))) = differences.first() {
        let line = source.function_line(call.function);
        let call = call.describe(source.functions());
        let place = checker.place;
        let message = format!("on {place}, {call} {before} before the pass, but {after} after it");
        report_error(&source.text().error(line, message).into());
    }
    let (failed, undecided) = (differences.len(), total - calls.len());
    let agreed = calls.len() - failed;
    tally.passed += agreed;
    tally.failed += failed;
    let mut summary = format!("{} agreed", counted(agreed, "generated call"));
    if failed > 0 {
        summary += &format!(", {failed} FAILED");
    }
    if undecided > 0 {
        let reason = "the original faulted or ran too long on generated arguments";
        *tally.skipped.entry(reason.into()).or_default() += undecided;
        summary += &format!(", {undecided} skipped");
    }
    Ok(summary)
}

/// Fresh arguments, or those of a run line with some replaced. `None` if a type has no literal.
fn arguments(rng: &mut Rng, func: &Function, examples: &[&Call]) -> Option<Vec<DataValue>> {
    let example = rng.choice(examples).filter(|_| rng.bool());
    let params = func.signature.params.iter().enumerate();
    params
        .map(|(index, param)| match example {
            Some(example) if rng.bool() => Some(example.args[index].clone()),
            _ => value(rng, param.value_type),
        })
        .collect()
}

fn value(rng: &mut Rng, ty: Type) -> Option<DataValue> {
    if ty.is_dynamic_vector() || ty.bits() > 128 {
        return None;
    }
    let lane_bits = ty.lane_bits();
    let bits = (0..ty.lane_count()).fold(0, |bits, lane| {
        let lane_value = scalar(rng, ty.lane_type()) & (u128::MAX >> (128 - lane_bits));
        bits | lane_value << (lane * lane_bits)
    });
    Some(DataValue::read_from_slice_ne(&bits.to_ne_bytes(), ty))
}

/// Mostly trip counts around the degrees that occur, and sometimes the edges of the type.
fn scalar(rng: &mut Rng, ty: Type) -> u128 {
    let number: i128 = match rng.u32(0..20) {
        0..10 => rng.i128(0..=5),
        10..16 => rng.i128(0..=70),
        16..18 => rng.i128(-9..0),
        18 => return (1u128 << (ty.bits() - 1)).wrapping_add_signed(rng.i128(-3..=2)),
        _ => return rng.u128(..),
    };
    match ty {
        types::F32 => (number as f32 / 2.0).to_bits().into(),
        types::F64 => (number as f64 / 2.0).to_bits().into(),
        _ => number.cast_unsigned(),
    }
}
