//! The nodes for each form of instruction.

use crate::analysis::vectors::forms::Form;
use crate::analysis::vectors::lanes::{Builder, Held, int};
use crate::analysis::vectors::program::{Amount, Fit, Op};
use core::cmp::Ordering;
use cranelift_codegen::ir::types::{F32, F64, I8, I32};
use cranelift_codegen::ir::{Opcode, Type, Value};

impl Builder<'_> {
    pub(super) fn integer(&mut self, result: Value, form: Form) -> Option<Held> {
        use Opcode::*;
        let type_bits = self.code.type_of(result).bits();
        match form {
            Form::Ring(Imul, [a, b]) => self.multiply(result, [a, b]),
            Form::Ring(opcode, operands) => {
                if let (Band | Bor | Bxor, Some(_), Some(_)) = (
                    opcode,
                    self.masks.get(&operands[0]),
                    self.masks.get(&operands[1]),
                ) {
                    let bits = self.bits_of(self.masks[&operands[0]]);
                    let masks = [self.mask(operands[0], bits)?, self.mask(operands[1], bits)?];
                    return Some(self.truth(result, int(bits), Op::Binary(opcode, masks)));
                }
                let bits = self.width(result, &operands);
                let (nodes, is_right) = self.get_all(operands, bits)?;
                Some(Held {
                    node: self.push(int(bits), Op::Binary(opcode, nodes)),
                    is_right,
                })
            }
            Form::Negate(opcode, operand) => {
                let bits = self.width(result, &[operand]);
                let from = self.get(operand, bits)?;
                Some(Held {
                    node: self.push(int(bits), Op::Unary(opcode, from.node)),
                    ..from
                })
            }
            Form::Shift(Ishl, operand, Amount::Constant(n)) => self.shift_left(result, operand, n),
            Form::Shift(opcode, operand, Amount::Constant(n)) => {
                self.shift_right(result, opcode, operand, n)
            }
            Form::Shift(opcode, operand, amount @ Amount::Invariant(by)) => {
                let from = self
                    .get(operand, type_bits)
                    .filter(|_| self.induction.is_invariant(by))?;
                Some(self.right(int(type_bits), Op::Shift(opcode, from.node, amount)))
            }
            Form::Resize(_, operand) => {
                self.masks
                    .get(&operand)
                    .copied()
                    .inspect(|&mask| _ = self.masks.insert(result, mask));
                let bits = self
                    .width(result, &[operand])
                    .min(self.code.type_of(operand).bits());
                self.get(operand, self.lanes_for(bits))
            }
            Form::MinMax(opcode, operands) => {
                if let Some(saturated) = self.saturated(result) {
                    return Some(saturated);
                }
                let (bits, is_unsigned) = self.exact_width(&operands);
                let opcode = match opcode {
                    Smin if is_unsigned => Umin,
                    Smax if is_unsigned => Umax,
                    _ => opcode,
                };
                let (nodes, _) = self.get_all(operands, bits)?;
                Some(self.right(int(bits), Op::Binary(opcode, nodes)))
            }
            Form::Abs(operand) => {
                let from = self
                    .get(operand, self.lanes_for(self.range(operand).signed_bits()))?
                    .node;
                Some(self.right(int(self.bits_of(from)), Op::Unary(Iabs, from)))
            }
            Form::Divide(opcode @ (Udiv | Sdiv), operand, divisor) => {
                self.quotient(opcode == Sdiv, operand, divisor)
            }
            Form::Divide(opcode, operand, divisor) => {
                self.remainder(result, opcode == Srem, operand, divisor)
            }
            Form::Convert(FcvtToSintSat, operand)
                if self.code.type_of(operand) == F32 && type_bits == 32 =>
            {
                let from = self.get(operand, 32)?.node;
                Some(self.right(I32, Op::Unary(FcvtToSintSat, from)))
            }
            Form::Icmp(cond, operands) => {
                let (bits, is_unsigned) = self.exact_width(&operands);
                let (nodes, _) = self.get_all(operands, bits)?;
                Some(self.truth(
                    result,
                    int(bits),
                    Op::Icmp(if is_unsigned { cond.unsigned() } else { cond }, nodes),
                ))
            }
            Form::Fcmp(cond, operands) => {
                let bits = self.code.type_of(operands[0]).bits();
                let (nodes, _) = self.get_all(operands, bits)?;
                Some(self.truth(result, int(bits), Op::Fcmp(cond, nodes)))
            }
            Form::Select([condition, a, b]) => {
                let bits = self.width(result, &[a, b]);
                self.masked(bits, condition, [a, b])
                    .or_else(|| self.select(int(bits), condition, [a, b]))
            }
            _ => None,
        }
    }

    pub(super) fn float(&mut self, result: Value, form: Form) -> Option<Held> {
        let ty = self.code.type_of(result);
        let op = match form {
            Form::FloatUnary(opcode, a) => Op::Unary(opcode, self.get(a, ty.bits())?.node),
            Form::FloatBinary(opcode, operands) => {
                Op::Binary(opcode, self.get_all(operands, ty.bits())?.0)
            }
            Form::Fma(operands) => Op::Fma(self.get_all(operands, ty.bits())?.0),
            Form::Select([condition, a, b]) => return self.select(ty, condition, [a, b]),
            Form::Convert(Opcode::Fpromote, a) if self.code.type_of(a) == F32 && ty == F64 => {
                Op::ToDouble(self.get(a, 32)?.node)
            }
            Form::Convert(Opcode::Fdemote, a) if self.code.type_of(a) == F64 && ty == F32 => {
                Op::ToSingle(self.get(a, 64)?.node)
            }
            Form::Convert(opcode @ (Opcode::FcvtFromSint | Opcode::FcvtFromUint), a) => {
                let range = self.range(a);
                (opcode == Opcode::FcvtFromSint || !range.is_signed()).then_some(())?;
                let bits = self.lanes_for(range.signed_bits().max(32));
                match (self.get(a, bits)?.node, bits.cmp(&ty.bits())) {
                    (from, Ordering::Less) => Op::ToDouble(from),
                    (from, Ordering::Equal) => Op::Unary(Opcode::FcvtFromSint, from),
                    (_, Ordering::Greater) => return None,
                }
            }
            _ => return None,
        };
        Some(self.right(ty, op))
    }

    fn shift_left(&mut self, result: Value, operand: Value, n: u32) -> Option<Held> {
        let bits = self.lanes_for(self.width(result, &[operand]).max(n + 1));
        let from = self.get(operand, bits)?;
        Some(Held {
            node: self.push(
                int(bits),
                Op::Shift(Opcode::Ishl, from.node, Amount::Constant(n)),
            ),
            ..from
        })
    }

    fn shift_right(
        &mut self,
        result: Value,
        opcode: Opcode,
        operand: Value,
        n: u32,
    ) -> Option<Held> {
        let (range, type_bits) = (self.range(operand), self.code.type_of(result).bits());
        let exact = self.lanes_for(if range.is_signed() && opcode == Opcode::Ushr {
            type_bits
        } else {
            range.bits().max(n + 1)
        });
        // What is shifted in from above these bits is not looked at.
        let looked_at = (self.needs.bits(result) + n).min(type_bits);
        let bits = exact.min(self.lanes_for(looked_at));
        let from = self.get(operand, bits)?;
        let opcode = if range.is_signed() && bits == exact {
            opcode
        } else {
            Opcode::Ushr
        };
        Some(Held {
            node: self.push(int(bits), Op::Shift(opcode, from.node, Amount::Constant(n))),
            is_right: bits == exact && (from.is_right || bits <= looked_at),
        })
    }

    fn multiply(&mut self, result: Value, [a, b]: [Value; 2]) -> Option<Held> {
        for (operand, factor) in [(a, b), (b, a)] {
            if let Some(factor) = self
                .code
                .constant(factor)
                .filter(|&factor| factor > 0 && factor.count_ones() == 1)
            {
                return self.shift_left(result, operand, factor.trailing_zeros());
            }
        }
        // x86-64 does not multiply bytes.
        let bits = self.width(result, &[a, b]);
        let (nodes, is_right) = self.get_all([a, b], bits.max(16))?;
        let node = self.push(int(bits.max(16)), Op::Binary(Opcode::Imul, nodes));
        Some(if bits < 16 {
            self.right(I8, Op::Narrow(node, Fit::Not))
        } else {
            Held { node, is_right }
        })
    }

    fn select(&mut self, lane: Type, condition: Value, arms: [Value; 2]) -> Option<Held> {
        let ([a, b], is_right) = self.get_all(arms, lane.bits())?;
        let mask = self.mask(condition, lane.bits())?;
        Some(Held {
            node: self.push(lane, Op::Select([mask, a, b])),
            is_right,
        })
    }

    /// Adds a mask, and returns it as zeros and ones.
    fn truth(&mut self, result: Value, lane: Type, mask: Op) -> Held {
        let mask = self.push(lane, mask);
        self.masks.insert(result, mask);
        self.right(lane, Op::Unary(Opcode::Ineg, mask))
    }
}
