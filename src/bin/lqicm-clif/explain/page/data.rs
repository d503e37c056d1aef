//! What the page's script is told about a function. Values and blocks go by their numbers, a
//! degree of `null` is ∞, and a cause is an index into [`FunctionData::causes`].

use super::matrices;
use crate::explain::dependences::{self, Arrow};
use crate::explain::wording::{self, Causes};
use crate::explain::{Study, listing};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, Function, Value, ValueDef};
use cranelift_codegen::loop_analysis::LoopAnalysis;
use lqicm_clif::analysis::LoopSummary;
use lqicm_clif::{Chunk, Transform};
use serde::Serialize;
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Serialize)]
pub struct FunctionData {
    before: Pane,
    after: Option<Pane>,
    instructions: [usize; 2],
    aliases: BTreeMap<u32, u32>,
    /// The input's value for each copy in the output.
    origins: BTreeMap<u32, u32>,
    edges: Vec<(u32, u32, Arrow)>,
    pub loops: Vec<LoopData>,
    causes: Vec<String>,
    relations: BTreeMap<String, Json>,
}

#[derive(Serialize)]
struct Pane {
    first_line: usize,
    text: String,
    /// Each block's line, number and loop depth.
    blocks: Vec<(usize, u32, usize)>,
}

#[derive(Serialize)]
pub struct LoopData {
    header: u32,
    parent: Option<u32>,
    depth: u32,
    facts: String,
    /// The chunks that left the loop.
    pub moved: usize,
    /// How much there is to say about the loop.
    pub interest: usize,
    blocks: Vec<u32>,
    values: Vec<ValueData>,
    /// Each instruction's line and degree.
    lines: Vec<(usize, Option<u32>)>,
    chunks: Vec<Json>,
    remarks: Vec<Json>,
    notes: Vec<String>,
}

/// A value's number, degree, cause, and the value that it varies with.
type ValueData = (u32, Option<u32>, Option<usize>, Option<u32>);

impl FunctionData {
    pub fn new(study: &Study) -> Self {
        let mut causes = Causes::default();
        let loops = study.loops.iter();
        let loops = loops
            .map(|l| LoopData::new(study, l, &mut causes))
            .collect();

        let dfg = &study.func.dfg;
        let aliases = (dfg.values())
            .filter(|&value| dfg.value_alias_dest_for_serialization(value).is_some())
            .map(|alias| (alias.as_u32(), dfg.resolve_aliases(alias).as_u32()));
        let origins = (study.optimized.dfg.values())
            .filter(|&value| is_in_layout(&study.optimized, value))
            .filter_map(|copy| Some((copy.as_u32(), study.report.origin(copy)?.as_u32())));
        let edges = dependences::of(study).into_iter();

        Self {
            before: Pane::of_input(study),
            after: (study.report.changed()).then(|| Pane::of_output(&study.optimized)),
            instructions: study.sizes(),
            aliases: aliases.collect(),
            origins: origins.collect(),
            edges: edges
                .map(|(a, b, arrow)| (a.as_u32(), b.as_u32(), arrow))
                .collect(),
            loops,
            causes: causes.in_order.iter().map(|&c| study.cause(c)).collect(),
            relations: matrices::of(study),
        }
    }
}

fn is_in_layout(func: &Function, value: Value) -> bool {
    func.dfg.value_is_real(value)
        && match func.dfg.value_def(value) {
            ValueDef::Result(inst, _) => func.layout.inst_block(inst).is_some(),
            ValueDef::Param(block, _) => func.layout.is_block_inserted(block),
            ValueDef::Union(..) => false,
        }
}

impl Pane {
    fn of_input(study: &Study) -> Self {
        let first_line = study.source.function_line(study.index);
        let lines = first_line..=study.source.function_end_line(study.index);
        let lines = lines.map(|line| study.source.text().line(line));
        let lines: Vec<String> = lines.map(listing::without_margin).collect();
        let starts = study.func.layout.blocks().map(|block| study.line(block));
        Self::new(study.func, first_line, lines.join("\n"), starts)
    }

    fn of_output(func: &Function) -> Self {
        let printed = func.display().to_string();
        let lines: Vec<String> = printed.lines().map(listing::without_margin).collect();
        let starts = (1..).zip(&lines).filter(|(_, l)| l.starts_with("block"));
        Self::new(func, 1, lines.join("\n"), starts.map(|(number, _)| number))
    }

    /// `starts` gives the line of each block, in layout order.
    fn new(
        func: &Function,
        first_line: usize,
        text: String,
        starts: impl Iterator<Item = usize>,
    ) -> Self {
        let cfg = ControlFlowGraph::with_function(func);
        let mut loops = LoopAnalysis::new();
        loops.compute(func, &cfg, &DominatorTree::with_function(func, &cfg));
        let blocks = starts.zip(func.layout.blocks());
        let blocks = blocks.map(|(line, b)| (line, b.as_u32(), loops.loop_level(b).level()));
        Self {
            first_line,
            text,
            blocks: blocks.collect(),
        }
    }
}

impl LoopData {
    fn new(study: &Study, summary: &LoopSummary, causes: &mut Causes) -> Self {
        let values = summary.values.iter().map(|v| {
            let (cause, with) = (causes.number(v.cause), v.varies_with.map(|v| v.as_u32()));
            (v.value.as_u32(), v.degree.finite(), cause, with)
        });
        let values = values.collect();
        let lines = listing::lines(study, summary).into_iter();
        let lines = lines.filter_map(|(number, line)| Some((number, line.instruction?.0.finite())));

        let mut known: Vec<_> = summary
            .chunks
            .iter()
            .filter(|c| is_compound(c.chunk))
            .collect();
        known.sort_by_key(|c| (c.degree, !matches!(c.chunk, Chunk::Loop(_))));
        let settled = known.iter().filter(|c| c.degree.finite().is_some()).count();
        let mut chunks: Vec<Json> = (known.into_iter())
            .map(|c| {
                let (key, line) = (c.chunk.to_string(), study.chunk_line(c.chunk));
                let (degree, cause) = (c.degree.finite(), causes.number(c.cause));
                json!({ "key": key, "line": line, "degree": degree, "cause": cause })
            })
            .collect();
        let whole = json!({
            "key": Chunk::Loop(summary.header).to_string(),
            "line": study.line(summary.header),
        });
        chunks.insert(settled, whole);

        let mut remarks: Vec<_> = study.remarks(summary).iter().collect();
        remarks.sort_by_key(|remark| !remark.is_applied());
        let applied = || remarks.iter().filter(|remark| remark.is_applied());
        let moved = applied().filter(|remark| moves_chunks(remark.transform));
        let moved: BTreeSet<Chunk> = moved.flat_map(|r| r.chunks.iter().copied()).collect();
        let moved_compound = moved.iter().filter(|&&chunk| is_compound(chunk)).count();
        let interest = 1 + settled + 5 * (applied().count() + moved.len()) + 100 * moved_compound;
        let remarks = remarks.iter().map(|&remark| {
            let chunks = study.chunks_of(remark).into_iter();
            let chunks = chunks.map(|(line, chunk)| (line, study.chunk_name(chunk)));
            json!({
                "applied": remark.is_applied(),
                "text": study.in_full(remark),
                "chunks": Vec::from_iter(chunks),
            })
        });
        Self {
            header: summary.header.as_u32(),
            parent: summary.parent.map(Block::as_u32),
            depth: summary.depth,
            facts: wording::shape(summary),
            moved: moved.len(),
            interest,
            blocks: summary.blocks.iter().map(|b| b.as_u32()).collect(),
            values,
            lines: lines.collect(),
            chunks,
            remarks: remarks.collect(),
            notes: wording::counting(summary),
        }
    }
}

fn moves_chunks(transform: Transform) -> bool {
    use Transform::{Guard, Hoist, Peel, Unswitch};
    matches!(transform, Hoist | Peel | Guard | Unswitch)
}

fn is_compound(chunk: Chunk) -> bool {
    !matches!(chunk, Chunk::Inst(_))
}
