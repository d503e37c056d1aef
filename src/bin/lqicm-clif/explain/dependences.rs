//! The arrows of the dependence graph, between the values of a function's loops.

use super::Study;
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use lqicm_clif::Chunk;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, HashSet};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Arrow {
    /// From an operand or a branch argument.
    Data,
    /// From an argument of a back edge, to the next iteration.
    Carried,
    /// From a condition, to a parameter whose arguments it chooses between.
    Control,
}

/// Each arrow with its source and its target. Constants are left out, as they would only clutter.
pub fn of(study: &Study) -> BTreeSet<(Value, Value, Arrow)> {
    let (dfg, layout) = (&study.func.dfg, &study.func.layout);
    let outermost = study.loops.iter().filter(|l| l.parent.is_none());
    let back_edges: HashSet<(Block, Block)> = (study.loops.iter())
        .flat_map(|l| l.latches.iter().map(|&latch| (latch, l.header)))
        .collect();

    let mut arrows = BTreeSet::new();
    let mut arguments: BTreeMap<Value, BTreeSet<Value>> = BTreeMap::new();
    for &block in outermost.flat_map(|l| &l.blocks) {
        for inst in layout.block_insts(block) {
            for &result in dfg.inst_results(inst) {
                arrows.extend(operands(study.func, inst).map(|v| (v, result, Arrow::Data)));
            }
            let calls = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
            for call in calls {
                let target = call.block(&dfg.value_lists);
                let arrow = match back_edges.contains(&(block, target)) {
                    true => Arrow::Carried,
                    false => Arrow::Data,
                };
                let passed = call.args(&dfg.value_lists).zip(dfg.block_params(target));
                for (arg, &param) in passed.filter_map(|(arg, p)| Some((arg.as_value()?, p))) {
                    let arg = dfg.resolve_aliases(arg);
                    arguments.entry(param).or_default().insert(arg);
                    arrows.insert((arg, param, arrow));
                }
            }
        }
    }

    for summary in &study.loops {
        for chunk in &summary.chunks {
            let (Chunk::Region(block), Some(join)) = (chunk.chunk, chunk.join) else {
                continue;
            };
            let branch = layout.last_inst(block).into_iter();
            for condition in branch.flat_map(|branch| operands(study.func, branch)) {
                let params = dfg.block_params(join).iter();
                let chosen = params.filter(|p| arguments.get(p).is_some_and(|args| args.len() > 1));
                arrows.extend(chosen.map(|&param| (condition, param, Arrow::Control)));
            }
        }
    }
    arrows.retain(|&(from, to, _)| from != to && !is_constant(study.func, from));
    arrows
}

fn operands(func: &Function, inst: Inst) -> impl Iterator<Item = Value> {
    let operands = func.dfg.inst_args(inst).iter();
    operands.map(|&value| func.dfg.resolve_aliases(value))
}

fn is_constant(func: &Function, value: Value) -> bool {
    let definition = func.dfg.value_def(value).inst();
    definition.is_some_and(|inst| super::is_constant(func, inst))
}
