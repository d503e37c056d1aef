//! Expressions and reductions that could run in lanes, with the mixed widths and small branches of C.

use super::Generator;
use super::branches::Condition;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Opcode, Type, Value};
use cranelift_frontend::Variable;

/// A variable that a loop gathers values into.
pub(super) struct Total {
    pub(super) variable: Variable,
    ty: Type,
    opcode: Opcode,
}

impl Generator<'_> {
    pub(super) fn new_total(&mut self, usual: Type) -> Total {
        use Opcode::*;
        let ty = self
            .dice
            .pick(&[usual.as_int(), usual.as_int(), I8, I32, I64]);
        let first = self.convert(self.params.y, ty);
        let opcode = self.dice.pick(&[
            Iadd, Iadd, Iadd, Isub, Imul, Band, Bor, Bxor, Smin, Smax, Umin, Umax, Select,
        ]);
        Total {
            variable: self.variable(first),
            ty,
            opcode,
        }
    }

    pub(super) fn gather(&mut self, total: &Total, values: &[Value]) {
        if total.opcode == Opcode::Select {
            return self.set_flag(total, values);
        }
        let depth = self.dice.between(0, 2);
        let value = self.lane_expression(total.ty, values, depth);
        let combine = |this: &mut Self| {
            // Now and then it is no reduction after all.
            let opcode = if this.dice.one_in(16) {
                Opcode::Isub
            } else {
                total.opcode
            };
            let mut operands = [this.builder.use_var(total.variable), value];
            if this.dice.one_in(8) {
                operands.reverse();
            }
            if this.dice.one_in(4) {
                operands = operands.map(|operand| this.cast(operand, I64));
            }
            let next = this.binary(opcode, operands[0], operands[1]);
            let next = this.cast(next, total.ty);
            this.builder.def_var(total.variable, next);
        };
        match self.dice.below(8) {
            0 => {
                let condition = self.lane_condition(values);
                self.when(condition, combine);
            }
            1 => {
                let (old, cond) = (
                    self.builder.use_var(total.variable),
                    self.dice.pick(IntCC::all()),
                );
                let [new, old] = if self.dice.one_in(2) {
                    [value, old].map(|operand| self.cast(operand, I64))
                } else {
                    [value, old]
                };
                self.when(Condition::Compare(cond, new, old), |this| {
                    this.builder.def_var(total.variable, value)
                });
            }
            2 => {
                combine(self);
                combine(self);
            }
            _ => combine(self),
        }
    }

    /// Gathers one or two operations on two integers.
    pub(super) fn gather_idiom(&mut self, total: &Total, values: [Value; 2]) {
        let ty = self.dice.pick(&[I32, I32, self.type_of(values[0])]);
        let [mut a, b] = values.map(|value| self.cast(value, ty));
        for _ in 0..self.dice.between(1, 2) {
            let result = if self.dice.one_in(2) {
                self.idiom(a, b, &values)
            } else {
                self.integer_lanes(a, b)
            };
            a = self.cast(result, ty);
        }
        if self.dice.one_in(4) {
            return self.set_flag(total, &values);
        }
        let narrow = self.dice.pick(&[I8, I16, ty]);
        let share = self.cast(a, narrow);
        let (sum, share) = (
            self.builder.use_var(total.variable),
            self.cast(share, total.ty),
        );
        let sum = self.builder.ins().iadd(sum, share);
        self.builder.def_var(total.variable, sum);
    }

    /// `if c { flag = k }`, sometimes twice and with another value.
    fn set_flag(&mut self, flag: &Total, values: &[Value]) {
        let mut value = self.lane_operand(flag.ty, &[self.params.x]);
        for _ in 0..self.dice.pick(&[1, 2, 2]) {
            let condition = self.lane_condition(values);
            self.when(condition, |this| this.builder.def_var(flag.variable, value));
            if !self.dice.one_in(3) {
                let from = self
                    .dice
                    .pick(&[self.params.near, self.params.m, values[0]]);
                value = self.cast(from, flag.ty);
            }
        }
    }

    /// Runs one of two arms.
    pub(super) fn either(
        &mut self,
        condition: Condition,
        first: impl FnOnce(&mut Self),
        second: impl FnOnce(&mut Self),
    ) {
        let [taken, not_taken, join] = [(); 3].map(|()| self.label());
        self.branch(condition, &taken, &not_taken);
        self.enter(&taken);
        first(self);
        self.jump(&join);
        self.enter(&not_taken);
        second(self);
        self.jump(&join);
        self.enter(&join);
    }

    pub(super) fn lane_condition(&mut self, values: &[Value]) -> Condition {
        let model = self.dice.pick(values);
        let ty = self
            .dice
            .pick(&[self.type_of(model), self.type_of(model), I32]);
        let [left, right] = [(); 2].map(|()| self.lane_expression(ty, values, 0));
        if ty.is_float() {
            let cond = self.dice.pick(&[
                FloatCC::LessThan,
                FloatCC::GreaterThanOrEqual,
                FloatCC::Equal,
                FloatCC::NotEqual,
            ]);
            return Condition::NonZero(self.builder.ins().fcmp(cond, left, right));
        }
        // As C compares two small unsigned numbers.
        let promotes = ty != I64 && self.dice.one_in(3);
        let [left, right] = [left, right].map(|value| {
            if promotes {
                self.builder.ins().uextend(I64, value)
            } else {
                value
            }
        });
        let comparison = Condition::Compare(self.dice.pick(IntCC::all()), left, right);
        match self.dice.below(8) {
            0 => Condition::NonZero(left),
            // `a && b`, by way of a join.
            1 | 2 => {
                let no = self.constant(I8, 0);
                let both = self.variable(no);
                self.when(comparison, |this| {
                    let second = this.lane_condition(values);
                    let second = this.truth(second);
                    let second = this.cast(second, I8);
                    this.builder.def_var(both, second);
                });
                Condition::NonZero(self.builder.use_var(both))
            }
            _ => comparison,
        }
    }

    pub(super) fn lane_expression(&mut self, ty: Type, values: &[Value], depth: i64) -> Value {
        if depth == 0 {
            return self.lane_operand(ty, values);
        }
        let own = match (ty.is_int(), self.dice.below(4)) {
            (true, 0) => I32,
            (true, 1) => self.dice.pick(&[I8, I16, I64]),
            (true, 2) if self.dice.one_in(4) => F32,
            (false, 0) => self.dice.pick(&[F32, F64, I32]),
            _ => ty,
        };
        let [a, b] = [depth - 1, self.dice.between(0, depth - 1)]
            .map(|depth| self.lane_expression(own, values, depth));
        let result = match self.dice.below(8) {
            0 => {
                let (condition, chosen) = (self.lane_condition(values), self.variable(a));
                self.when(condition, |this| this.builder.def_var(chosen, b));
                self.builder.use_var(chosen)
            }
            1 if own.is_int() => {
                let condition = self.lane_condition(values);
                let truth = self.truth(condition);
                self.cast(truth, own)
            }
            2 | 3 if own.is_int() => self.idiom(a, b, values),
            _ if own.is_int() => self.integer_lanes(a, b),
            1 => self.builder.ins().fabs(a),
            2 => self.builder.ins().fneg(a),
            _ => {
                let opcode =
                    self.dice
                        .pick(&[Opcode::Fadd, Opcode::Fsub, Opcode::Fmul, Opcode::Fdiv]);
                self.binary(opcode, a, b)
            }
        };
        self.cast(result, ty)
    }

    fn integer_lanes(&mut self, a: Value, b: Value) -> Value {
        use Opcode::*;
        match self.dice.below(10) {
            0 | 1 => {
                let (opcode, bits) = (
                    self.dice.pick(&[Ishl, Ushr, Sshr]),
                    self.dice.pick(&[0, 1, 3, 7, 8, 9, 16, 31]),
                );
                let amount = if self.dice.one_in(5) {
                    self.convert(self.params.m, I32)
                } else {
                    self.constant(I32, bits)
                };
                self.binary(opcode, a, amount)
            }
            2 => {
                let (opcode, divisor) = (
                    self.dice.pick(&[Udiv, Sdiv, Urem, Srem]),
                    self.dice
                        .pick(&[1, 2, 2, 3, 4, 7, 9, 64, 100, 128, 256, 1000]),
                );
                let divisor = self.constant(self.type_of(a), divisor);
                self.binary(opcode, a, divisor)
            }
            3 => match self.dice.below(3) {
                0 => self.builder.ins().iabs(a),
                1 => self.builder.ins().ineg(a),
                _ => self.builder.ins().bnot(a),
            },
            _ => {
                let opcode = self.dice.pick(&[
                    Iadd, Iadd, Isub, Isub, Imul, Imul, Band, Bor, Bxor, Smin, Smax, Umin, Umax,
                ]);
                self.binary(opcode, a, b)
            }
        }
    }

    fn lane_operand(&mut self, ty: Type, values: &[Value]) -> Value {
        let value = match self.dice.below(8) {
            0 => {
                let number = self.dice.pick(&[
                    0, 1, 2, 4, 5, 100, 127, 128, 255, 256, -1, -7, 32_767, 65_535,
                ]);
                self.constant(if ty.is_int() { ty } else { I32 }, number)
            }
            1 => {
                let narrow = self.dice.pick(&[I8, I16, I32]);
                let invariant = self.convert(self.params.x, narrow);
                if self.dice.one_in(3) {
                    let [a, b] = [self.cast(invariant, I32), self.constant(I32, 255)];
                    self.integer_lanes(b, a)
                } else {
                    invariant
                }
            }
            _ => self.dice.pick(values),
        };
        self.cast(value, ty)
    }

    /// Converts as C would, with either sign.
    pub(super) fn cast(&mut self, value: Value, ty: Type) -> Value {
        let (from, is_signed) = (self.type_of(value), self.dice.one_in(2));
        match (from.is_int(), ty.is_int(), from.bits() < ty.bits()) {
            _ if from == ty => value,
            (true, true, true) if is_signed => self.builder.ins().sextend(ty, value),
            (true, true, true) => self.builder.ins().uextend(ty, value),
            (true, true, false) => self.builder.ins().ireduce(ty, value),
            (true, false, _) if is_signed => self.builder.ins().fcvt_from_sint(ty, value),
            (true, false, _) => self.builder.ins().fcvt_from_uint(ty, value),
            (false, false, true) => self.builder.ins().fpromote(ty, value),
            (false, false, false) => self.builder.ins().fdemote(ty, value),
            (false, true, _) if is_signed => {
                let whole = self.builder.ins().fcvt_to_sint_sat(I32, value);
                self.cast(whole, ty)
            }
            (false, true, _) => {
                let is_ordered = self.builder.ins().fcmp(FloatCC::Equal, value, value);
                self.cast(is_ordered, ty)
            }
        }
    }
}
