//! Copies an instruction from one function to another.
//!
//! Stack slots, global values and alias regions keep the host's numbers. The pass makes none.

use alloc::vec::Vec;
use cranelift_codegen::ir::instructions::InstructionMapper;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Constant, DynamicStackSlot, ExceptionTable, ExceptionTableData,
    ExceptionTableItem, FuncRef, Function, GlobalValue, Immediate, Inst, InstructionData,
    JumpTable, JumpTableData, MemFlags, SigRef, StackSlot, Value, ValueList,
};
use smallvec::SmallVec;

pub(crate) type Args = SmallVec<[BlockArg; 8]>;

/// What the receiving function calls things.
pub(crate) trait Names {
    fn value(&self, value: Value) -> Value;
    /// The new target of a branch. This may change the arguments, which still have their old names.
    fn target(&self, block: Block, args: &mut Args) -> Block;
    fn callee(&self, callee: FuncRef) -> FuncRef;
    fn signature(&self, signature: SigRef) -> SigRef;
}

/// What an instruction of `from` is in `to`.
pub(crate) fn translate(
    from: &Function,
    inst: Inst,
    to: &mut Function,
    names: &impl Names,
) -> InstructionData {
    from.dfg.insts[inst].map(Mapper { from, to, names })
}

/// Makes an instruction of `to` with the results, stack map, debug tags and source location of
/// `model`.
pub(crate) fn make_like(
    from: &Function,
    model: Inst,
    to: &mut Function,
    data: InstructionData,
) -> Inst {
    let inst = to.dfg.make_inst(data);
    if from.dfg.has_results(model) {
        to.dfg.make_inst_results(inst, from.dfg.ctrl_typevar(model));
    }
    if !from.srclocs[model].is_default() {
        to.srclocs[inst] = from.srclocs[model];
    }
    if data.opcode().is_call()
        && let Some(entries) = from.dfg.user_stack_map_entries(model)
    {
        to.dfg
            .append_user_stack_map_entries(inst, entries.iter().cloned());
    }
    if !from.debug_tags.is_empty() && from.debug_tags.has(model) {
        to.debug_tags
            .set(inst, from.debug_tags.get(model).iter().cloned());
    }
    inst
}

struct Mapper<'a, N> {
    from: &'a Function,
    to: &'a mut Function,
    names: &'a N,
}

impl<N: Names> InstructionMapper for Mapper<'_, N> {
    fn map_value(&mut self, value: Value) -> Value {
        self.names.value(value)
    }

    fn map_value_list(&mut self, list: ValueList) -> ValueList {
        let values = list.as_slice(&self.from.dfg.value_lists).iter();
        ValueList::from_iter(
            values.map(|&value| self.names.value(value)),
            &mut self.to.dfg.value_lists,
        )
    }

    fn map_block_call(&mut self, call: BlockCall) -> BlockCall {
        let pool = &self.from.dfg.value_lists;
        let mut args: Args = call.args(pool).collect();
        let block = self.names.target(call.block(pool), &mut args);
        let args = args
            .into_iter()
            .map(|arg| arg.map_value(|value| self.names.value(value)));
        BlockCall::new(block, args, &mut self.to.dfg.value_lists)
    }

    fn map_jump_table(&mut self, table: JumpTable) -> JumpTable {
        let table = &self.from.dfg.jump_tables[table];
        let default = self.map_block_call(table.default_block());
        let entries: Vec<_> = table
            .as_slice()
            .iter()
            .map(|&call| self.map_block_call(call))
            .collect();
        self.to
            .create_jump_table(JumpTableData::new(default, &entries))
    }

    fn map_exception_table(&mut self, table: ExceptionTable) -> ExceptionTable {
        let table = &self.from.dfg.exception_tables[table];
        let normal = self.map_block_call(*table.normal_return());
        let signature = self.names.signature(table.signature());
        let items = table.items().map(|item| match item {
            ExceptionTableItem::Tag(tag, call) => {
                ExceptionTableItem::Tag(tag, self.map_block_call(call))
            }
            ExceptionTableItem::Default(call) => {
                ExceptionTableItem::Default(self.map_block_call(call))
            }
            ExceptionTableItem::Context(value) => {
                ExceptionTableItem::Context(self.names.value(value))
            }
        });
        let table = ExceptionTableData::new(signature, normal, items);
        self.to.dfg.exception_tables.push(table)
    }

    fn map_block(&mut self, _: Block) -> Block {
        unreachable!("a function that takes a handler's address is left alone")
    }

    fn map_func_ref(&mut self, callee: FuncRef) -> FuncRef {
        self.names.callee(callee)
    }

    fn map_sig_ref(&mut self, signature: SigRef) -> SigRef {
        self.names.signature(signature)
    }

    fn map_constant(&mut self, constant: Constant) -> Constant {
        let data = self.from.dfg.constants.get(constant).clone();
        self.to.dfg.constants.insert(data)
    }

    fn map_immediate(&mut self, immediate: Immediate) -> Immediate {
        let data = self.from.dfg.immediates[immediate].clone();
        self.to.dfg.immediates.push(data)
    }

    fn map_mem_flags(&mut self, flags: MemFlags) -> MemFlags {
        // A function whose table might overflow is left alone.
        self.to
            .dfg
            .mem_flags
            .insert_unchecked(self.from.dfg.mem_flags[flags])
    }

    fn map_global_value(&mut self, global: GlobalValue) -> GlobalValue {
        global
    }

    fn map_stack_slot(&mut self, slot: StackSlot) -> StackSlot {
        slot
    }

    fn map_dynamic_stack_slot(&mut self, slot: DynamicStackSlot) -> DynamicStackSlot {
        slot
    }
}
