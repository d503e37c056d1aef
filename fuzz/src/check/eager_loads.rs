//! Makes each `can_move` load also run as early as it is allowed to.

use crate::instructions;
use cranelift_codegen::Context;
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value, ValueDef};
use cranelift_codegen::isa::TargetIsa;
use std::collections::BTreeMap;

/// `func` with a copy of each `can_move` load right where its address can first be computed, or
/// `None` if it has no such load. A run of that is undefined if the flag is false.
pub(super) fn with_eager_loads(func: &Function, isa: &dyn TargetIsa) -> Option<Function> {
    let mut context = context_if_movable(func)?;
    // A parameter with only one value holds nothing back, since Cranelift removes it.
    context.flowgraph();
    context.eliminate_unreachable_code(isa).ok()?;
    context.remove_constant_phis(isa).ok()?;
    context.func.dfg.resolve_all_aliases();
    Some(add_eager_loads(context))
}

/// The same after Cranelift's optimiser, which may make an address available earlier still.
pub(super) fn optimized_with_eager_loads(func: &Function, isa: &dyn TargetIsa) -> Option<Function> {
    let mut context = context_if_movable(func)?;
    context.func = super::downstream::optimized(func, isa)?;
    context.flowgraph();
    context.eliminate_unreachable_code(isa).ok()?;
    context.func.dfg.resolve_all_aliases();
    Some(add_eager_loads(context))
}

fn context_if_movable(func: &Function) -> Option<Context> {
    let has_movable_load = instructions(func).any(|inst| can_move(func, inst));
    has_movable_load.then(|| Context::for_function(func.clone()))
}

fn add_eager_loads(mut context: Context) -> Function {
    context.flowgraph();
    let func = &mut context.func;
    let loads: Vec<_> = instructions(func).filter(|&i| can_move(func, i)).collect();
    let mut copier = Copier {
        func,
        tree: &context.domtree,
        copies: BTreeMap::new(),
    };
    loads.into_iter().for_each(|load| _ = copier.copy(load));
    context.func
}

fn can_move(func: &Function, inst: Inst) -> bool {
    matches!(func.dfg.insts[inst], InstructionData::Load { flags, .. }
        if func.dfg.mem_flags[flags].can_move() && func.dfg.mem_flags[flags].notrap())
}

/// Whether Cranelift places this instruction where it likes.
fn floats(func: &Function, inst: Inst) -> bool {
    let data = &func.dfg.insts[inst];
    let opcode = data.opcode();
    if opcode == Opcode::Load {
        let flags = data.memflags_data(&func.dfg);
        return can_move(func, inst) && flags.is_some_and(|flags| flags.readonly());
    }
    let has_effect = opcode.can_load() || opcode.can_trap() || opcode.other_side_effects();
    !has_effect && !opcode.is_call() && func.dfg.inst_results(inst).len() == 1
}

struct Copier<'a> {
    func: &'a mut Function,
    tree: &'a DominatorTree,
    copies: BTreeMap<Inst, Value>,
}

impl Copier<'_> {
    fn copy(&mut self, inst: Inst) -> Value {
        if let Some(&copy) = self.copies.get(&inst) {
            return copy;
        }
        let mut operands = self.func.dfg.inst_args(inst).to_vec();
        for operand in &mut operands {
            let definition = self.func.dfg.value_def(*operand).inst();
            if let Some(inst) = definition.filter(|&inst| floats(self.func, inst)) {
                *operand = self.copy(inst);
            }
        }
        let place = self.first_inst_with(&operands);
        let copy = self.func.dfg.clone_inst(inst);
        self.func.dfg.inst_args_mut(copy).copy_from_slice(&operands);
        self.func.layout.insert_inst(copy, place);
        let result = self.func.dfg.first_result(copy);
        self.copies.insert(inst, result);
        result
    }

    /// The first instruction that could use all of `values`.
    fn first_inst_with(&self, values: &[Value]) -> Inst {
        let layout = &self.func.layout;
        let places = values.iter().map(|&v| match self.func.dfg.value_def(v) {
            ValueDef::Result(inst, _) => layout.next_inst(inst),
            param => layout.first_inst(param.unwrap_block()),
        });
        let start = layout.entry_block().and_then(|b| layout.first_inst(b));
        let later = |a, b| {
            if self.tree.dominates(a, b, layout) {
                b
            } else {
                a
            }
        };
        let latest = places.chain([start]).flatten().reduce(later);
        latest.expect("a function has a body")
    }
}
