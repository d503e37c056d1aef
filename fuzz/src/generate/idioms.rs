//! The idioms that have forms of their own in lanes, and their near misses.

use super::Generator;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32};
use cranelift_codegen::ir::{InstBuilder, Opcode, Value};

impl Generator<'_> {
    /// A value of the type of the integers `a` and `b`.
    pub(super) fn idiom(&mut self, a: Value, b: Value, values: &[Value]) -> Value {
        let ty = self.type_of(a);
        let result = match self.dice.below(6) {
            0 => self.absolute(a),
            1 => self.updated_if(a, b, values),
            2 => self.clamped(a, [-128, 255]),
            _ => self.saturated(a, b),
        };
        self.cast(result, ty)
    }

    fn absolute(&mut self, value: Value) -> Value {
        let (ty, number) = (self.type_of(value), self.dice.pick(&[0, 0, 0, 1, -1, 50]));
        let [zero, bound] = [0, number].map(|n| self.constant(ty, n));
        let negated = if self.dice.one_in(2) {
            self.builder.ins().ineg(value)
        } else {
            self.builder.ins().isub(zero, value)
        };
        let any = self.dice.pick(IntCC::all());
        let cond = self
            .dice
            .pick(&[IntCC::SignedLessThan, IntCC::SignedGreaterThan, any]);
        let condition = self.builder.ins().icmp(cond, value, bound);
        self.select_either_way(condition, [negated, value])
    }

    fn updated_if(&mut self, kept: Value, other: Value, values: &[Value]) -> Value {
        use Opcode::*;
        let condition = self.lane_condition(values);
        let condition = self.truth(condition);
        let opcode = self.dice.pick(&[Iadd, Isub, Bor, Bxor, Band]);
        let arms = match self.dice.below(4) {
            0 => [other, self.constant(self.type_of(kept), 0)],
            1 => [self.binary(opcode, other, kept), kept],
            _ => [self.binary(opcode, kept, other), kept],
        };
        self.select_either_way(condition, arms)
    }

    fn select_either_way(&mut self, condition: Value, mut arms: [Value; 2]) -> Value {
        if self.dice.one_in(2) {
            arms.reverse();
        }
        self.builder.ins().select(condition, arms[0], arms[1])
    }

    fn saturated(&mut self, a: Value, b: Value) -> Value {
        let (narrow, is_signed) = (self.dice.pick(&[I8, I16]), self.dice.one_in(2));
        let [a, b] = [a, b].map(|value| {
            let value = self.cast(value, narrow);
            match is_signed != self.dice.one_in(10) {
                true => self.builder.ins().sextend(I32, value),
                false => self.builder.ins().uextend(I32, value),
            }
        });
        let opcode = self.dice.pick(&[Opcode::Iadd, Opcode::Isub]);
        let sum = self.binary(opcode, a, b);
        let least = if is_signed {
            -1 << (narrow.bits() - 1)
        } else {
            0
        };
        self.clamped(sum, [least, least + (1 << narrow.bits()) - 1])
    }

    /// Applies one limit or both, in either order. The second may test the value from before the first.
    fn clamped(&mut self, value: Value, [low, high]: [i128; 2]) -> Value {
        use IntCC::*;
        let mut steps = [
            (
                low,
                [SignedLessThan, SignedLessThanOrEqual, UnsignedLessThan],
            ),
            (
                high,
                [
                    SignedGreaterThan,
                    SignedGreaterThanOrEqual,
                    UnsignedGreaterThan,
                ],
            ),
        ];
        if self.dice.one_in(2) {
            steps.reverse();
        }
        let mut result = value;
        for (limit, [strict, loose, unsigned]) in steps.into_iter().take(self.dice.pick(&[1, 2, 2]))
        {
            let limit = if self.dice.one_in(5) {
                self.dice
                    .pick(&[limit - 1, limit + 1, low - 50, high + 50, 100])
            } else {
                limit
            };
            let limit = self.constant(self.type_of(value), limit);
            let (cond, tested) = (
                self.dice
                    .pick(&[strict, strict, strict, loose, loose, unsigned]),
                self.dice.pick(&[value, result]),
            );
            let condition = self.builder.ins().icmp(cond, tested, limit);
            result = self.builder.ins().select(condition, limit, result);
        }
        result
    }
}
