//! Cuts a failing case down, one small edit at a time, for as long as it still fails.

use crate::{Case, Settings, backends, edges, instructions};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::types::{F32, F64, I64, I128};
use cranelift_codegen::ir::{Block, Function, Inst, InstBuilder, InstructionData, Opcode, Value};
use cranelift_codegen::verify_function;
use lqicm_clif::Transform;
use lqicm_clif::harness::panics;

/// The smallest valid case found that `still_fails`.
pub fn shrink(mut case: Case, mut still_fails: impl FnMut(&Case) -> bool) -> Case {
    loop {
        let mut progress = false;
        for edit in edits(&case) {
            let mut candidate = case.clone();
            let is_valid = panics::catch(|| {
                edit.apply(&mut candidate).is_some()
                    && verify_function(&candidate.func, &*backends::ALL[0].isa).is_ok()
            });
            if is_valid == Ok(true) && still_fails(&candidate) {
                (case, progress) = (candidate, true);
            }
        }
        if !progress {
            return case;
        }
    }
}

/// Each edit makes the case strictly simpler, or does not apply.
#[derive(Clone, Copy)]
enum Edit {
    DropInput(usize),
    ZeroArgument(usize),
    Setting(fn(&mut Settings)),
    Disable(Transform),
    Tidy(fn(&mut Function)),
    /// Always take this edge of a branch.
    Jump(Inst, usize),
    RemoveBlock(Block),
    Remove(Inst),
    /// Use the second value wherever the first is used.
    Replace(Value, Value),
    Zero(Inst),
    RemoveParam(Value),
    /// Append the block that this jump alone leads to.
    Merge(Inst),
}

fn edits(case: &Case) -> Vec<Edit> {
    let func = &case.func;
    let mut edits: Vec<_> = (0..case.inputs.len()).rev().map(Edit::DropInput).collect();
    edits.extend([
        Edit::Setting(|settings| settings.twice = false),
        Edit::Setting(|settings| settings.budget = None),
        Edit::Setting(|settings| settings.unknown_callees = false),
        Edit::Setting(|settings| settings.vmctx_readable = false),
        Edit::Setting(|settings| settings.explain = false),
        Edit::Setting(|settings| settings.aarch64 = false),
        Edit::Setting(|settings| settings.long_runs = false),
        Edit::Setting(|settings| settings.force = true),
        Edit::Tidy(|func| func.dfg.resolve_all_aliases()),
        Edit::Tidy(|func| func.srclocs.clear()),
        Edit::Tidy(remove_unreachable_blocks),
    ]);
    edits.extend(Transform::ALL.iter().rev().copied().map(Edit::Disable));
    let insts: Vec<_> = instructions(func).collect();
    for &inst in &insts {
        let count = edges(func, inst).len();
        edits.extend(
            (0..count)
                .filter(|_| count > 1)
                .map(|n| Edit::Jump(inst, n)),
        );
    }
    edits.push(Edit::Tidy(remove_unreachable_blocks));
    edits.extend(unreachable_blocks(func).into_iter().map(Edit::RemoveBlock));

    for &inst in insts.iter().rev() {
        if let Some(&result) = func.dfg.inst_results(inst).first() {
            let operands = func.dfg.inst_args(inst).iter();
            edits.extend(operands.map(|&operand| Edit::Replace(result, operand)));
        }
        edits.extend([Edit::Remove(inst), Edit::Zero(inst)]);
    }
    for &inst in &insts {
        for edge in edges(func, inst) {
            let pool = &func.dfg.value_lists;
            for (arg, &param) in edge.args(pool).zip(func.dfg.block_params(edge.block(pool))) {
                edits.extend(arg.as_value().map(|arg| Edit::Replace(param, arg)));
            }
        }
    }
    for block in func.layout.blocks().skip(1) {
        edits.extend(
            func.dfg
                .block_params(block)
                .iter()
                .map(|&p| Edit::RemoveParam(p)),
        );
    }
    edits.extend(insts.iter().map(|&inst| Edit::Merge(inst)));
    edits.extend((0..func.signature.params.len()).map(Edit::ZeroArgument));
    edits
}

impl Edit {
    fn apply(self, case: &mut Case) -> Option<()> {
        let func = &mut case.func;
        match self {
            Self::DropInput(index) => {
                (index < case.inputs.len()).then(|| _ = case.inputs.remove(index))
            }
            Self::ZeroArgument(index) => {
                let [args] = &mut case.inputs[..] else {
                    return None;
                };
                let param = func.dfg.block_params(func.layout.entry_block()?)[index];
                (args[index] != 0 && !is_used(func, param)).then(|| args[index] = 0)
            }
            Self::Setting(edit) => edit_if_new(&mut case.settings, edit),
            Self::Disable(transform) => {
                let disabled = &mut case.settings.disabled;
                (!disabled.contains(&transform)).then(|| disabled.push(transform))
            }
            Self::Tidy(edit) => edit_if_new(func, edit),
            Self::Jump(inst, index) => {
                func.layout.inst_block(inst)?;
                let edge = *edges(func, inst)
                    .get(index)
                    .filter(|_| edges(func, inst).len() > 1)?;
                let had_unreachable_blocks = !unreachable_blocks(func).is_empty();
                let opcode = Opcode::Jump;
                func.dfg.insts[inst] = InstructionData::Jump {
                    opcode,
                    destination: edge,
                };
                if !had_unreachable_blocks {
                    remove_unreachable_blocks(func);
                }
                Some(())
            }
            Self::RemoveBlock(block) => func
                .layout
                .is_block_inserted(block)
                .then(|| _ = take_block(func, block)),
            Self::Remove(inst) => {
                func.layout.inst_block(inst)?;
                let results = func.dfg.inst_results(inst);
                let is_needed = func.dfg.insts[inst].opcode().is_terminator()
                    || results.iter().any(|&result| is_used(func, result));
                (!is_needed).then(|| func.layout.remove_inst(inst))
            }
            Self::Replace(old, new) => {
                let (old, new) = (func.dfg.resolve_aliases(old), func.dfg.resolve_aliases(new));
                let fits = old != new && func.dfg.value_type(old) == func.dfg.value_type(new);
                (fits && is_used(func, old)).then(|| replace_uses(func, old, new))?;
                remove_definition(func, old)
            }
            Self::Zero(inst) => make_zero(func, inst),
            Self::RemoveParam(param) => {
                (!is_used(func, param)).then(|| remove_definition(func, param))?
            }
            Self::Merge(jump) => merge(func, jump),
        }
    }
}

fn edit_if_new<T: Clone + PartialEq>(target: &mut T, edit: fn(&mut T)) -> Option<()> {
    let before = target.clone();
    edit(target);
    (*target != before).then_some(())
}

fn is_used(func: &Function, value: Value) -> bool {
    let mut uses = instructions(func).flat_map(|inst| func.dfg.inst_values(inst));
    uses.any(|used| func.dfg.resolve_aliases(used) == value)
}

fn replace_uses(func: &mut Function, old: Value, new: Value) {
    let values = func.dfg.values();
    let names: Vec<_> = values
        .filter(|&v| func.dfg.resolve_aliases(v) == old)
        .collect();
    for inst in instructions(func).collect::<Vec<_>>() {
        let rename = |value| if names.contains(&value) { new } else { value };
        func.dfg.map_inst_values(inst, rename);
    }
}

/// Removes the instruction or the parameter that defines `value`.
fn remove_definition(func: &mut Function, value: Value) -> Option<()> {
    func.dfg.value_is_attached(value).then_some(())?;
    let definition = func.dfg.value_def(value);
    if let Some(inst) = definition.inst() {
        func.layout.inst_block(inst)?;
        func.layout.remove_inst(inst);
        return Some(());
    }
    let block = definition.unwrap_block();
    for inst in instructions(func).collect::<Vec<_>>() {
        let dfg = &mut func.stencil.dfg;
        for edge in
            dfg.insts[inst].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables)
        {
            if edge.block(&dfg.value_lists) == block {
                edge.remove(definition.num(), &mut dfg.value_lists);
            }
        }
    }
    func.dfg.remove_block_param(value);
    Some(())
}

fn make_zero(func: &mut Function, inst: Inst) -> Option<()> {
    func.layout.inst_block(inst)?;
    let &[result] = func.dfg.inst_results(inst) else {
        return None;
    };
    let is_constant = |&value: &Value| {
        let inst = func.dfg.value_def(value).inst();
        inst.is_some_and(|inst| func.dfg.inst_args(inst).is_empty())
    };
    let ty = func.dfg.value_type(result);
    let operands = func.dfg.inst_args(inst);
    if operands.is_empty() || (ty == I128 && operands.iter().all(is_constant)) {
        return None;
    }
    let mut cursor = FuncCursor::new(func).at_inst(inst);
    let zero = match ty {
        F32 => cursor.ins().f32const(0.0),
        F64 => cursor.ins().f64const(0.0),
        I128 => {
            let half = cursor.ins().iconst(I64, 0);
            cursor.ins().uextend(I128, half)
        }
        _ if ty.is_vector() => {
            let zeros = cursor
                .func
                .dfg
                .constants
                .insert(vec![0; ty.bytes() as usize].into());
            cursor.ins().vconst(ty, zeros)
        }
        _ => cursor.ins().iconst(ty, 0),
    };
    replace_uses(func, result, zero);
    remove_definition(func, result)
}

fn merge(func: &mut Function, jump: Inst) -> Option<()> {
    let block = func.layout.inst_block(jump)?;
    let InstructionData::Jump { destination, .. } = func.dfg.insts[jump] else {
        return None;
    };
    let next = destination.block(&func.dfg.value_lists);
    let entries = ControlFlowGraph::with_function(func)
        .pred_iter(next)
        .count();
    (next != block && entries == 1 && func.dfg.block_params(next).is_empty()).then_some(())?;
    func.layout.remove_inst(jump);
    for inst in take_block(func, next) {
        func.layout.append_inst(inst, block);
    }
    Some(())
}

fn unreachable_blocks(func: &Function) -> Vec<Block> {
    let tree = DominatorTree::with_function(func, &ControlFlowGraph::with_function(func));
    let blocks = func.layout.blocks();
    blocks.filter(|&block| !tree.is_reachable(block)).collect()
}

fn remove_unreachable_blocks(func: &mut Function) {
    for block in unreachable_blocks(func) {
        take_block(func, block);
    }
}

fn take_block(func: &mut Function, block: Block) -> Vec<Inst> {
    let insts: Vec<_> = func.layout.block_insts(block).collect();
    insts.iter().for_each(|&inst| func.layout.remove_inst(inst));
    func.layout.remove_block(block);
    insts
}
