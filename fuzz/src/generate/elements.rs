//! The accesses of a loop over arrays, with their indices and bounds checks.

use super::Generator;
use super::arrays::{Array, Sweep};
use super::branches::{Condition, Label};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Opcode, TrapCode, Value};

impl Generator<'_> {
    /// The address of an element near the counter's, or now and then of a fixed one.
    pub(super) fn element_address(&mut self, sweep: &Sweep, array: Array) -> Value {
        let counter = if self.dice.one_in(10) {
            sweep.low
        } else {
            self.builder.use_var(sweep.counter)
        };
        let offset = self.dice.pick(&[0, 0, 0, 0, 1, -1]);
        let index = if offset == 0 {
            counter
        } else {
            self.plus(counter, offset)
        };
        // A counter that wraps takes the first of these far away, unless a check stops it.
        let index = if sweep.check.is_some() && self.dice.one_in(2) {
            let [index, low] =
                [index, sweep.low].map(|value| self.extended(value, sweep.is_signed));
            self.builder.ins().isub(index, low)
        } else {
            let index = self.builder.ins().isub(index, sweep.low);
            self.extended(index, sweep.is_signed || offset < 0)
        };
        if let Some((length, manner)) = sweep.check.filter(|_| !self.dice.one_in(6)) {
            let index = if offset < 0 {
                self.plus(index, 1)
            } else {
                index
            };
            self.check_index(index, length, manner, &sweep.exit);
        }
        let mut base = array.base;
        if let Some(at) = array.header {
            let flags = array.flags.with_alias_region(self.region(1));
            let kept = self
                .builder
                .ins()
                .load(I64, flags, self.params.separate, at);
            let kept = self.masked(kept, 7);
            base = self.binary(Opcode::Iadd, base, kept);
        }
        let scaled = self.times(index, array.ty.bytes().into());
        self.binary(Opcode::Iadd, base, scaled)
    }

    fn check_index(&mut self, index: Value, length: Value, manner: usize, exit: &Label) {
        let code = TrapCode::HEAP_OUT_OF_BOUNDS;
        let is_outside = Condition::Compare(IntCC::UnsignedGreaterThanOrEqual, index, length);
        match manner {
            0 => self.branch_out(is_outside, exit),
            1 | 2 => self.end_when(is_outside, |this| {
                let block = this.builder.current_block().expect("the arm is open");
                this.builder.set_cold_block(block);
                this.builder.ins().trap(code);
            }),
            3 => {
                let zero = self.constant(I64, 0);
                let sides = [
                    (IntCC::SignedLessThan, zero),
                    (IntCC::SignedGreaterThanOrEqual, length),
                ];
                let [below, above] =
                    sides.map(|(cond, bound)| self.builder.ins().icmp(cond, index, bound));
                let is_outside = self.builder.ins().bor(below, above);
                self.builder.ins().trapnz(is_outside, code);
            }
            _ => {
                let is_outside = self.truth(is_outside);
                self.builder.ins().trapnz(is_outside, code);
            }
        }
    }

    pub(super) fn load_element(&mut self, array: Array, address: Value) -> Value {
        let ins = self.builder.ins();
        match (array.ty, self.dice.below(6)) {
            (I8, 0) => ins.uload8(I32, array.flags, address, 0),
            (I16, 0) => ins.sload16(I64, array.flags, address, 0),
            (I32, 0) => ins.uload32(array.flags, address, 0),
            _ => ins.load(array.ty, array.flags, address, 0),
        }
    }

    pub(super) fn store_element(&mut self, array: Array, address: Value, values: &[Value]) {
        let store = |this: &mut Self| {
            let depth = this.dice.between(0, 3);
            let value = this.lane_expression(array.ty, values, depth);
            this.builder.ins().store(array.flags, value, address, 0);
        };
        match self.dice.below(12) {
            0 => {
                let condition = self.lane_condition(values);
                self.when(condition, store);
            }
            1 => {
                let condition = self.lane_condition(values);
                self.either(condition, store, store);
            }
            _ => store(self),
        }
    }
}
