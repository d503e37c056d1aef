//! Arithmetic on every type.

use super::{Generator, Pace};
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F32, F64, I32, I64, I128};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, TrapCode, Type, Value};
use cranelift_frontend::FuncInstBuilder;

impl Generator<'_> {
    /// An integer constant, wrapped to fit `ty`.
    pub(super) fn constant(&mut self, ty: Type, value: i128) -> Value {
        if ty != I128 {
            let bits = value as u64 & (u64::MAX >> (64 - ty.bits()));
            return self.builder.ins().iconst(ty, bits as i64);
        }
        let low = self.constant(I64, value);
        if i128::from(value as i64) == value {
            return self.builder.ins().sextend(I128, low);
        }
        let high = self.constant(I64, value >> 64);
        self.builder.ins().iconcat(low, high)
    }

    pub(super) fn with_constant(
        &mut self,
        value: Value,
        constant: i128,
        emit: impl FnOnce(FuncInstBuilder<'_, '_>, Value, Value) -> Value,
    ) -> Value {
        let constant = self.constant(self.type_of(value), constant);
        emit(self.builder.ins(), value, constant)
    }

    /// The bits of `value` that are set in `mask`.
    pub(super) fn masked(&mut self, value: Value, mask: i128) -> Value {
        self.with_constant(value, mask, |ins, a, b| ins.band(a, b))
    }

    pub(super) fn plus(&mut self, value: Value, addend: i128) -> Value {
        if self.dice.one_in(4) {
            self.with_constant(value, addend.wrapping_neg(), |ins, a, b| ins.isub(a, b))
        } else {
            self.with_constant(value, addend, |ins, a, b| ins.iadd(a, b))
        }
    }

    pub(super) fn times(&mut self, value: Value, factor: i128) -> Value {
        if factor > 0 && factor.count_ones() == 1 && self.dice.one_in(2) {
            let shift = self.constant(I32, factor.trailing_zeros().into());
            self.builder.ins().ishl(value, shift)
        } else {
            self.with_constant(value, factor, |ins, a, b| ins.imul(a, b))
        }
    }

    /// A value of type `to` that depends on `value`. The bits of a NaN never show, because
    /// Cranelift leaves them open.
    pub(super) fn convert(&mut self, value: Value, to: Type) -> Value {
        let from = self.type_of(value);
        if from == to {
            value
        } else if from.is_vector() {
            let lane = self.dice.below(from.lane_count() as usize);
            let lane = self.builder.ins().extractlane(value, lane as u8);
            self.convert(lane, to)
        } else if from.is_float() {
            let is_nan = self.builder.ins().fcmp(FloatCC::Unordered, value, value);
            let flags = MemFlagsData::new();
            let bits = self.builder.ins().bitcast(from.as_int(), flags, value);
            let zero = self.constant(from.as_int(), 0);
            let bits = self.builder.ins().select(is_nan, zero, bits);
            self.convert(bits, to)
        } else if to.is_vector() {
            let lane = self.convert(value, to.lane_type());
            self.builder.ins().splat(to, lane)
        } else if to.is_float() {
            let integer = self.convert(value, I64);
            self.builder.ins().fcvt_from_sint(to, integer)
        } else if to.bits() < from.bits() {
            self.builder.ins().ireduce(to, value)
        } else if self.dice.one_in(2) {
            self.builder.ins().sextend(to, value)
        } else {
            self.builder.ins().uextend(to, value)
        }
    }

    pub(super) fn any_type(&mut self) -> Type {
        let (usual, other) = (self.style.ty, self.style.other_ty);
        self.dice.weighted(&[(3, usual), (1, other)])
    }

    /// A few operations on operands of this pace or a slower one.
    pub(super) fn expression(&mut self, pace: Pace) -> Value {
        let mut value = self.operand(pace);
        if self.dice.one_in(6) {
            value = self.convert(value, self.style.other_ty);
        }
        for _ in 0..self.dice.pick(&[1, 1, 2, 3]) {
            let pace = match pace {
                Pace::Varying => self.any_pace(),
                slower => slower,
            };
            value = self.operation(value, pace);
        }
        value
    }

    /// One operation on `value`, with other operands of this pace. The type may change.
    pub(super) fn operation(&mut self, value: Value, pace: Pace) -> Value {
        use Opcode::*;
        let ty = self.type_of(value);
        let other = self.operand_of(pace, ty);
        if self.dice.one_in(8) {
            let condition = self.condition(pace);
            let condition = self.truth(condition);
            return self.builder.ins().select(condition, value, other);
        }
        let opcodes: &[Opcode] = match self.dice.below(8) {
            0 if ty.is_float() && self.style.traps => return self.float_to_integer(value),
            _ if ty.is_float() => &[Fadd, Fsub, Fmul, Fdiv, Fmin],
            0 if ty.is_vector() => return self.replace_lane(value, pace),
            _ if ty.is_vector() => &[Iadd, Isub, Imul, Band, Bxor],
            0 | 1 if ty != I128 && self.style.traps => return self.trapping(value, other),
            2 => return self.unary(value),
            3 if ty != I128 && self.dice.one_in(3) => {
                let (sum, carry) = self.builder.ins().uadd_overflow(value, other);
                self.bind(carry);
                return sum;
            }
            3 if ty == I128 => &[Band, Bor, Ishl, Sshr, Ushr, Rotl],
            3 => &[Band, Bor, Umin, Smax, Ishl, Sshr, Ushr, Rotl],
            _ => &[Iadd, Iadd, Isub, Imul, Imul, Bxor],
        };
        let opcode = self.dice.pick(opcodes);
        self.binary(opcode, value, other)
    }

    /// `a` and `b` combined, in either order.
    pub(super) fn binary(&mut self, opcode: Opcode, a: Value, b: Value) -> Value {
        let (a, b) = self.dice.pick(&[(a, b), (a, b), (b, a)]);
        let ty = self.type_of(a);
        let (inst, dfg) = self.builder.ins().Binary(opcode, ty, a, b);
        dfg.first_result(inst)
    }

    fn unary(&mut self, value: Value) -> Value {
        match self.dice.below(4) {
            0 => self.builder.ins().ineg(value),
            1 => self.builder.ins().bnot(value),
            2 => self.builder.ins().popcnt(value),
            _ => {
                let ty = self.any_type();
                self.convert(value, ty)
            }
        }
    }

    fn trapping(&mut self, value: Value, mut other: Value) -> Value {
        let ty = self.type_of(value);
        match self.dice.below(8) {
            0 => {
                // Half of these overflow.
                let zero_or_min = self.times(value, 1 << (ty.bits() - 1));
                return self.with_constant(zero_or_min, -1, |ins, a, b| ins.sdiv(a, b));
            }
            1..5 => other = self.with_constant(other, 1, |ins, a, b| ins.bor(a, b)),
            _ => {}
        }
        let can_check_sum = matches!(ty, I32 | I64);
        let ins = self.builder.ins();
        match self.dice.below(8) {
            0 if can_check_sum => ins.uadd_overflow_trap(value, other, TrapCode::unwrap_user(9)),
            1 | 2 => ins.sdiv(value, other),
            3 => ins.urem(value, other),
            4 => ins.srem(value, other),
            _ => ins.udiv(value, other),
        }
    }

    fn float_to_integer(&mut self, value: Value) -> Value {
        let wide = match self.type_of(value) {
            F32 => self.builder.ins().fpromote(F64, value),
            _ => value,
        };
        self.builder.ins().fcvt_to_sint(I64, wide)
    }

    fn replace_lane(&mut self, vector: Value, pace: Pace) -> Value {
        let lane = self.operand_of(pace, self.type_of(vector).lane_type());
        let index = self.dice.below(2) as u8;
        self.builder.ins().insertlane(vector, lane, index)
    }

    /// A sum or product whose slow operands lie on both sides of a varying one.
    pub(super) fn mixed_chain(&mut self) {
        use Opcode::*;
        let ty = self.any_type();
        let opcodes: &[Opcode] = match self.dice.below(8) {
            0..4 if ty.is_float() => &[Fadd],
            _ if ty.is_float() => &[Fmul],
            0 | 1 => &[Iadd],
            2 | 3 => &[Iadd, Isub],
            4 => &[Imul],
            5 => &[Iadd, Imul],
            6 => &[Bxor],
            _ => self.dice.pick(&[&[Band][..], &[Bor], &[Band, Bor]]),
        };
        let mut value = self.operand_of(Pace::Varying, ty);
        for _ in 0..self.dice.between(2, 4) {
            let paces = [(5, Pace::Invariant), (2, Pace::Settled), (1, Pace::Varying)];
            let pace = self.dice.weighted(&paces);
            let other = self.operand_of(pace, ty);
            let opcode = self.dice.pick(opcodes);
            value = self.binary(opcode, value, other);
            if self.dice.one_in(8) {
                self.publish(value);
            }
        }
        self.publish(value);
    }
}
