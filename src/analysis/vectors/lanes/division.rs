//! Quotients and remainders by constants, which no target has in lanes.

use crate::analysis::vectors::lanes::{Builder, Held, int};
use crate::analysis::vectors::program::{Amount, Op};
use crate::analysis::vectors::ranges::Range;
use cranelift_codegen::ir::{Opcode, Value};

impl Builder<'_> {
    /// The lanes are at least as wide as the operand's range.
    pub(super) fn quotient(
        &mut self,
        is_signed: bool,
        operand: Value,
        divisor: u64,
    ) -> Option<Held> {
        match (self.range(operand).is_signed(), is_signed) {
            (false, _) => self.divide(operand, divisor),
            (true, true) => self.halve(operand, divisor),
            (true, false) => {
                let ty = Some(self.code.type_of(operand)).filter(|_| divisor.is_power_of_two())?;
                let from = self.get(operand, ty.bits())?.node;
                Some(self.right(
                    ty,
                    Op::Shift(Opcode::Ushr, from, Amount::Constant(divisor.ilog2())),
                ))
            }
        }
    }

    pub(super) fn remainder(
        &mut self,
        result: Value,
        is_signed: bool,
        operand: Value,
        divisor: u64,
    ) -> Option<Held> {
        if divisor.is_power_of_two() && !(is_signed && self.range(operand).is_signed()) {
            let lane = int(self.width(result, &[operand]));
            let operands = [
                self.get(operand, lane.bits())?.node,
                self.push(lane, Op::Constant((divisor - 1).into())),
            ];
            return Some(self.right(lane, Op::Binary(Opcode::Band, operands)));
        }
        // The remainder lies between zero and the operand, so it fits in the quotient's lanes.
        let quotient = self.quotient(is_signed, operand, divisor)?.node;
        let lane = int(self.bits_of(quotient));
        let whole = match divisor.is_power_of_two() {
            true => Op::Shift(Opcode::Ishl, quotient, Amount::Constant(divisor.ilog2())),
            false => Op::Binary(
                Opcode::Imul,
                [quotient, self.push(lane, Op::Constant(divisor.into()))],
            ),
        };
        let operands = [self.get(operand, lane.bits())?.node, self.push(lane, whole)];
        Some(self.right(lane, Op::Binary(Opcode::Isub, operands)))
    }

    /// Multiplies a small number by a rounded-up reciprocal, whose error stays below one.
    fn divide(&mut self, operand: Value, divisor: u64) -> Option<Held> {
        let range = Some(self.range(operand)).filter(|range| !range.is_signed())?;
        let (factor, shift) = match divisor.is_power_of_two() {
            true => (1, divisor.trailing_zeros()),
            false => {
                let shift = Some(range.bits() + divisor.ilog2() + 1).filter(|&shift| shift < 32)?;
                ((1u64 << shift).div_ceil(divisor).into(), shift)
            }
        };
        let bits = Range::only(range.high * factor)
            .bits()
            .max(shift + 1)
            .max(if factor > 1 { 16 } else { 0 });
        let lane =
            int(self
                .lanes_for(Some(bits).filter(|&bits| bits <= self.code.type_of(operand).bits())?));
        let mut product = self.get(operand, lane.bits())?.node;
        if factor > 1 {
            let factor = self.push(lane, Op::Constant(factor));
            product = self.push(lane, Op::Binary(Opcode::Imul, [product, factor]));
        }
        Some(self.right(
            lane,
            Op::Shift(Opcode::Ushr, product, Amount::Constant(shift)),
        ))
    }

    /// Divides a signed number by a power of two. A shift rounds down, so a negative one is first
    /// raised by the divisor less one.
    fn halve(&mut self, operand: Value, divisor: u64) -> Option<Held> {
        let shift = Some(divisor.trailing_zeros())
            .filter(|&shift| divisor.is_power_of_two() && shift > 0)?;
        let bits = self.lanes_for(self.range(operand).signed_bits().max(shift + 1));
        let (lane, from) = (int(bits), self.get(operand, bits)?.node);
        let sign = self.push(
            lane,
            Op::Shift(Opcode::Sshr, from, Amount::Constant(bits - 1)),
        );
        let bias = self.push(
            lane,
            Op::Shift(Opcode::Ushr, sign, Amount::Constant(bits - shift)),
        );
        let raised = self.push(lane, Op::Binary(Opcode::Iadd, [from, bias]));
        Some(self.right(
            lane,
            Op::Shift(Opcode::Sshr, raised, Amount::Constant(shift)),
        ))
    }
}
