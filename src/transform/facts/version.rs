//! Versioning: runs a fast loop for as long as some facts hold, and the original for the rest.
//!
//! ```text
//! loop { exit if i >= n;            k = the iterations in which i < n and i < len
//!        trap if i >= len;    =>    repeat k times { B }
//!        B }                        loop { exit if i >= n; trap if i >= len; B }
//! ```
//!
//! # Safety argument
//!
//! The fast loop runs whole iterations, in each of which the [gate](super::gate) has shown that:
//!
//! - each check that is left out would have passed, and each exit that is left out is not taken;
//! - the operand of each widened extension has not wrapped, so its result has stepped evenly;
//! - no store touches what a hoisted load reads. The first one that did would have had its address
//!   computed from loads that were still right, and that address has been tested.
//!
//! The original then goes on from the same header parameters. So a check fails in the same iteration
//! as before, after the same stores. Spectre guards and the extensions that confine an access stay.

use crate::analysis::ir::inspect::wrapping;
use crate::edit::calls::{always_take, pass, retarget};
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{Checks, LoopShape, Version};
use crate::transform::facts::gate::{Gate, Progression};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{BlockArg, Inst, InstBuilder, InstructionData};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, version: &Version) {
    let (header, entry) = (shape.header(), editor.entry(shape.header()));
    let original = editor.copy_as_fallback(&shape.blocks);
    let mut gate = Gate::open(editor, entry, original, &version.conditions);
    let count = gate.count(editor);
    let counters = gate.progressions(editor, &version.counters);

    let latch = editor.open_block_like(header);
    shape
        .back_edges
        .iter()
        .for_each(|&edge| retarget(editor.func, edge, latch));
    remove_checks(editor, &version.checks);
    let params = editor.func.dfg.block_params(header).to_vec();
    let next = editor.func.dfg.block_params(latch).to_vec();
    let iteration = editor.func.dfg.append_block_param(header, I64);
    for (inst, linear) in &version.widened {
        let (start, step) = (
            gate.first(editor, &linear.formula),
            gate.step(editor, &linear.step),
        );
        let value = Progression {
            param: iteration,
            start,
            step,
        }
        .after(&mut editor.before(*inst), iteration);
        editor.replace_inst(*inst, value);
    }
    let zero = editor.at_end(gate.block).ins().iconst(I64, 0);
    let start = gate.enter(editor, gate.block, header, &BTreeMap::new());
    pass(editor.func, start, zero);

    // A counter that only the original needs is worked out once, and dies in the fast loop.
    editor.move_block_after(latch, shape.blocks[shape.blocks.len() - 1]);
    let done = editor.block_after(latch);
    let mut last: BTreeMap<_, _> = params.into_iter().zip(next.iter().copied()).collect();
    last.extend(counters.iter().map(|counter| {
        (
            counter.param,
            counter.after(&mut editor.at_end(done), count),
        )
    }));
    gate.enter(editor, done, original, &last);

    let mut cursor = editor.at_end(latch);
    let iterations = emit::offset(&mut cursor, iteration, 1);
    let goes_on = cursor
        .ins()
        .icmp(IntCC::UnsignedLessThan, iterations, count);
    let args: Vec<BlockArg> = next
        .into_iter()
        .chain([iterations])
        .map(BlockArg::Value)
        .collect();
    cursor.ins().brif(goes_on, header, &args, done, &[]);
}

/// Removes checks that are known to pass. That is all there is to do for those that are proved.
pub(crate) fn remove_checks(editor: &mut Editor, checks: &Checks) {
    checks
        .edges
        .iter()
        .for_each(|&edge| always_take(editor.func, edge));
    checks
        .traps
        .iter()
        .for_each(|&trap| editor.func.layout.remove_inst(trap));
    checks.exact.iter().for_each(|&sum| make_plain(editor, sum));
}

fn make_plain(editor: &mut Editor, sum: Inst) {
    let InstructionData::Binary {
        opcode,
        args: [a, b],
    } = wrapping(editor.func.dfg.insts[sum])
    else {
        return;
    };
    let (results, ty) = (
        editor.func.dfg.inst_results(sum).to_vec(),
        editor.func.dfg.value_type(a),
    );
    editor.func.dfg.clear_results(sum);
    let mut cursor = editor.before(sum);
    cursor
        .ins()
        .with_result(results[0])
        .Binary(opcode, ty, a, b);
    if let Some(&overflowed) = results.get(1) {
        cursor.ins().with_result(overflowed).iconst(I8, 0);
    }
    editor.func.layout.remove_inst(sum);
}
