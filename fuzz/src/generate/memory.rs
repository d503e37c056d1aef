//! Loads and stores.

use super::areas::Kind;
use super::branches::Condition;
use super::counters::{Amount, Counter, Range};
use super::{Generator, Pace};
use crate::flags::Named;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64, I128};
use cranelift_codegen::ir::{
    AtomicRmwOp, InstBuilder, MemFlagsData, Opcode, TrapCode, Type, Value,
};

/// Where a strided walk starts if it may go either way.
const MIDDLE: i128 = 128;

/// The operands and flags of one access.
#[derive(Clone, Copy)]
struct Place {
    address: Value,
    offset: i32,
    flags: MemFlagsData,
}

impl Generator<'_> {
    fn place(&mut self, writes: bool) -> Place {
        let (area, mut address) = match self.dice.below(12) {
            0 => {
                let (area, [first, second]) = self.two_pointers();
                if writes && area.kind == Kind::ReadOnly {
                    return self.place(writes);
                }
                let pace = self.any_pace();
                let condition = self.condition(pace);
                let truth = self.truth(condition);
                (area, self.builder.ins().select(truth, first, second))
            }
            1 => self.through_cell(),
            _ => {
                let area = self.any_area(writes);
                (area, self.base(area))
            }
        };
        let mut flags = self.flags(area, writes);
        let mut offset = self.dice.pick(&[0, 0, 0, 1, 4, 7, 8, 8, 16]);
        let mut can_move = area.always_valid && flags.notrap() && !writes;
        match self.dice.below(8) {
            0 | 1 => {
                let pace = self.any_pace();
                let index = self.operand_of(pace, I64);
                let mask = self.dice.pick(&[8, 15, 24]);
                let index = self.masked(index, mask);
                address = self.binary(Opcode::Iadd, address, index);
            }
            2 => {
                let detour = self.dice.pick(&[-8, 4, 8, 24]);
                address = self.plus(address, detour.into());
                offset -= detour;
            }
            4 if offset >= 8 => {
                address = self.element_at(address, offset);
                offset = 0;
            }
            3 if self.style.traps && offset < 16 => {
                address = self.or_null(address);
                let code = self
                    .dice
                    .pick(&[TrapCode::HEAP_OUT_OF_BOUNDS, TrapCode::unwrap_user(10)]);
                (flags, can_move) = (flags.with_trap_code(Some(code)), false);
            }
            _ => {}
        }
        if can_move && self.dice.one_in(2) {
            flags = flags.named("can_move");
        } else if self.style.volatile && !flags.readonly() && self.dice.one_in(3) {
            flags = flags.named("volatile");
        }
        Place {
            address,
            offset,
            flags,
        }
    }

    /// `pointer + offset`, as a front end writes an array's element in a field: `p + 16 + uextend(2) * 4`.
    pub(super) fn element_at(&mut self, pointer: Value, offset: i32) -> Value {
        let field = self.plus(pointer, (offset - 8).into());
        let index = self.constant(I32, 2);
        let index = self.builder.ins().uextend(I64, index);
        let scaled = self.times(index, 4);
        self.binary(Opcode::Iadd, field, scaled)
    }

    /// Null on rare occasions, as after a failed bounds check.
    fn or_null(&mut self, address: Value) -> Value {
        let pace = self.any_pace();
        let condition = self.rare_condition(pace);
        let (failed, null) = (self.truth(condition), self.constant(I64, 0));
        if self.dice.one_in(2) {
            self.builder.ins().select(failed, null, address)
        } else {
            self.builder
                .ins()
                .select_spectre_guard(failed, null, address)
        }
    }

    fn load_from(&mut self, place: Place, ty: Type) -> Value {
        let Place {
            address,
            offset,
            flags,
        } = place;
        let ins = self.builder.ins();
        match self.dice.below(8) {
            0 if matches!(ty, I16 | I32 | I64) => ins.uload8(ty, flags, address, offset),
            1 if matches!(ty, I32 | I64) => ins.sload16(ty, flags, address, offset),
            _ => ins.load(ty, flags, address, offset),
        }
    }

    fn store_to(&mut self, place: Place, value: Value) {
        let is_narrowable = matches!(self.type_of(value), I32 | I64);
        let ins = self.builder.ins();
        if is_narrowable && self.dice.one_in(6) {
            ins.istore16(place.flags, value, place.address, place.offset);
        } else {
            ins.store(place.flags, value, place.address, place.offset);
        }
    }

    pub(super) fn load(&mut self) {
        let place = self.place(false);
        let ty = self.any_type();
        let value = self.load_from(place, ty);
        self.publish(value);
    }

    pub(super) fn store(&mut self) {
        let place = self.place(true);
        let pace = self
            .dice
            .pick(&[Pace::Varying, Pace::Varying, Pace::Settled]);
        let mut value = self.operand(pace);
        if self.type_of(value).is_float() {
            value = self.as_integer(value);
        }
        self.store_to(place, value);
    }

    /// A load from a fixed place, and a store that just hits or just misses it. The store may get
    /// its pointer by a roundabout way. Returns what was loaded.
    pub(super) fn near_miss(&mut self) -> Value {
        let area = self.area(|area| area.kind != Kind::ReadOnly && area.always_valid);
        let base = self.base(area);
        let [read, written] = [(); 2].map(|()| self.dice.pick(&[I8, I16, I32, I64, I128]));
        let (first_miss, last_miss) = (-(written.bytes() as i32), read.bytes() as i32);
        let distance = self
            .dice
            .pick(&[first_miss, first_miss + 1, 0, last_miss - 1, last_miss]);
        let mut place = Place {
            address: base,
            offset: 16,
            flags: self.flags(area, false),
        };
        let loaded = self.load_from(place, read);

        place.address = match self.dice.below(6) {
            0 if !self.style.regions => {
                let (flags, cell) = (MemFlagsData::trusted(), self.params.cell);
                self.builder.ins().store(flags, base, cell, 0);
                self.builder.ins().load(I64, flags, cell, 0)
            }
            1 => self.masked(base, -1),
            _ => self
                .style
                .differences
                .map_or(base, |way| self.by_way_of_length(base, way)),
        };
        place.offset += distance;
        place.flags = self.flags(area, true);
        let value = self.operand_of(Pace::Varying, written);
        self.store_to(place, value);
        loaded
    }

    /// A `notrap` load that is safe only because of the branch or the check before it.
    pub(super) fn checked_load(&mut self) {
        let area = self.any_area(false);
        let base = self.base(area);
        let place = Place {
            address: self.or_null(base),
            offset: 0,
            flags: self.flags(area, false).with_notrap(),
        };
        let load = |this: &mut Self| {
            let value = this.load_from(place, this.style.ty);
            this.accumulate(value);
        };
        if self.dice.one_in(3) {
            let code = TrapCode::unwrap_user(11);
            self.builder.ins().trapz(place.address, code);
            load(self);
        } else {
            self.when(Condition::NonZero(place.address), load);
        }
    }

    /// A scan whose `can_move` load is held under a null check by nothing but its moving address.
    pub(super) fn checked_scan(&mut self) {
        let area = self.area(|area| area.is_buffer() && area.always_valid);
        let base = self.base(area);
        let start = self.or_null(base);
        let flags = self.flags(area, false).with_notrap().named("can_move");
        let pointer = self.variable(start);
        let (header, onward, done) = (self.label(), self.label(), self.label());
        self.branch(Condition::NonZero(start), &header, &done);
        self.enter(&header);
        let address = self.builder.use_var(pointer);
        let value = self.builder.ins().load(I32, flags, address, 0);
        self.accumulate(value);
        let is_odd = self.masked(value, 1);
        self.branch(Condition::NonZero(is_odd), &onward, &done);
        self.enter(&onward);
        self.advance(pointer, Amount::Constant(4));
        self.jump(&header);
        self.enter(&done);
    }

    pub(super) fn atomic(&mut self) {
        let area = self.area(|area| area.kind == Kind::Writable && area.always_valid);
        let address = self.base(area);
        let flags = MemFlagsData::new().with_alias_region(area.region);
        let operand = self.operand_of(Pace::Settled, I32);
        let ins = self.builder.ins();
        match self.dice.below(4) {
            0 => _ = ins.atomic_store(flags, operand, address),
            1 => _ = ins.fence(),
            2 => {
                let value = ins.atomic_load(I32, flags, address);
                self.publish(value);
            }
            _ => {
                let old = ins.atomic_rmw(I32, flags, AtomicRmwOp::Add, address, operand);
                self.publish(old);
            }
        }
    }

    /// Loads or stores `a[i]` for a counter `i`, and may leave the loop over what it loaded.
    pub(super) fn element(&mut self) {
        let writes = !self.quiet && self.dice.one_in(3);
        let counter = self.visible_counter();
        let Some((mut place, stride)) = counter.and_then(|it| self.element_place(it, writes))
        else {
            return self.derived_variable();
        };
        let ty = self.dice.pick(&[I8, I32, I32, I64]);
        if self.dice.one_in(4) {
            // `a[i]` and then `a[i - 1]`.
            let ty = Type::int_with_byte_size(stride as u16).unwrap_or(ty);
            let previous = place;
            place.offset += stride;
            self.access_element(place, ty, writes);
            return self.access_element(previous, ty, false);
        }
        self.access_element(place, ty, writes);
    }

    fn access_element(&mut self, place: Place, ty: Type, writes: bool) {
        if writes {
            let value = self.builder.use_var(self.accumulator);
            let value = self.convert(value, ty);
            return self.store_to(place, value);
        }
        let value = self.load_from(place, ty);
        self.publish(value);
        if self.dice.one_in(3) {
            let found = self.rare_condition_on(value);
            self.leave_when(found);
        }
    }

    /// `out[i] += x`, by preference for the counter `i` of an outer loop.
    pub(super) fn add_to_element(&mut self) {
        let counter = self.counter_outside(1).or_else(|| self.visible_counter());
        let Some((place, _)) = counter.and_then(|it| self.element_place(it, true)) else {
            return self.store();
        };
        let ty = self.dice.pick(&[I8, I32, I64]);
        let old = self
            .builder
            .ins()
            .load(ty, place.flags, place.address, place.offset);
        let addend = self.operand_of(Pace::Varying, ty);
        let sum = self.binary(Opcode::Iadd, old, addend);
        self.builder
            .ins()
            .store(place.flags, sum, place.address, place.offset);
    }

    /// A plain load that decides whether a cold call runs, which returns to the loop.
    pub(super) fn poll(&mut self) {
        let area = self.area(|area| area.kind == Kind::Writable && area.always_valid);
        let (address, flags) = (self.base(area), self.flags(area, false));
        let polled = self.builder.ins().load(I32, flags, address, 0);
        let is_due = if self.dice.one_in(2) {
            self.rare_condition_on(polled)
        } else {
            self.condition_on(polled)
        };
        self.when(is_due, |this| {
            let block = this.builder.current_block().expect("the arm is open");
            this.builder.set_cold_block(block);
            this.call(true);
        });
        // What only that call keeps in the loop.
        if !self.dice.one_in(4) {
            let offset = self.dice.pick(&[4, 8]);
            let field = self.builder.ins().load(I32, flags, address, offset);
            self.publish(field);
            if self.dice.one_in(3) {
                self.float_sum(field);
            }
        }
    }

    /// Scales `term` by floats from the function's entry, and adds it to one that the loops carry.
    fn float_sum(&mut self, term: Value) {
        let ty = self.dice.pick(&[F32, F64]);
        let entry = self.builder.func.layout.entry_block();
        let mut cursor = FuncCursor::new(self.builder.func)
            .at_first_insertion_point(entry.expect("the entry block is in the layout"));
        let [gain, bias] =
            [self.params.x, self.params.y].map(|it| cursor.ins().fcvt_from_sint(ty, it));
        // A variable is zero until it is defined.
        let total = self.builder.declare_var(ty);
        let (old, term) = (self.builder.use_var(total), self.convert(term, ty));
        let scaled = self.builder.ins().fmul(term, gain);
        let sum = self.builder.ins().fadd(old, scaled);
        let sum = self.builder.ins().fsub(sum, bias);
        self.builder.def_var(total, sum);
        self.publish_any(sum);
    }

    /// The place of `a[i]`, and the stride of `a`.
    fn element_place(&mut self, counter: Counter, writes: bool) -> Option<(Place, i32)> {
        let is_small = matches!(counter.range, Range::Small);
        let area = self.area(|area| {
            (is_small || area.is_buffer()) && !(writes && area.kind == Kind::ReadOnly)
        });
        let index = self.builder.use_var(counter.variable);
        let (index, strides, start): (_, &[i128], _) = match counter.range {
            Range::Anywhere => return None,
            Range::Long if counter.ty.bits() > 8 => (index, &[1], 8),
            Range::Long => return None,
            Range::Small if area.is_buffer() => (index, &[1, 2, 4, 4, 8, 8, 12], 32),
            Range::Small => (index, &[1, 2], 4),
            Range::Around(start) => {
                let start = self.amount(start, counter.ty);
                let distance = self.builder.ins().isub(index, start);
                let index = match counter.ty.bits() {
                    ..64 => self.builder.ins().sextend(I64, distance),
                    _ => distance,
                };
                (index, &[1, 3, 4, 6], MIDDLE)
            }
        };
        let stride = self.dice.pick(strides);
        let scaled =
            if area.is_buffer() && !matches!(counter.range, Range::Long) && self.dice.one_in(6) {
                let index = self.convert(index, I64);
                self.binary(Opcode::Imul, index, self.params.m)
            } else if is_small && counter.ty.bits() > 8 && self.dice.one_in(3) {
                let scaled = self.times(index, stride);
                self.convert(scaled, I64)
            } else {
                let index = self.convert(index, I64);
                self.times(index, stride)
            };
        let base = self.base(area);
        let place = Place {
            address: self.binary(Opcode::Iadd, base, scaled),
            offset: start as i32 - self.dice.pick(&[0, 4]),
            flags: self.flags(area, writes),
        };
        Some((place, stride as i32))
    }
}
