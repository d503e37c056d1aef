//! The least and the greatest that an integer can be, read as signed. C computes bytes in 32 bits,
//! and these tell how many of them are needed.

use crate::analysis::ir::inspect::limits;
use crate::analysis::memory::access::content_type;
use crate::analysis::values::code::Code;
use crate::analysis::vectors::forms::Form;
use crate::analysis::vectors::program::Amount;
use cranelift_codegen::ir::{Inst, Opcode, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Range {
    pub low: i128,
    pub high: i128,
}

impl Range {
    pub const BOOLEAN: Self = Self { low: 0, high: 1 };

    pub fn of_type(ty: Type) -> Self {
        let [low, high] = limits(ty, true);
        Self { low, high }
    }

    pub fn only(n: i128) -> Self {
        Self { low: n, high: n }
    }

    pub fn unsigned(bits: u32) -> Self {
        Self {
            low: 0,
            high: (1 << bits) - 1,
        }
    }

    pub fn hull(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    pub fn is_signed(self) -> bool {
        self.low < 0
    }

    pub fn is_within(self, other: Self) -> bool {
        self.hull(other) == other
    }

    /// The bits that hold it with a sign.
    pub fn signed_bits(self) -> u32 {
        1 + i128::BITS - self.high.max(!self.low).max(0).leading_zeros()
    }

    /// The bits that hold it, without a sign if it needs none.
    pub fn bits(self) -> u32 {
        self.signed_bits() - u32::from(!self.is_signed())
    }

    /// The range of an instruction's result, given those of its inputs in order.
    pub fn of_result(code: &Code, inst: Inst, form: Form, inputs: &[Self]) -> Self {
        let ty = code.type_of(code.first_result(inst));
        let whole = Self::of_type(ty);
        let exact = ty
            .is_int()
            .then(|| Self::unwrapped(code, inst, form, inputs))
            .flatten();
        exact
            .filter(|exact| exact.is_within(whole))
            .unwrap_or(whole)
    }

    fn unwrapped(code: &Code, inst: Inst, form: Form, inputs: &[Self]) -> Option<Self> {
        use Opcode::*;
        let between = |low, high| Self { low, high };
        Some(match (form, inputs) {
            (Form::Load, _) => match (code.opcode(inst), content_type(code.func, inst)?) {
                (Uload8 | Uload16 | Uload32, narrow) => Self::unsigned(narrow.bits()),
                (_, ty) => Self::of_type(ty),
            },
            (Form::Ring(Iadd, _), &[a, b]) => between(a.low + b.low, a.high + b.high),
            (Form::Ring(Isub, _), &[a, b]) => between(a.low - b.high, a.high - b.low),
            (Form::Ring(Imul, _), &[a, b]) => [
                a.low * b.low,
                a.low * b.high,
                a.high * b.low,
                a.high * b.high,
            ]
            .map(Self::only)
            .into_iter()
            .reduce(Self::hull)?,
            (Form::Ring(Band, _), _) => between(
                0,
                inputs
                    .iter()
                    .filter(|input| !input.is_signed())
                    .map(|input| input.high)
                    .min()?,
            ),
            (Form::Ring(..), &[a, b]) if !a.hull(b).is_signed() => Self::unsigned(a.hull(b).bits()),
            (Form::Negate(Ineg, _), &[a]) => between(-a.high, -a.low),
            (Form::Negate(..), &[a]) => between(!a.high, !a.low),
            (Form::Shift(Ishl, _, Amount::Constant(n)), &[a]) => between(a.low << n, a.high << n),
            (Form::Shift(Ushr, value, Amount::Constant(n)), &[a]) if a.is_signed() => {
                Self::unsigned(code.type_of(value).bits() - n)
            }
            (Form::Shift(_, _, Amount::Constant(n)), &[a]) => between(a.low >> n, a.high >> n),
            (Form::Resize(Uextend, narrow), &[a]) if a.is_signed() => {
                Self::unsigned(code.type_of(narrow).bits())
            }
            (Form::Resize(..), &[a]) => a,
            (Form::MinMax(Smin, _), &[a, b]) => between(a.low.min(b.low), a.high.min(b.high)),
            (Form::MinMax(Smax, _), &[a, b]) => between(a.low.max(b.low), a.high.max(b.high)),
            (Form::MinMax(..), &[a, b]) | (Form::Select(_), &[_, a, b]) => a.hull(b),
            (Form::Abs(_), &[a]) => between(0, a.high.max(-a.low)),
            (Form::Divide(opcode @ (Urem | Srem), _, divisor), &[a]) => {
                let most = i128::from(divisor) - 1;
                between(
                    if opcode == Srem && a.is_signed() {
                        -most
                    } else {
                        0
                    },
                    most,
                )
            }
            (Form::Divide(opcode, _, divisor), &[a]) if opcode == Sdiv || !a.is_signed() => {
                between(a.low / i128::from(divisor), a.high / i128::from(divisor))
            }
            (Form::Icmp(..) | Form::Fcmp(..), _) => Self::BOOLEAN,
            _ => return None,
        })
    }
}
