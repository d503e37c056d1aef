//! Sorts instructions by how they can be computed in lanes.

use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{unsigned, wrapping};
use crate::analysis::values::code::Code;
use crate::analysis::vectors::program::Amount;
use crate::analysis::vectors::selects;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{Inst, Opcode, Value};
use smallvec::{SmallVec, smallvec};

const ALL_BITS: u32 = 64;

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
    /// A quotient or a remainder, by a positive constant.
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
            (opcode @ (Udiv | Sdiv | Urem | Srem), &[a, b])
                if code.effect(inst) == Effect::Pure =>
            {
                Self::Divide(opcode, a, code.constant(b)?.try_into().ok()?)
            }
            (Icmp, &[a, b]) => Self::Icmp(data.cond_code()?, [a, b]),
            // Cranelift makes minima and maxima only of "less than".
            (Fcmp, &[a, b]) => match data.fp_cond_code()? {
                FloatCC::GreaterThan => Self::Fcmp(FloatCC::LessThan, [b, a]),
                cond => Self::Fcmp(cond, [a, b]),
            },
            (Select, &[c, a, b]) => match (
                selects::min_max(code, [c, a, b]),
                selects::abs(code, [c, a, b]),
            ) {
                (Some(opcode), _) => Self::MinMax(opcode, [a, b]),
                (_, Some(operand)) => Self::Abs(operand),
                _ => Self::Select([c, a, b]),
            },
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

    /// The operands that take lanes, each with how many of its low bits decide `needed` low bits of
    /// the result.
    pub fn inputs(self, needed: u32) -> SmallVec<[(Value, u32); 3]> {
        match self {
            Self::Load => smallvec![],
            Self::Ring(_, [a, b]) => smallvec![(a, needed), (b, needed)],
            Self::Negate(_, a)
            | Self::Resize(_, a)
            | Self::Shift(Opcode::Ishl, a, Amount::Constant(_)) => smallvec![(a, needed)],
            Self::Shift(_, a, Amount::Constant(n)) => smallvec![(a, needed + n)],
            Self::Shift(_, a, _)
            | Self::Abs(a)
            | Self::Divide(_, a, _)
            | Self::FloatUnary(_, a)
            | Self::Convert(_, a) => smallvec![(a, ALL_BITS)],
            Self::MinMax(_, [a, b])
            | Self::Icmp(_, [a, b])
            | Self::Fcmp(_, [a, b])
            | Self::FloatBinary(_, [a, b]) => smallvec![(a, ALL_BITS), (b, ALL_BITS)],
            Self::Select([c, a, b]) => smallvec![(c, ALL_BITS), (a, needed), (b, needed)],
            Self::Fma(operands) => operands
                .into_iter()
                .map(|operand| (operand, ALL_BITS))
                .collect(),
        }
    }

    /// The operands that take lanes.
    pub fn operands(self) -> impl Iterator<Item = Value> {
        self.inputs(ALL_BITS).into_iter().map(|(input, _)| input)
    }
}
