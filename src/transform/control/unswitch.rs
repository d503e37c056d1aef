//! Unswitching: takes an invariant branch once, in front of one copy of the loop per outcome.
//!
//! # Safety argument
//!
//! The condition is a pure function of values from outside the loop, so it is the same at every
//! execution of the branch, and computing it early is harmless. Branching on a value cannot trap.
//! Each copy is the whole loop, except that the branch always goes the way it would have gone.

use crate::analysis::control::flow::Edge;
use crate::edit::calls::{always_take, update_call};
use crate::edit::editor::Editor;
use crate::plan::edits::{LoopShape, Unswitch};
use alloc::vec::Vec;
use cranelift_codegen::ir::{BlockCall, InstBuilder};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, unswitch: &Unswitch) {
    let entry = editor.entry(shape.header());
    let args: Vec<_> = entry
        .call(editor.func)
        .args(&editor.func.dfg.value_lists)
        .collect();
    // The original branch becomes the one in front.
    let chooser = unswitch.outcomes[0][0].branch;

    let mut preheaders = Vec::new();
    for outcome in &unswitch.outcomes {
        let replica = editor.copy_blocks(&shape.blocks, |_| false);
        editor.define_all(&replica, entry.from);
        for &branch in &unswitch.branches {
            if let Some(edge) = replica.edge(Edge {
                branch,
                ..outcome[0]
            }) {
                always_take(editor.func, edge);
            }
        }
        let header = replica.block(shape.header());
        let preheader = editor.block_before(header);
        editor.at_end(preheader).ins().jump(header, &args);
        preheaders.push(preheader);
    }

    editor.remove_blocks(&shape.blocks);
    editor.func.layout.remove_inst(entry.branch);
    editor.func.layout.append_inst(chooser, entry.from);
    for (outcome, preheader) in unswitch.outcomes.iter().zip(preheaders) {
        for &edge in outcome {
            update_call(editor.func, edge, |call, pool| {
                *call = BlockCall::new(preheader, [], pool)
            });
        }
    }
}
