//! Small questions about one instruction or value.

use crate::analysis::ir::interner::mix;
use alloc::vec::Vec;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    Block, BlockCall, Function, Inst, InstructionData, Opcode, Type, Value, ValueDef,
};

/// The block that defines a value, unless its definition has left the layout.
pub(crate) fn defining_block(func: &Function, value: Value) -> Option<Block> {
    match func.dfg.value_def(value) {
        ValueDef::Result(inst, _) => func.layout.inst_block(inst),
        ValueDef::Param(block, _) => func.layout.is_block_inserted(block).then_some(block),
        ValueDef::Union(..) => None,
    }
}

/// The last instruction of a block.
pub(crate) fn terminator(func: &Function, block: Block) -> Inst {
    let last = func.layout.last_inst(block);
    last.expect("a verified block ends in a terminator")
}

/// The targets of a branch, in the order that edges are numbered.
pub(crate) fn destinations(func: &Function, branch: Inst) -> &[BlockCall] {
    let dfg = &func.dfg;
    dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
}

/// Whether two branch targets name the same block with the same arguments.
pub(crate) fn same_destination(func: &Function, a: BlockCall, b: BlockCall) -> bool {
    let pool = &func.dfg.value_lists;
    a.block(pool) == b.block(pool) && a.args(pool).eq(b.args(pool))
}

/// Sign-extends the low bits of `n` that fit in the integer type `ty`.
pub(crate) fn wrap(n: i128, ty: Type) -> i128 {
    let spare = 128 - ty.bits();
    (n << spare) >> spare
}

/// Zero-extends the low bits of `n` that fit in the integer type `ty`.
pub(crate) fn unsigned(n: i128, ty: Type) -> u128 {
    n as u128 & (u128::MAX >> (128 - ty.bits()))
}

/// The signed value of an integer constant. An `i128` is one when it is built from constants.
pub(crate) fn int_constant(func: &Function, value: Value) -> Option<i128> {
    let dfg = &func.dfg;
    let literal = |value: Value| match dfg.insts[dfg.value_def(value).inst()?] {
        InstructionData::UnaryImm { imm, .. } => {
            Some(wrap(imm.bits().into(), dfg.value_type(value)))
        }
        _ => None,
    };
    let zero_extended =
        |value: Value| Some(unsigned(literal(value)?, dfg.value_type(value)) as i128);
    match dfg.insts[dfg.value_def(value).inst()?] {
        InstructionData::Unary {
            opcode: Opcode::Sextend,
            arg,
        } => literal(arg),
        InstructionData::Unary {
            opcode: Opcode::Uextend,
            arg,
        } => zero_extended(arg),
        InstructionData::Binary {
            opcode: Opcode::Iconcat,
            args: [low, high],
        } => Some(literal(high)? << dfg.value_type(low).bits() | zero_extended(low)?),
        _ => literal(value),
    }
}

/// Whether an instruction yields a literal or a fixed address.
pub(crate) fn is_constant(func: &Function, inst: Inst) -> bool {
    yields_constant(func.dfg.insts[inst].opcode())
}

#[inline]
pub(super) fn yields_constant(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Iconst | F16const | F32const | F64const | F128const | Vconst | StackAddr
    )
}

/// The address operand of a plain load or store.
#[inline]
pub(crate) fn address_in(data: &InstructionData) -> Option<Value> {
    match *data {
        InstructionData::Load { arg, .. } | InstructionData::Store { args: [_, arg], .. } => {
            Some(arg)
        }
        _ => None,
    }
}

/// Whether some branch goes backwards in the layout, as one on every cycle must. The function need
/// not be valid.
pub(crate) fn may_have_loops(func: &Function) -> bool {
    let mut seen = EntitySet::with_capacity(func.dfg.num_blocks());
    func.layout.blocks().any(|block| {
        seen.insert(block);
        func.block_successors(block)
            .any(|target| seen.contains(target))
    })
}

/// Whether any operand or branch argument of an instruction passes a test.
pub(crate) fn uses_any(func: &Function, inst: Inst, test: impl Fn(Value) -> bool) -> bool {
    let mut any = false;
    for_each_use(func, inst, |value| any |= test(value));
    any
}

/// A condition as a comparison, with values named as `resolve` names them. No right operand means
/// zero.
pub(crate) fn comparison(
    func: &Function,
    condition: Value,
    resolve: impl Fn(Value) -> Value,
) -> (IntCC, Value, Option<Value>) {
    let data = |value| {
        func.dfg
            .value_def(value)
            .inst()
            .map(|inst| func.dfg.insts[inst])
    };
    let condition = resolve(condition);
    let truth = match data(condition) {
        Some(InstructionData::Unary {
            opcode: Opcode::Uextend,
            arg,
        }) => resolve(arg),
        _ => condition,
    };
    match data(truth) {
        Some(InstructionData::IntCompare {
            cond, args: [a, b], ..
        }) => (cond, resolve(a), Some(resolve(b))),
        _ => (IntCC::NotEqual, truth, None),
    }
}

/// Whether two instructions differ at most in their operands.
pub(crate) fn same_operation(func: &Function, x: Inst, y: Inst) -> bool {
    use InstructionData::*;
    let dfg = &func.dfg;
    let same_data = match (dfg.insts[x], dfg.insts[y]) {
        (Unary { .. }, Unary { .. })
        | (Binary { .. }, Binary { .. })
        | (Ternary { .. }, Ternary { .. }) => true,
        (IntCompare { cond: a, .. }, IntCompare { cond: b, .. }) => a == b,
        (FloatCompare { cond: a, .. }, FloatCompare { cond: b, .. }) => a == b,
        (
            Load {
                flags: a,
                offset: i,
                ..
            },
            Load {
                flags: b,
                offset: j,
                ..
            },
        ) => (a, i) == (b, j),
        (Call { func_ref: a, .. }, Call { func_ref: b, .. }) => a == b,
        (a, b) => a == b,
    };
    same_data
        && dfg.insts[x].opcode() == dfg.insts[y].opcode()
        && dfg.ctrl_typevar(x) == dfg.ctrl_typevar(y)
}

/// What an instruction counts for in the size of code: a table's entries are copied with it.
#[inline]
pub(crate) fn weight(func: &Function, inst: Inst) -> usize {
    weight_of(func, inst, func.dfg.insts[inst].opcode())
}

#[inline]
pub(super) fn weight_of(func: &Function, inst: Inst, opcode: Opcode) -> usize {
    const PLAIN_TARGETS: usize = 2;
    match opcode {
        Opcode::BrTable | Opcode::TryCall | Opcode::TryCallIndirect => {
            1 + destinations(func, inst).len().saturating_sub(PLAIN_TARGETS)
        }
        _ => 1,
    }
}

/// Calls `visit` on each operand and branch argument of an instruction.
#[inline]
pub(crate) fn for_each_use(func: &Function, inst: Inst, visit: impl FnMut(Value)) {
    for_each_use_of(func, inst, &func.dfg.insts[inst], visit);
}

#[inline]
pub(super) fn for_each_use_of(
    func: &Function,
    inst: Inst,
    data: &InstructionData,
    mut visit: impl FnMut(Value),
) {
    let pool = &func.dfg.value_lists;
    match data {
        InstructionData::UnaryImm { .. } => {}
        InstructionData::Jump { destination, .. } => destination
            .args(pool)
            .filter_map(|arg| arg.as_value())
            .for_each(visit),
        InstructionData::Brif { arg, blocks, .. } => {
            visit(*arg);
            for call in blocks {
                call.args(pool)
                    .filter_map(|arg| arg.as_value())
                    .for_each(&mut visit);
            }
        }
        _ if data.opcode().is_branch() => func.dfg.inst_values(inst).for_each(visit),
        _ => operands_of(func, data).iter().copied().for_each(visit),
    }
}

/// A hash of what an instruction with a result of type `ty` does, whatever its operands.
pub(crate) fn hash_operation(data: &InstructionData, ty: Type) -> u64 {
    let detail = match *data {
        InstructionData::UnaryImm { imm, .. } => imm.bits() as u64,
        InstructionData::UnaryIeee32 { imm, .. } => imm.bits().into(),
        InstructionData::UnaryIeee64 { imm, .. } => imm.bits(),
        InstructionData::UnaryGlobalValue { global_value, .. } => global_value.as_u32().into(),
        InstructionData::IntCompare { cond, .. } => cond as u64,
        InstructionData::Load { offset, .. } => i64::from(offset) as u64,
        InstructionData::StackAddr {
            stack_slot, offset, ..
        } => mix(stack_slot.as_u32().into(), i64::from(offset) as u64),
        _ => 0,
    };
    mix(mix(data.opcode() as u64, ty.bits().into()), detail)
}

/// As `DataFlowGraph::inst_args`, which cannot be inlined from another crate.
#[inline]
pub(super) fn operands_of<'a>(func: &'a Function, data: &'a InstructionData) -> &'a [Value] {
    match data {
        InstructionData::UnaryImm { .. } | InstructionData::Jump { .. } => &[],
        InstructionData::Unary { arg, .. }
        | InstructionData::Load { arg, .. }
        | InstructionData::Brif { arg, .. } => core::slice::from_ref(arg),
        InstructionData::Binary { args, .. }
        | InstructionData::Store { args, .. }
        | InstructionData::IntCompare { args, .. } => args,
        InstructionData::Ternary { args, .. } => args,
        _ => data.arguments(&func.dfg.value_lists),
    }
}

/// The plain arithmetic that gives the first result of an instruction that checks for overflow.
#[inline]
pub(crate) fn wrapping(data: InstructionData) -> InstructionData {
    use Opcode::*;
    let (opcode, args) = match data {
        InstructionData::IntAddTrap { args, .. }
        | InstructionData::Binary {
            opcode: SaddOverflow | UaddOverflow,
            args,
        } => (Iadd, args),
        InstructionData::Binary {
            opcode: SsubOverflow | UsubOverflow,
            args,
        } => (Isub, args),
        _ => return data,
    };
    InstructionData::Binary { opcode, args }
}

/// The least and the greatest number of a type, as signed or as unsigned.
pub(crate) fn limits(ty: Type, is_signed: bool) -> [i128; 2] {
    let least = if is_signed {
        wrap(1 << (ty.bits() - 1), ty)
    } else {
        0
    };
    [least, !least]
}

/// Whether a comparison of two numbers of a type holds.
pub(crate) fn compares(cond: IntCC, a: i128, b: i128, ty: Type) -> bool {
    use IntCC::*;
    let order = if cond.unsigned() == cond {
        unsigned(a, ty).cmp(&unsigned(b, ty))
    } else {
        wrap(a, ty).cmp(&wrap(b, ty))
    };
    match cond {
        Equal => order.is_eq(),
        NotEqual => order.is_ne(),
        SignedLessThan | UnsignedLessThan => order.is_lt(),
        SignedLessThanOrEqual | UnsignedLessThanOrEqual => order.is_le(),
        SignedGreaterThan | UnsignedGreaterThan => order.is_gt(),
        SignedGreaterThanOrEqual | UnsignedGreaterThanOrEqual => order.is_ge(),
    }
}

/// The blocks from which a function can return.
pub(crate) fn returning_blocks(func: &Function) -> EntitySet<Block> {
    let returns = |&block: &Block| {
        func.layout
            .last_inst(block)
            .is_some_and(|last| func.dfg.insts[last].opcode().is_return())
    };
    let mut edges: Vec<(Block, Block)> = func
        .layout
        .blocks()
        .flat_map(|from| func.block_successors(from).map(move |to| (to, from)))
        .collect();
    edges.sort_unstable();
    let mut pending: Vec<Block> = func.layout.blocks().filter(returns).collect();
    let mut returning = EntitySet::new();
    while let Some(block) = pending.pop() {
        if returning.insert(block) {
            let incoming = edges[edges.partition_point(|edge| edge.0 < block)..].iter();
            pending.extend(
                incoming
                    .take_while(|edge| edge.0 == block)
                    .map(|edge| edge.1),
            );
        }
    }
    returning
}

/// Whether a block is the failing arm of a check, which ends in a trap.
pub(crate) fn is_doomed(func: &Function, block: Block) -> bool {
    let last = func
        .layout
        .last_inst(block)
        .map(|last| func.dfg.insts[last].opcode());
    last == Some(Opcode::Trap) && func.layout.entry_block() != Some(block)
}
