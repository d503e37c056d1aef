//! The edits of blocks and edges that the transforms share.

use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::Entrance;
use crate::analysis::ir::inspect::terminator;
use crate::edit::calls::{retarget, update_call};
use crate::edit::lineage::Lineage;
use crate::edit::variables::Variables;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Block, BlockArg, Function, Inst, InstBuilder, Opcode, Value};

pub(crate) struct Editor<'a> {
    pub func: &'a mut Function,
    pub variables: &'a mut Variables,
    pub lineage: &'a mut Lineage,
    /// The one jump into each prepared loop, by header.
    entry_jumps: BTreeMap<Block, Inst>,
}

impl<'a> Editor<'a> {
    pub fn new(
        func: &'a mut Function,
        variables: &'a mut Variables,
        lineage: &'a mut Lineage,
    ) -> Self {
        Self {
            func,
            variables,
            lineage,
            entry_jumps: BTreeMap::new(),
        }
    }

    /// Gives a loop a preheader, unless a single `jump` already enters it.
    pub fn prepare_entrance(&mut self, Entrance { header, edges }: &Entrance) {
        if self.entry_jumps.contains_key(header) {
            return;
        }
        let jump = match edges[..] {
            [only] if self.func.dfg.insts[only.branch].opcode() == Opcode::Jump => only.branch,
            _ => {
                let preheader = self.forwarding_block(*header);
                edges
                    .iter()
                    .for_each(|&edge| retarget(self.func, edge, preheader));
                terminator(self.func, preheader)
            }
        };
        self.entry_jumps.insert(*header, jump);
    }

    /// Makes a block that passes its parameters on to a header, and is the way into its loop from
    /// now on.
    pub fn new_preheader(&mut self, header: Block) -> Block {
        let preheader = self.forwarding_block(header);
        self.entry_jumps
            .insert(header, terminator(self.func, preheader));
        preheader
    }

    /// Makes an instruction of one result give `value` instead.
    pub fn replace_inst(&mut self, inst: Inst, value: Value) {
        self.variables.replace(self.func, inst, value);
    }

    /// The one edge into a prepared loop.
    pub fn entry(&self, header: Block) -> Edge {
        let branch = self.entry_jumps[&header];
        let from = self
            .func
            .layout
            .inst_block(branch)
            .expect("the entry jump is in the layout");
        Edge {
            from,
            to: header,
            branch,
            index: 0,
        }
    }

    /// A new empty block in front of `next`, and as cold as that.
    pub fn block_before(&mut self, next: Block) -> Block {
        let block = self.func.dfg.make_block();
        self.func.layout.insert_block(block, next);
        self.match_temperature(block, next);
        block
    }

    /// A new empty block behind `previous`, and as cold as that.
    pub fn block_after(&mut self, previous: Block) -> Block {
        let block = self.func.dfg.make_block();
        self.func.layout.insert_block_after(block, previous);
        self.match_temperature(block, previous);
        block
    }

    pub fn match_temperature(&mut self, block: Block, model: Block) {
        if self.func.layout.is_cold(model) {
            self.func.layout.set_cold(block);
        }
    }

    /// A new block in front of `target` that has its parameters, and no terminator yet.
    pub fn open_block_like(&mut self, target: Block) -> Block {
        let block = self.block_before(target);
        for original in self.func.dfg.block_params(target).to_vec() {
            let ty = self.func.dfg.value_type(original);
            let param = self.func.dfg.append_block_param(block, ty);
            self.lineage.values.record(param, original);
        }
        block
    }

    /// A block's parameters, as the arguments of a branch.
    pub fn passing_on(&self, block: Block) -> Vec<BlockArg> {
        self.func
            .dfg
            .block_params(block)
            .iter()
            .map(|&param| param.into())
            .collect()
    }

    /// A new block that has the parameters of `target` and passes them on to it.
    pub fn forwarding_block(&mut self, target: Block) -> Block {
        let block = self.open_block_like(target);
        let args = self.passing_on(block);
        self.at_end(block).ins().jump(target, &args);
        block
    }

    /// Puts a new block on an edge, and returns it. The block's jump takes over the arguments, so
    /// they see what is defined in it, except those that only a `try_call` can pass.
    pub fn split_edge(&mut self, edge: Edge) -> Block {
        let pool = &self.func.dfg.value_lists;
        let call = edge.call(self.func);
        let (target, mut args) = (call.block(pool), call.args(pool).collect::<Vec<_>>());
        let from = self
            .func
            .layout
            .inst_block(edge.branch)
            .expect("the branch is in the layout");
        let block = self.block_after(from);
        self.match_temperature(block, target);
        let mut from_try_call = Vec::new();
        for (position, arg) in args
            .iter_mut()
            .enumerate()
            .filter(|(_, arg)| arg.as_value().is_none())
        {
            let ty = self
                .func
                .dfg
                .value_type(self.func.dfg.block_params(target)[position]);
            from_try_call.push(core::mem::replace(
                arg,
                self.func.dfg.append_block_param(block, ty).into(),
            ));
        }
        self.at_end(block).ins().jump(target, &args);
        let call = self.func.dfg.block_call(block, &from_try_call);
        update_call(self.func, edge, |old, _| *old = call);
        block
    }

    /// Moves `inst` and what follows it to a new block, leaving the old one without a terminator.
    /// Returns the old block and the new.
    pub fn split_block(&mut self, inst: Inst) -> (Block, Block) {
        let old = self
            .func
            .layout
            .inst_block(inst)
            .expect("the instruction is in the layout");
        let new = self.func.dfg.make_block();
        self.func.layout.split_block(new, inst);
        self.match_temperature(new, old);
        self.lineage.record_block(new, old);
        (old, new)
    }

    /// A cursor in front of `inst`, with its source location.
    pub fn before(&mut self, inst: Inst) -> FuncCursor<'_> {
        let mut cursor = FuncCursor::new(self.func).at_inst(inst);
        cursor.use_srcloc(inst);
        cursor
    }

    pub fn at_start(&mut self, block: Block) -> FuncCursor<'_> {
        FuncCursor::new(self.func).at_first_insertion_point(block)
    }

    /// A cursor for finishing a block that has no terminator yet.
    pub fn at_end(&mut self, block: Block) -> FuncCursor<'_> {
        FuncCursor::new(self.func).at_bottom(block)
    }

    /// Makes every use of `old` a use of `new`, which leaves the old definition unused.
    pub fn replace_value(&mut self, old: Value, new: Value) {
        let dfg = &mut self.func.dfg;
        let ty = dfg.value_type(old);
        match dfg.value_def(old).inst() {
            Some(_) => dfg.replace_result(old, ty),
            None => dfg.replace_block_param(old, ty),
        };
        dfg.change_to_alias(old, new);
        self.lineage.values.record(new, old);
    }

    pub fn move_block_after(&mut self, block: Block, previous: Block) {
        let layout = &mut self.func.layout;
        let insts: Vec<Inst> = layout.block_insts(block).collect();
        layout.remove_block_and_insts(block);
        layout.insert_block_after(block, previous);
        insts
            .into_iter()
            .for_each(|inst| layout.append_inst(inst, block));
    }

    /// Takes blocks out of the function, once nothing branches to them.
    pub fn remove_blocks(&mut self, blocks: &[Block]) {
        blocks
            .iter()
            .for_each(|&block| self.func.layout.remove_block_and_insts(block));
    }
}
