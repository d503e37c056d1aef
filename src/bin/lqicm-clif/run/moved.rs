//! Says what the pass did, in a line for each loop.

use super::say;
use crate::check::counted;
use anyhow::Result;
use cranelift_codegen::ir::Function;
use lqicm_clif::harness::source::Source;
use lqicm_clif::{Chunk, Remark, Report};
use std::collections::BTreeMap;

/// The most chunks that are named for one transform.
const NAMED: usize = 4;

pub fn report(source: &Source, reports: &[Report]) -> Result<()> {
    for (index, (func, report)) in source.functions().iter().zip(reports).enumerate() {
        let mut loops = BTreeMap::<_, Vec<_>>::new();
        for remark in report.remarks().iter().filter(|it| it.is_applied()) {
            let line = source.line_of(index, remark.header);
            let line = line.unwrap_or_else(|| source.function_line(index));
            let steps = loops.entry((line, remark.header)).or_default();
            // The copies of a loop go by its header, and mostly get the same treatment.
            let step = describe(func, remark);
            if !steps.contains(&step) {
                steps.push(step);
            }
        }
        for ((line, header), steps) in loops {
            let (name, steps) = (&func.name, steps.join("; "));
            say(format_args!("{name}, loop {header} (line {line}): {steps}"))?;
        }
    }
    let loops = reports.iter().map(Report::loops).sum();
    let changed = reports.iter().filter(|it| it.changed()).count();
    let advice = match (loops, changed) {
        (1.., 0) => " (`lqicm-clif explain` says why)",
        _ => "",
    };
    let (loops, functions) = (counted(loops, "loop"), counted(reports.len(), "function"));
    let changed = counted(changed, "function");
    say(format_args!(
        "{loops} in {functions}; {changed} changed{advice}"
    ))
}

/// Such as `peel v9, inner loop block4`.
fn describe(
    func: &Function,
    Remark {
        transform, chunks, ..
    }: &Remark,
) -> String {
    let name = |chunk: &Chunk| match *chunk {
        Chunk::Inst(inst) if func.dfg.inst_is_valid(inst) => match func.dfg.inst_results(inst) {
            [result, ..] => result.to_string(),
            [] => func.dfg.insts[inst].opcode().to_string(),
        },
        _ => chunk.to_string(),
    };
    let names = Vec::from_iter(chunks.iter().take(NAMED).map(name)).join(", ");
    match chunks.len() {
        0 => transform.to_string(),
        1..=NAMED => format!("{transform} {names}"),
        count => format!("{transform} {names} and {} more", count - NAMED),
    }
}
