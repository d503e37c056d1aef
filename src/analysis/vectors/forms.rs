//! Sorts instructions by how they can be computed in lanes.

use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{comparison, unsigned, wrapping};
use crate::analysis::values::code::Code;
use crate::analysis::vectors::program::Amount;
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, Value};
use smallvec::{SmallVec, smallvec};

#[derive(Clone, Copy)]
pub(super) enum Form {
    Load,
    /// The low bits of the result depend only on the low bits of the operands.
    Ring(Opcode, [Value; 2]),
    Negate(Opcode, Value),
    Shift(Opcode, Value, Amount),
    /// An extension or a reduction.
    Resize(Opcode, Value),
    MinMax(Opcode, [Value; 2]),
    Abs(Value),
    /// By a positive constant.
    Divide(Opcode, Value, u64),
    Icmp(IntCC, [Value; 2]),
    Fcmp(FloatCC, [Value; 2]),
    Select([Value; 3]),
    FloatUnary(Opcode, Value),
    FloatBinary(Opcode, [Value; 2]),
    Fma([Value; 3]),
    Convert(Opcode, Value),
}

impl Form {
    /// The form of an instruction's first result.
    pub fn of(code: &Code, inst: Inst) -> Option<Self> {
        use Opcode::*;
        let operands: SmallVec<[Value; 3]> = code.operands(inst).collect();
        let ty = code.type_of(*code.results(inst).first()?);
        let is_scalar =
            |value: &Value| matches!(code.type_of(*value), I8 | I16 | I32 | I64 | F32 | F64);
        operands
            .iter()
            .chain(code.results(inst))
            .all(is_scalar)
            .then_some(())?;
        let data = wrapping(*code.data(inst));
        Some(match (data.opcode(), &operands[..]) {
            _ if code.address(inst).is_some() => Self::Load,
            (opcode @ (Iadd | Isub | Imul | Band | Bor | Bxor), &[a, b]) if ty.is_int() => {
                Self::Ring(opcode, [a, b])
            }
            (opcode @ (Ineg | Bnot), &[a]) if ty.is_int() => Self::Negate(opcode, a),
            (opcode @ (Ishl | Ushr | Sshr), &[a, amount]) => {
                let constant = code
                    .constant(amount)
                    .map(|n| (unsigned(n, code.type_of(amount)) % u128::from(ty.bits())) as u32);
                Self::Shift(
                    opcode,
                    a,
                    constant.map_or(Amount::Invariant(amount), Amount::Constant),
                )
            }
            (opcode @ (Uextend | Sextend | Ireduce), &[a]) => Self::Resize(opcode, a),
            (opcode @ (Smin | Smax | Umin | Umax), &[a, b]) => Self::MinMax(opcode, [a, b]),
            (Iabs, &[a]) => Self::Abs(a),
            (opcode @ (Udiv | Sdiv), &[a, b]) if code.effect(inst) == Effect::Pure => {
                Self::Divide(opcode, a, code.constant(b)?.try_into().ok()?)
            }
            (Icmp, &[a, b]) => Self::Icmp(data.cond_code()?, [a, b]),
            (Fcmp, &[a, b]) => Self::Fcmp(data.fp_cond_code()?, [a, b]),
            (Select, &[c, a, b]) => as_min_max(code, [c, a, b]).unwrap_or(Self::Select([c, a, b])),
            (opcode @ (Fneg | Fabs | Sqrt | Ceil | Floor | Trunc | Nearest), &[a]) => {
                Self::FloatUnary(opcode, a)
            }
            (opcode @ (Fadd | Fsub | Fmul | Fdiv), &[a, b]) => Self::FloatBinary(opcode, [a, b]),
            (Fma, &[a, b, c]) => Self::Fma([a, b, c]),
            (opcode @ (FcvtFromSint | FcvtFromUint | FcvtToSintSat | Fpromote | Fdemote), &[a]) => {
                Self::Convert(opcode, a)
            }
            _ => return None,
        })
    }

    /// The operands that take lanes, each with whether only its low bits matter to those of the result.
    pub fn inputs(self) -> SmallVec<[(Value, bool); 3]> {
        match self {
            Self::Load => smallvec![],
            Self::Ring(_, [a, b]) => smallvec![(a, true), (b, true)],
            Self::Negate(_, a)
            | Self::Resize(_, a)
            | Self::Shift(Opcode::Ishl, a, Amount::Constant(_)) => smallvec![(a, true)],
            Self::Shift(_, a, _)
            | Self::Abs(a)
            | Self::Divide(_, a, _)
            | Self::FloatUnary(_, a)
            | Self::Convert(_, a) => smallvec![(a, false)],
            Self::MinMax(_, [a, b])
            | Self::Icmp(_, [a, b])
            | Self::Fcmp(_, [a, b])
            | Self::FloatBinary(_, [a, b]) => smallvec![(a, false), (b, false)],
            Self::Select([c, a, b]) => smallvec![(c, false), (a, true), (b, true)],
            Self::Fma(operands) => operands
                .into_iter()
                .map(|operand| (operand, false))
                .collect(),
        }
    }
}

/// A `select` between the two values that it compares, perhaps after extending both.
fn as_min_max(code: &Code, [condition, a, b]: [Value; 3]) -> Option<Form> {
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
    let cond = match [left, right] {
        pair if pair == [a, b] => cond,
        pair if pair == [b, a] => cond.swap_args(),
        _ => return None,
    };
    let opcode = match cond.without_equal() {
        IntCC::SignedLessThan => Opcode::Smin,
        IntCC::SignedGreaterThan => Opcode::Smax,
        IntCC::UnsignedLessThan => Opcode::Umin,
        IntCC::UnsignedGreaterThan => Opcode::Umax,
        _ => return None,
    };
    Some(Form::MinMax(opcode, [a, b]))
}
