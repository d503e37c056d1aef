//! The one block copier.
//!
//! A copy refers to its own blocks and values wherever the original did. Any other name, such as a
//! value whose definition was left out, is kept, for [`Variables`](crate::edit::variables::Variables)
//! to resolve. Jump tables, exception tables, stack maps, debug tags, source locations and
//! cold marks all go with the copy.

use crate::analysis::control::flow::Edge;
use crate::edit::calls::{clone_call, give_own_table, retarget};
use crate::edit::editor::Editor;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, BlockCall, Function, Inst, Value};

/// What a copy may leave out.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    Inst(Inst),
    /// The parameter is still there to take its arguments, but nothing reads it.
    Param(Value),
}

/// The correspondence from originals to one copy of them.
#[derive(Default)]
pub(crate) struct Replica {
    blocks: BTreeMap<Block, Block>,
    branches: BTreeMap<Inst, Inst>,
    pub values: BTreeMap<Value, Value>,
}

impl Replica {
    /// Has each parameter of an edge's target stand for what the edge passes.
    pub fn along(func: &Function, edge: Edge) -> Self {
        let args = edge.call(func).args(&func.dfg.value_lists);
        let pairs = func.dfg.block_params(edge.to).iter().zip(args);
        Self {
            values: pairs
                .filter_map(|(&param, arg)| Some((param, arg.as_value()?)))
                .collect(),
            ..Self::default()
        }
    }

    pub fn block(&self, original: Block) -> Block {
        self.blocks.get(&original).copied().unwrap_or(original)
    }

    pub fn value(&self, original: Value) -> Value {
        self.values.get(&original).copied().unwrap_or(original)
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> + '_ {
        self.blocks.values().copied()
    }

    /// The copy of an edge, unless its branch was left out.
    pub fn edge(&self, original: Edge) -> Option<Edge> {
        let branch = *self.branches.get(&original.branch)?;
        Some(Edge {
            from: self.block(original.from),
            to: self.block(original.to),
            branch,
            ..original
        })
    }

    /// A new call that does in the copy what an original edge does.
    pub fn call(&self, func: &mut Function, original: Edge) -> BlockCall {
        let mut call = clone_call(func, original);
        let pool = &mut func.dfg.value_lists;
        call.set_block(self.block(call.block(pool)), pool);
        call.update_args(pool, |arg| arg.map_value(|value| self.value(value)));
        call
    }
}

impl Editor<'_> {
    /// Copies `blocks`, which must each come after their dominators, in front of the first.
    pub fn copy_blocks(&mut self, blocks: &[Block], leave_out: impl Fn(Part) -> bool) -> Replica {
        let mut replica = Replica::default();
        for &block in blocks {
            let copy = self.func.dfg.make_block();
            self.func.layout.insert_block(copy, blocks[0]);
            self.match_temperature(copy, block);
            self.lineage.record_block(copy, block);
            replica.blocks.insert(block, copy);
            for position in 0..self.func.dfg.num_block_params(block) {
                let param = self.func.dfg.block_params(block)[position];
                let ty = self.func.dfg.value_type(param);
                let new = self.func.dfg.append_block_param(copy, ty);
                if !leave_out(Part::Param(param)) {
                    self.bind(&mut replica, param, new);
                }
            }
        }
        for &block in blocks {
            let insts: Vec<Inst> = self.func.layout.block_insts(block).collect();
            for inst in insts
                .into_iter()
                .filter(|&inst| !leave_out(Part::Inst(inst)))
            {
                let copy = self.copy_inst(&mut replica, inst);
                self.func.layout.append_inst(copy, replica.block(block));
            }
        }
        replica
    }

    /// Copies a loop's first iteration in front of it.
    pub fn copy_first_iteration(&mut self, blocks: &[Block], back_edges: &[Edge]) -> Replica {
        let (header, entry) = (blocks[0], self.entry(blocks[0]));
        let first = self.copy_blocks(blocks, |_| false);
        self.define_all(&first, entry.from);
        retarget(self.func, entry, first.block(header));
        let preheader = self.new_preheader(header);
        for edge in back_edges.iter().filter_map(|&edge| first.edge(edge)) {
            retarget(self.func, edge, preheader);
        }
        first
    }

    /// Copies a loop, for whatever iterations the edited one leaves undone. Returns the copy's header.
    pub fn copy_as_fallback(&mut self, blocks: &[Block]) -> Block {
        let copy = self.copy_blocks(blocks, |_| false);
        self.define_all(&copy, self.entry(blocks[0]).from);
        self.lineage.retired.push(copy.block(blocks[0]));
        copy.block(blocks[0])
    }

    /// Makes the uses in a copy name the originals again, for a copy that has several ways in.
    pub fn use_original_names(&mut self, replica: &Replica) {
        let originals: BTreeMap<Value, Value> = replica
            .values
            .iter()
            .map(|(&original, &copy)| (copy, original))
            .collect();
        for block in replica.blocks() {
            for inst in self.func.layout.block_insts(block).collect::<Vec<_>>() {
                self.func.dfg.map_inst_values(inst, |value| {
                    originals.get(&value).copied().unwrap_or(value)
                });
            }
        }
    }

    /// Copies instructions in front of `next`. They read the values that `replica` has so far.
    pub fn repeat(&mut self, insts: &[Inst], replica: &mut Replica, next: Inst) {
        for &inst in insts {
            let copy = self.copy_inst(replica, inst);
            self.func.layout.insert_inst(copy, next);
        }
    }

    /// Makes each value of a copy one more definition of its original, for uses that `birth`
    /// dominates.
    pub fn define_all(&mut self, replica: &Replica, birth: Block) {
        for (&original, &copy) in &replica.values {
            self.variables.define(original, copy, birth);
        }
    }

    fn bind(&mut self, replica: &mut Replica, original: Value, copy: Value) {
        replica.values.insert(original, copy);
        self.lineage.values.record(copy, original);
    }

    fn copy_inst(&mut self, replica: &mut Replica, inst: Inst) -> Inst {
        let func = &mut *self.func;
        let copy = func.dfg.clone_inst(inst);
        give_own_table(func, copy);
        func.dfg.map_inst_values(copy, |value| replica.value(value));
        if func.dfg.insts[copy].opcode().is_branch() {
            let dfg = &mut func.stencil.dfg;
            for call in dfg.insts[copy]
                .branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables)
            {
                call.set_block(
                    replica.block(call.block(&dfg.value_lists)),
                    &mut dfg.value_lists,
                );
            }
            replica.branches.insert(inst, copy);
        }

        if let Some(entries) = func.dfg.user_stack_map_entries(inst).map(<[_]>::to_vec) {
            func.dfg.append_user_stack_map_entries(copy, entries);
        }
        if func.debug_tags.has(inst) {
            func.debug_tags.clone_tags(inst, copy);
        }
        if !func.srclocs[inst].is_default() {
            func.srclocs[copy] = func.srclocs[inst];
        }
        self.lineage.insts.record(copy, inst);
        for position in 0..self.func.dfg.inst_results(inst).len() {
            let [original, new] =
                [inst, copy].map(|inst| self.func.dfg.inst_results(inst)[position]);
            self.bind(replica, original, new);
        }
        copy
    }
}
