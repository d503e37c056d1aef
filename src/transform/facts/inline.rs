//! Copies the body of a read-only callee in place of a call, so that its loads can be watched.
//!
//! # Safety argument
//!
//! The copy computes what the callee would. It holds only the paths that return, on which nothing
//! is written. So where the callee would take any other, the call can simply be made after all.
//! The callee's alias regions mean nothing here, and its `readonly` held for one call, so both go.

use crate::edit::bench::transplant::{Args, Names, make_like, translate};
use crate::edit::editor::Editor;
use crate::plan::edits::WatchedCall;
use crate::transform::memory::weaken::remove_promises;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{
    Block, BlockArg, FuncRef, Function, Inst, InstBuilder, Opcode, SigRef, Value,
};

/// Returns the groups of loads, as they are named in the copy.
pub(super) fn apply(editor: &mut Editor, watched: &WatchedCall, birth: Block) -> Vec<Vec<Inst>> {
    let WatchedCall {
        call,
        ref body,
        ref blocks,
        ref reads,
    } = *watched;
    let next = editor
        .func
        .layout
        .next_inst(call)
        .expect("a call is no terminator");
    let (before, real_call) = editor.split_block(call);
    let (_, after) = editor.split_block(next);
    let returned = editor.block_before(after);
    for block in [real_call, returned] {
        editor.at_end(block).ins().jump(after, &[]);
    }
    for result in editor.func.dfg.inst_results(call).to_vec() {
        let ty = editor.func.dfg.value_type(result);
        let param = editor.func.dfg.append_block_param(returned, ty);
        editor.variables.define(result, param, birth);
    }

    let mut names = CallerNames {
        body,
        blocks: BTreeMap::new(),
        values: BTreeMap::new(),
        real_call,
    };
    for &block in blocks {
        let copy = editor.block_before(returned);
        names.blocks.insert(block, copy);
        editor.lineage.retired.push(copy);
        for &param in body.dfg.block_params(block) {
            names.values.insert(
                param,
                editor
                    .func
                    .dfg
                    .append_block_param(copy, body.dfg.value_type(param)),
            );
        }
    }
    editor.func.layout.set_cold(real_call);
    let args: Vec<BlockArg> = editor
        .func
        .dfg
        .inst_args(call)
        .iter()
        .map(|&arg| arg.into())
        .collect();
    editor
        .at_end(before)
        .ins()
        .jump(names.blocks[&blocks[0]], &args);

    let mut copies = BTreeMap::new();
    for (block, inst) in blocks.iter().flat_map(|&block| {
        body.layout
            .block_insts(block)
            .map(move |inst| (block, inst))
    }) {
        if body.dfg.insts[inst].opcode() == Opcode::Return {
            let results: Vec<BlockArg> = body
                .dfg
                .inst_args(inst)
                .iter()
                .map(|&result| names.value(result).into())
                .collect();
            editor
                .at_end(names.blocks[&block])
                .ins()
                .jump(returned, &results);
            continue;
        }
        let data = translate(body, inst, editor.func, &names);
        let copy = make_like(body, inst, editor.func, data);
        editor.func.srclocs[copy] = editor.func.srclocs[call];
        editor.func.layout.append_inst(copy, names.blocks[&block]);
        remove_promises(editor.func, copy);
        names.values.extend(
            body.dfg
                .inst_results(inst)
                .iter()
                .copied()
                .zip(editor.func.dfg.inst_results(copy).iter().copied()),
        );
        copies.insert(inst, copy);
    }
    reads
        .iter()
        .map(|group| group.iter().map(|load| copies[load]).collect())
        .collect()
}

struct CallerNames<'a> {
    body: &'a Function,
    blocks: BTreeMap<Block, Block>,
    values: BTreeMap<Value, Value>,
    real_call: Block,
}

impl Names for CallerNames<'_> {
    fn value(&self, value: Value) -> Value {
        self.values[&self.body.dfg.resolve_aliases(value)]
    }

    fn target(&self, block: Block, args: &mut Args) -> Block {
        self.blocks.get(&block).copied().unwrap_or_else(|| {
            args.clear();
            self.real_call
        })
    }

    fn callee(&self, _: FuncRef) -> FuncRef {
        unreachable!("a body with a call is not copied")
    }

    fn signature(&self, _: SigRef) -> SigRef {
        unreachable!("a body with a call is not copied")
    }
}
