//! If-conversion: runs both arms of a small branch, and picks their results with `select`.
//!
//! ```text
//! if v < low { v = low } else if v > high { v = high }      =>      v = v < low ? low : (v > high ? high : v)
//! ```
//!
//! # Safety argument
//!
//! The arms hold only pure instructions, which are harmless anywhere, and loads that repeat one in
//! front of the branch, which go. Each parameter gets, by the same conditions, what the path taken
//! would have passed it. If the arms store, then every path ends in one store to one place, which
//! cannot trap. That store is made once, so none is invented.

use crate::analysis::control::flow::Edge;
use crate::analysis::ir::inspect::terminator;
use crate::edit::editor::Editor;
use crate::plan::edits::Choice;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, BlockArg, Function, Inst, InstBuilder, Value};

/// The branch that ends a block of the region.
struct Branch {
    block: Block,
    condition: Option<Value>,
    edges: Vec<Edge>,
}

pub(crate) fn apply(editor: &mut Editor, choice: &Choice) {
    let branch_of = |&block: &Block| Branch {
        block,
        condition: editor
            .func
            .dfg
            .inst_args(terminator(editor.func, block))
            .first()
            .copied(),
        edges: Edge::leaving(editor.func, block).collect(),
    };
    let branches: Vec<Branch> = choice.blocks.iter().map(branch_of).collect();
    let stored: BTreeMap<Block, Value> = choice
        .stores
        .iter()
        .filter_map(|&store| {
            Some((
                editor.func.layout.inst_block(store)?,
                editor.func.dfg.inst_args(store)[0],
            ))
        })
        .collect();
    let (fork, end) = (choice.blocks[0], terminator(editor.func, choice.blocks[0]));
    for &arm in &choice.blocks[1..] {
        for (param, value) in editor
            .func
            .dfg
            .block_params(arm)
            .to_vec()
            .into_iter()
            .zip(arguments(editor, &branches, arm, end))
        {
            editor.replace_value(param, value);
        }
        let insts: Vec<Inst> = editor.func.layout.block_insts(arm).collect();
        for &inst in &insts[..insts.len() - 1] {
            editor.func.layout.remove_inst(inst);
            if !choice.stores.contains(&inst) {
                editor.func.layout.insert_inst(inst, end);
            }
        }
    }
    for &(load, original) in &choice.repeats {
        editor.replace_inst(load, editor.func.dfg.first_result(original));
    }
    if let Some(&store) = choice.stores.first() {
        editor.func.dfg.inst_args_mut(store)[0] = choose(editor, &branches, end, |_, edge| {
            stored.get(&edge.from).copied()
        });
        editor.func.layout.insert_inst(store, end);
    }
    let args: Vec<BlockArg> = arguments(editor, &branches, choice.join, end)
        .into_iter()
        .map(BlockArg::Value)
        .collect();
    editor.func.layout.remove_inst(end);
    editor.at_end(fork).ins().jump(choice.join, &args);
    editor.remove_blocks(&choice.blocks[1..]);
}

/// What a block's parameters get from whichever edge of the region leads there.
fn arguments(editor: &mut Editor, branches: &[Branch], target: Block, next: Inst) -> Vec<Value> {
    let positions = 0..editor.func.dfg.num_block_params(target);
    positions
        .map(|position| {
            choose(editor, branches, next, |func, edge| {
                (edge.to == target).then(|| edge.arg(func, position).as_value())?
            })
        })
        .collect()
}

/// The value of the first edge on the path taken that has one, computed in front of `next`.
fn choose(
    editor: &mut Editor,
    branches: &[Branch],
    next: Inst,
    value_of: impl Fn(&Function, Edge) -> Option<Value>,
) -> Value {
    let mut from_block: BTreeMap<Block, Value> = BTreeMap::new();
    for branch in branches.iter().rev() {
        let mut values = branch
            .edges
            .iter()
            .filter_map(|&edge| value_of(editor.func, edge).or(from_block.get(&edge.to).copied()));
        let value = match (values.next(), values.next(), branch.condition) {
            (Some(first), Some(second), Some(condition)) if first != second => {
                let chosen = editor.before(next).ins().select(condition, first, second);
                // A remark on it then names the branch.
                let select = editor.func.dfg.value_def(chosen).unwrap_inst();
                editor.lineage.insts.record(select, branch.edges[0].branch);
                chosen
            }
            (Some(only), ..) => only,
            _ => continue,
        };
        from_block.insert(branch.block, value);
    }
    from_block[&branches[0].block]
}
