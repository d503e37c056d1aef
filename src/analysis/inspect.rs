//! Small questions about one instruction or value.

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

/// The targets of a branch, in the order that [`Edge`](super::flow::Edge) numbers them.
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
    use Opcode::*;
    matches!(
        func.dfg.insts[inst].opcode(),
        Iconst | F16const | F32const | F64const | F128const | Vconst | StackAddr
    )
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

/// Whether `get_exception_handler_address` names a block, which must then be neither copied nor
/// split.
pub(crate) fn takes_handler_address(func: &Function) -> bool {
    let mut insts = func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block));
    !func.dfg.exception_tables.is_empty()
        && insts.any(|inst| func.dfg.insts[inst].opcode() == Opcode::GetExceptionHandlerAddress)
}

/// Whether any operand or branch argument of an instruction passes a test.
pub(crate) fn uses_any(func: &Function, inst: Inst, test: impl Fn(Value) -> bool) -> bool {
    // `inst_values` is several times slower, and only a branch needs it.
    if func.dfg.insts[inst].opcode().is_branch() {
        func.dfg.inst_values(inst).any(test)
    } else {
        func.dfg.inst_args(inst).iter().copied().any(test)
    }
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
