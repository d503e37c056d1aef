//! Accesses to a sandboxed heap, in the shapes that Wasmtime gives them.

use super::branches::Condition;
use super::{Generator, Pace};
use crate::Buffer;
use crate::flags::Named;
use crate::interpret::Sandbox;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{
    InstBuilder, MemFlagsData, Opcode, StackSlotData, StackSlotKind, TrapCode, Type, Value,
};

/// The most that an access reaches past its index.
const REACH: i128 = 16;

impl Generator<'_> {
    pub(super) fn heap_access(&mut self) {
        if self.dice.one_in(3) {
            let condition = self.condition(Pace::Varying);
            self.when(condition, Self::unconditional_heap_access);
        } else {
            self.unconditional_heap_access();
        }
    }

    fn unconditional_heap_access(&mut self) {
        let (sandbox, address) = match self.dice.below(4) {
            0 => (Sandbox::Confined, self.confined_address()),
            1 => (Sandbox::Guarded, self.table_address()),
            _ => (Sandbox::Guarded, self.memory_address()),
        };
        let flags = MemFlagsData::new()
            .with_trap_code(Some(sandbox.trap_code()))
            .with_alias_region(self.region(1));
        let ty = self.dice.pick(&[I8, I32, I64]);
        if !self.quiet && self.dice.one_in(4) {
            let value = self.operand_of(Pace::Varying, ty);
            self.builder.ins().store(flags, value, address, 0);
        } else {
            let value = self.builder.ins().load(ty, flags, address, 0);
            self.publish(value);
        }
    }

    /// An index that is usually at most `mask`, and always if it `must_fit` and is no counter.
    fn heap_index(&mut self, ty: Type, mask: i128, must_fit: bool) -> Value {
        let counter = self.visible_counter().filter(|it| it.range.starts_low());
        if let Some(counter) = counter.filter(|_| self.dice.one_in(2)) {
            let index = self.builder.use_var(counter.variable);
            let index = self.convert(index, ty);
            return match self.dice.below(4) {
                0 => self.plus(index, 3),
                1 if mask > 31 => self.times(index, 4),
                _ => index,
            };
        }
        let pace = self
            .dice
            .pick(&[Pace::Invariant, Pace::Settled, Pace::Varying]);
        let index = self.operand(pace);
        let index = self.convert(index, ty);
        match self.dice.below(6) {
            0 if !must_fit => index,
            1 if !must_fit => self.masked(index, 4 * mask + 3),
            _ => self.masked(index, mask),
        }
    }

    fn heap_field(&mut self, offset: usize) -> Value {
        let flags = MemFlagsData::trusted();
        let flags = self.dice.pick(&[
            flags,
            flags.named("can_move"),
            flags.named("can_move").named("readonly"),
        ]);
        self.builder
            .ins()
            .load(I64, flags, self.params.cell, offset as i32)
    }

    fn widened(&mut self, index: Value) -> Value {
        match self.type_of(index) {
            I64 => index,
            _ => self.builder.ins().uextend(I64, index),
        }
    }

    fn widened_by_load(&mut self, index: Value) -> Value {
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, 4, 2);
        let slot = self.builder.create_sized_stack_slot(data);
        let (address, flags) = (
            self.builder.ins().stack_addr(I64, slot, 0),
            MemFlagsData::trusted(),
        );
        self.builder.ins().store(flags, index, address, 0);
        self.builder.ins().uload32(flags, address, 0)
    }

    fn confined_address(&mut self) -> Value {
        let index = self.heap_index(I32, 127, true);
        let index = match !self.quiet && self.dice.one_in(3) {
            true => self.widened_by_load(index),
            false => self.widened(index),
        };
        let base = self.heap_field(Buffer::HEAP_BASE_AT);
        let address = self.binary(Opcode::Iadd, base, index);
        if self.dice.one_in(2) {
            self.plus(address, 8)
        } else {
            address
        }
    }

    /// An element of a table, whose guard compares the index before it is extended and scaled.
    fn table_address(&mut self) -> Value {
        let index = self.heap_index(I32, 15, false);
        let length = if self.dice.one_in(2) {
            self.constant(I32, (Buffer::HEAP_BOUND / 8).into())
        } else {
            let bytes = self.heap_field(Buffer::HEAP_BOUND_AT);
            let length = self.with_constant(bytes, 3, |ins, a, b| ins.ushr(a, b));
            self.convert(length, I32)
        };
        let is_outside = Condition::Compare(IntCC::UnsignedGreaterThanOrEqual, index, length);
        let is_outside = self.truth(is_outside);
        let (index, base) = (self.widened(index), self.heap_field(Buffer::HEAP_BASE_AT));
        let offset = self.times(index, 8);
        let address = self.binary(Opcode::Iadd, base, offset);
        self.guarded(is_outside, address)
    }

    /// A place in a linear memory, with a 32-bit or a 64-bit index.
    fn memory_address(&mut self) -> Value {
        let ty = self.dice.pick(&[I32, I64]);
        let index = self.heap_index(ty, 127, false);
        let index = self.widened(index);
        let (tested, bound) = match self.dice.below(4) {
            0 => (
                index,
                self.constant(I64, i128::from(Buffer::HEAP_BOUND) - REACH),
            ),
            1 => {
                let bound = self.heap_field(Buffer::HEAP_BOUND_AT);
                (index, self.plus(bound, -REACH))
            }
            _ => {
                let code = TrapCode::HEAP_OUT_OF_BOUNDS;
                let end = self
                    .with_constant(index, REACH, |ins, a, b| ins.uadd_overflow_trap(a, b, code));
                (end, self.heap_field(Buffer::HEAP_BOUND_AT))
            }
        };
        let is_outside = self.truth(Condition::Compare(
            IntCC::UnsignedGreaterThan,
            tested,
            bound,
        ));
        let base = self.heap_field(Buffer::HEAP_BASE_AT);
        let mut address = self.binary(Opcode::Iadd, base, index);
        if self.dice.one_in(2) {
            address = self.plus(address, 8);
        }
        self.guarded(is_outside, address)
    }

    fn guarded(&mut self, is_outside: Value, address: Value) -> Value {
        let null = self.constant(I64, 0);
        self.builder
            .ins()
            .select_spectre_guard(is_outside, null, address)
    }
}
