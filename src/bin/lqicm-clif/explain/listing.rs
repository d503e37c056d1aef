//! Places what is known about a loop on the lines of the input.

use super::Study;
use cranelift_codegen::ir::Opcode;
use lqicm_clif::analysis::{ChunkSummary, LoopSummary, ValueSummary};
use lqicm_clif::{Cause, Chunk, Degree};
use std::collections::{BTreeMap, HashMap};

/// One line of a loop.
#[derive(Default)]
pub struct Line<'a> {
    /// The degree of the instruction on the line, and why it never settles.
    pub instruction: Option<(Degree, Option<Cause>)>,
    /// The parameters of the block that starts on the line.
    pub parameters: Vec<&'a ValueSummary>,
    /// The branch region or inner loop that starts on the line.
    pub chunks: Vec<&'a ChunkSummary>,
}

/// The lines that hold the loop's blocks and instructions, by number.
pub fn lines<'a>(study: &Study, summary: &'a LoopSummary) -> BTreeMap<usize, Line<'a>> {
    let mut lines: BTreeMap<usize, Line> = BTreeMap::new();
    let mut instructions = HashMap::new();
    for chunk in &summary.chunks {
        if let Chunk::Inst(inst) = chunk.chunk {
            instructions.insert(inst, (chunk.degree, chunk.cause));
        } else {
            let line = lines.entry(study.chunk_line(chunk.chunk)).or_default();
            line.chunks.push(chunk);
        }
    }
    let (dfg, layout) = (&study.func.dfg, &study.func.layout);
    for &block in &summary.blocks {
        let parameters = dfg.block_params(block).iter();
        let line = lines.entry(study.line(block)).or_default();
        (line.parameters).extend(parameters.filter_map(|&value| summary.value(value)));
        for inst in layout.block_insts(block) {
            // Inside an inner loop only values have degrees.
            let result = dfg.inst_results(inst).first();
            let known = (instructions.get(&inst).copied())
                .or_else(|| summary.value(*result?).map(|v| (v.degree, v.cause)))
                .filter(|_| dfg.insts[inst].opcode() != Opcode::Jump);
            let line = lines.entry(study.line(inst)).or_default();
            let on_line = line.instruction.into_iter().chain(known);
            line.instruction = on_line.max_by_key(|&(degree, _)| degree);
        }
    }
    lines
}

/// A line without the wide margin that Cranelift prints to make room for source locations.
pub fn without_margin(line: &str) -> String {
    const MARGIN: usize = 32;
    let (location, rest) = match line.split_once(' ') {
        Some(halves) if line.starts_with('@') => halves,
        _ => ("", line),
    };
    let code = rest.trim_start_matches(' ');
    match line.len() - code.len() {
        ..MARGIN => line.into(),
        MARGIN if location.is_empty() => code.into(),
        _ => format!("{location:3} {code}"),
    }
}
