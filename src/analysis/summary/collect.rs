//! Runs every analysis on every loop, and collects the results for the public API.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::ir::work::Work;
use crate::analysis::motion::chunks::{self, InnerLoops};
use crate::analysis::motion::degrees::{Degrees, Reads, Verdict};
use crate::analysis::motion::polls;
use crate::analysis::summary::types::{
    ChunkSummary, InductionVariable, LoopSummary, TripCount, ValueSummary,
};
use crate::analysis::values::code::{Setting, Structure};
use crate::analysis::view::View;
use crate::callees::Callees;
use crate::degree::Chunk;
use crate::options::Options;
use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Function, Opcode, Value};

/// Analyses every natural loop of `func`, which must pass Cranelift's verifier. Each loop comes
/// before the loops inside it.
pub fn analyze(func: &Function, options: &Options, callees: &dyn Callees) -> Vec<LoopSummary> {
    let work = &Work::unlimited();
    let mut structure = Structure::default();
    if structure.compute(func, work).is_err() {
        return Vec::new();
    }
    let setting = Setting::new(options, callees, work);
    let view = View::new(structure.code(func, setting), None);
    let mut degrees = Degrees::default();
    let polls = polls::in_each_loop(&view, &mut degrees);
    let summaries = view.nest.loops().map(|lp| {
        let reads = polls[lp.index()].map_or(Reads::MayBeWritten, Reads::Polled);
        degrees.compute(&view, lp, reads);
        summarize(&view, lp, &degrees)
    });
    summaries.collect()
}

fn summarize(view: &View, lp: Loop, degrees: &Degrees) -> LoopSummary {
    let (nest, flow) = (view.nest, view.flow);
    let mut latches: Vec<_> = nest.back_edges(flow, lp).map(|edge| edge.from).collect();
    latches.dedup();
    let mut exits: Vec<_> = nest
        .exits(lp)
        .iter()
        .map(|edge| (edge.from, edge.to))
        .collect();
    exits.sort_unstable();
    exits.dedup();

    let settled = |value| degrees.of_value(value).degree.finite();
    let induction = Induction::compute(view, lp, settled);
    LoopSummary {
        header: nest.header(lp),
        parent: nest.parent(lp).map(|parent| nest.header(parent)),
        depth: nest.depth(lp),
        blocks: nest.blocks_in_order(flow, lp),
        latches,
        exits,
        values: values(view, lp, degrees),
        chunks: chunks(view, lp, degrees),
        induction_variables: induction_variables(&induction),
        trip_count: CountedExit::find(view, lp, &induction).and_then(|exit| trip_count(&exit)),
    }
}

fn values(view: &View, lp: Loop, degrees: &Degrees) -> Vec<ValueSummary> {
    let dfg = &view.func.dfg;
    let blocks = view.nest.blocks(lp);
    let params = blocks.iter().flat_map(|&block| dfg.block_params(block));
    let results = view
        .insts_of(blocks)
        .flat_map(|inst| dfg.inst_results(inst));
    let summarize = |&value: &Value| {
        let source = view.resolve(value);
        let Verdict { degree, cause } = degrees.of_value(source);
        let varies_with = if source == value {
            degrees.varies_with(view, value)
        } else {
            cause.map(|_| source)
        };
        ValueSummary {
            value,
            degree,
            cause,
            varies_with,
        }
    };
    let mut values: Vec<_> = params.chain(results).map(summarize).collect();
    values.sort_unstable_by_key(|summary| summary.value);
    values
}

fn chunks(view: &View, lp: Loop, degrees: &Degrees) -> Vec<ChunkSummary> {
    let body = view.body(lp);
    let inner_loops = InnerLoops::compute(view, lp, degrees);
    let regions = chunks::regions(view, &body, degrees, &inner_loops);
    let mut chunks = Vec::new();
    let mut add = |chunk, Verdict { degree, cause }, join| {
        chunks.push(ChunkSummary {
            chunk,
            degree,
            cause,
            join,
        })
    };
    for (index, step) in body.steps().iter().enumerate() {
        if let Some(child) = step.child {
            for inner in [child].into_iter().chain(view.nest.inner_loops(child)) {
                add(
                    Chunk::Loop(view.nest.header(inner)),
                    inner_loops.get(inner),
                    None,
                );
            }
            continue;
        }
        for inst in view.insts(step.block) {
            if view.opcode(inst) != Opcode::Jump {
                add(Chunk::Inst(inst), degrees.of_inst(inst), None);
            }
        }
        if let Some((region, join)) = regions[index].zip(body.join(index)) {
            let join = body
                .steps()
                .get(join)
                .map_or(view.nest.header(lp), |join| join.block);
            add(Chunk::Region(step.block), region, Some(join));
        }
    }
    chunks
}

fn induction_variables(induction: &Induction) -> Vec<InductionVariable> {
    let variables = induction
        .variables()
        .iter()
        .map(|&(value, ref formula, ref stride)| InductionVariable {
            value,
            basic: induction
                .counters()
                .get(&value)
                .is_some_and(|counter| counter.basic),
            from_iteration: stride.from_iteration,
            formula: formula.to_string(),
            step: stride.step.to_string(),
            constant_step: stride.step.as_constant(),
        });
    variables.collect()
}

fn trip_count(exit: &CountedExit) -> Option<TripCount> {
    if let Some(trips) = exit.constant_trips() {
        return Some(TripCount::Constant(trips));
    }
    let mut distance = exit.distance()?;
    distance.offset = distance.offset.wrapping_add(exit.is_inclusive().into());
    let stride = exit.step.unsigned_abs();
    let mut formula = match (exit.cond, stride) {
        (IntCC::NotEqual, 1) => distance.to_string(),
        (IntCC::NotEqual, _) => format!("({distance}) / {stride}"),
        (_, 1) => format!("max({distance}, 0)"),
        (_, _) => format!("max(ceil(({distance}) / {stride}), 0)"),
    };
    if !exit.is_exact() {
        formula += ", unless the counter wraps";
    }
    Some(TripCount::Formula(formula))
}
