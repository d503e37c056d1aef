//! Gives a generated function the shape that some earlier pass might have left it in.

use crate::{Dice, instructions};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{BlockCall, Function, InstructionData, ValueDef};
use cranelift_codegen::isa::TargetIsa;

pub(super) fn at_random(mut func: Function, dice: &mut Dice, isa: &dyn TargetIsa) -> Function {
    if !dice.one_in(3) {
        func = remove_redundant_params(func, isa);
        if dice.one_in(2) {
            func.dfg.resolve_all_aliases();
        }
    }
    if dice.one_in(5) {
        gather_in_entry(&mut func);
    }
    if dice.one_in(2) {
        bypass_empty_blocks(&mut func);
    }
    func
}

/// Unreachable blocks go too.
fn remove_redundant_params(func: Function, isa: &dyn TargetIsa) -> Function {
    let mut context = Context::for_function(func);
    context.flowgraph();
    let done = context.eliminate_unreachable_code(isa);
    let done = done.and_then(|()| context.remove_constant_phis(isa));
    done.expect("a generated function is valid");
    context.func
}

/// Moves the arithmetic that can run in the entry block there, which empties many others.
fn gather_in_entry(func: &mut Function) {
    let entry = func.layout.entry_block().expect("a function has a body");
    let branch = func
        .layout
        .last_inst(entry)
        .expect("a block has a terminator");
    for inst in instructions(func).collect::<Vec<_>>() {
        let opcode = func.dfg.insts[inst].opcode();
        let is_tied =
            opcode.can_load() || opcode.can_store() || opcode.can_trap() || opcode.is_call();
        let in_entry = |&value| match func.dfg.value_def(value) {
            ValueDef::Result(inst, _) => func.layout.inst_block(inst) == Some(entry),
            definition => definition.unwrap_block() == entry,
        };
        if !is_tied
            && func.dfg.has_results(inst)
            && func.layout.inst_block(inst) != Some(entry)
            && func.dfg.inst_args(inst).iter().all(in_entry)
        {
            func.layout.remove_inst(inst);
            func.layout.insert_inst(inst, branch);
        }
    }
}

/// Makes direct edges, such as one loop's exit to another's header.
fn bypass_empty_blocks(func: &mut Function) {
    let onward = |func: &Function, edge: &BlockCall| {
        let block = edge.block(&func.dfg.value_lists);
        match func.dfg.insts[func.layout.first_inst(block)?] {
            InstructionData::Jump { destination, .. }
                if func.dfg.block_params(block).is_empty() =>
            {
                Some(destination)
            }
            _ => None,
        }
    };
    for block in func.layout.blocks().collect::<Vec<_>>() {
        let branch = func
            .layout
            .last_inst(block)
            .expect("a block has a terminator");
        let shortcuts = crate::edges(func, branch)
            .iter()
            .map(|edge| onward(func, edge));
        let shortcuts: Vec<_> = shortcuts.collect();
        let dfg = &mut func.stencil.dfg;
        let edges = dfg.insts[branch]
            .branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
        for (edge, shortcut) in edges.iter_mut().zip(shortcuts) {
            if let Some(shortcut) = shortcut {
                *edge = shortcut.deep_clone(&mut dfg.value_lists);
            }
        }
    }
}
