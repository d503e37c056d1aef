//! Recognises the `select`s that are a minimum, a maximum or an absolute value.

use crate::analysis::ir::inspect::comparison;
use crate::analysis::values::code::Code;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{InstructionData, Opcode, Value};

/// The operation on its two arms that a `select` is.
pub(super) fn min_max(code: &Code, select: [Value; 3]) -> Option<Opcode> {
    let is_same = |a, b| code.same_expression(a, b);
    extreme(code, select, |cond, [tested, other], arm| {
        is_same(tested, arm) || (cond.unsigned() != cond && is_clamped(code, arm, tested, other))
    })
}

/// A `select` between the two values that it compares, perhaps after extending both. `stands_for`
/// says whether an arm will do for the first of two compared values.
fn extreme(
    code: &Code,
    [condition, a, b]: [Value; 3],
    stands_for: impl Fn(IntCC, [Value; 2], Value) -> bool,
) -> Option<Opcode> {
    let (mut cond, mut left, right) = comparison(code.func, condition, |value| code.resolve(value));
    let mut right = right?;
    let extension = |value| match *code.data(code.producer(value)?) {
        InstructionData::Unary {
            opcode: opcode @ (Opcode::Uextend | Opcode::Sextend),
            arg,
        } => Some((opcode, code.resolve(arg))),
        _ => None,
    };
    if code.type_of(left) != code.type_of(a) {
        let ((opcode, narrow_left), (other, narrow_right)) = (extension(left)?, extension(right)?);
        (opcode == other).then_some(())?;
        (left, right) = (narrow_left, narrow_right);
        cond = if opcode == Opcode::Uextend {
            cond.unsigned()
        } else {
            cond
        };
    }
    let fits = |[first, second]: [Value; 2]| {
        stands_for(cond, [left, right], first) && stands_for(cond, [right, left], second)
    };
    let cond = [(cond, [a, b]), (cond.swap_args(), [b, a])]
        .into_iter()
        .find(|&(_, arms)| fits(arms))?
        .0;
    match cond.without_equal() {
        IntCC::SignedLessThan => Some(Opcode::Smin),
        IntCC::SignedGreaterThan => Some(Opcode::Smax),
        IntCC::UnsignedLessThan => Some(Opcode::Umin),
        IntCC::UnsignedGreaterThan => Some(Opcode::Umax),
        _ => None,
    }
}

/// Whether `arm` is `tested` with a constant limit that moves no value past the constant `bound`, as
/// in `x < 0 ? 0 : min(x, 255)`.
fn is_clamped(code: &Code, arm: Value, tested: Value, bound: Value) -> bool {
    let is_same = |a, b| code.same_expression(a, b);
    let check = || {
        let (inst, bound) = (code.producer(arm)?, code.constant(bound)?);
        let (opcode, operands) = match *code.data(inst) {
            InstructionData::Binary { opcode, args } => (opcode, args),
            InstructionData::Ternary {
                opcode: Opcode::Select,
                args,
            } => {
                let select = args.map(|arg| code.resolve(arg));
                (
                    extreme(code, select, |_, [tested, _], arm| is_same(tested, arm))?,
                    [select[1], select[2]],
                )
            }
            _ => return None,
        };
        let position = operands
            .iter()
            .position(|&operand| is_same(operand, tested))?;
        let limit = code.constant(operands[1 - position])?;
        Some(
            (opcode == Opcode::Smax && limit <= bound)
                || (opcode == Opcode::Smin && limit >= bound),
        )
    };
    code.constant(tested).is_none() && check() == Some(true)
}

/// The value that a `select` negates if it is below zero, and otherwise passes on.
pub(super) fn abs(code: &Code, [condition, a, b]: [Value; 3]) -> Option<Value> {
    let (cond, tested, zero) = comparison(code.func, condition, |value| code.resolve(value));
    (code.constant(zero?)? == 0).then_some(())?;
    let (negative, positive) = match cond.without_equal() {
        IntCC::SignedLessThan => (a, b),
        IntCC::SignedGreaterThan => (b, a),
        _ => return None,
    };
    let negated = match *code.data(code.producer(negative)?) {
        InstructionData::Unary {
            opcode: Opcode::Ineg,
            arg,
        } => arg,
        InstructionData::Binary {
            opcode: Opcode::Isub,
            args: [zero, arg],
        } if code.constant(zero) == Some(0) => arg,
        _ => return None,
    };
    (code.same_expression(tested, positive) && code.same_expression(tested, negated))
        .then_some(positive)
}
