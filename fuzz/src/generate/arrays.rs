//! Loops over arrays as front ends write them: narrow indices, checks, headers, polls and cells.
//!
//! They go round up to 70 times, so that a fast loop runs, stops at a failing fact and hands over.

use super::Generator;
use super::branches::Condition;
use super::branches::Label;
use super::lanes::Total;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, TrapCode, Type, Value};
use cranelift_frontend::Variable;

/// The bytes that a loop sweeps. Its arrays start up to `MARGIN` from a buffer's pointer.
const SWEEP: i64 = 136;
const MARGIN: i64 = 64;
/// Where the headers of arrays are kept, in reach of a store that goes far enough.
const HEADERS: i32 = 168;

#[derive(Clone, Copy)]
pub(super) struct Array {
    /// Where the element at the first index is, or the header that says so.
    pub(super) base: Value,
    pub(super) header: Option<i32>,
    pub(super) ty: Type,
    pub(super) flags: MemFlagsData,
}

/// A loop whose body is being generated.
#[derive(Clone)]
pub(super) struct Sweep {
    pub(super) counter: Variable,
    /// The lowest value of the counter.
    pub(super) low: Value,
    pub(super) is_signed: bool,
    /// What the indices are checked against, and how.
    pub(super) check: Option<(Value, usize)>,
    pub(super) arrays: Vec<Array>,
    pub(super) exit: Label,
}

impl Generator<'_> {
    pub(super) fn array_loop(&mut self) {
        self.sweep(true);
    }

    /// A loop that nothing but its one reduction can keep from running in lanes.
    pub(super) fn plain_reduction(&mut self) {
        let ty = self.dice.pick(&[I8, I8, I16, I32]);
        let arrays = [self.array(ty), self.array(ty)];
        let (total, zero) = (self.new_total(I32), self.constant(I64, 0));
        let (counter, header, exit) = (self.variable(zero), self.label(), self.label());
        self.jump(&header);
        self.enter(&header);
        let index = self.builder.use_var(counter);
        let travel = self.times(index, ty.bytes().into());
        let values = arrays.map(|array| {
            let address = self.binary(Opcode::Iadd, array.base, travel);
            self.builder.ins().load(ty, array.flags, address, 0)
        });
        self.gather_idiom(&total, values);
        let (next, trips) = (self.plus(index, 1), self.constant(I64, 33));
        self.builder.def_var(counter, next);
        self.branch(
            Condition::Compare(IntCC::SignedLessThan, next, trips),
            &header,
            &exit,
        );
        self.enter(&exit);
        let last = self.builder.use_var(total.variable);
        self.accumulate(last);
    }

    /// Fills an array through a pointer, and then stores through its last value once more.
    pub(super) fn fill_loop(&mut self) {
        let array = self.array(I64);
        let (end, one) = (self.plus(array.base, 40), self.constant(I64, 1));
        let divisor = self.builder.ins().bor(self.params.m, one);
        let (pointer, header, exit) = (self.variable(array.base), self.label(), self.label());
        self.jump(&header);
        self.enter(&header);
        let address = self.builder.use_var(pointer);
        let value = self.builder.ins().udiv(self.params.x, divisor);
        self.builder.ins().store(array.flags, value, address, 0);
        let next = self.plus(address, 8);
        self.builder.def_var(pointer, next);
        self.branch(
            Condition::Compare(IntCC::UnsignedLessThan, next, end),
            &header,
            &exit,
        );
        self.enter(&exit);
        self.builder.ins().store(array.flags, one, address, 0);
    }

    /// A loop that scans an array anew in each iteration, and stores near it.
    pub(super) fn rescanning_loop(&mut self) {
        let target = self.array(I8);
        let trips = self.times(self.params.m, 3);
        let zero = self.constant(I64, 0);
        let (counter, header, body, exit) = (
            self.variable(zero),
            self.label(),
            self.label(),
            self.label(),
        );
        self.jump(&header);
        self.enter(&header);
        let index = self.builder.use_var(counter);
        self.branch(
            Condition::Compare(IntCC::SignedLessThan, index, trips),
            &body,
            &exit,
        );
        self.enter(&body);
        let stride = self.dice.pick(&[1, 1, 4, -1]);
        let travel = self.times(index, stride);
        let address = self.binary(Opcode::Iadd, target.base, travel);
        let store = |this: &mut Self| {
            let total = this.builder.use_var(this.accumulator);
            let ty = this.dice.pick(&[I8, I8, I32]);
            let value = this.convert(total, ty);
            this.builder.ins().store(target.flags, value, address, 0);
        };
        let stores_first = self.dice.one_in(3);
        stores_first.then(|| store(self));
        for _ in 0..self.dice.pick(&[1, 1, 2]) {
            if self.dice.one_in(4) {
                let is_odd = self.masked(index, 1);
                self.when(Condition::NonZero(is_odd), Self::scan);
            } else {
                self.scan();
            }
        }
        (!stores_first).then(|| store(self));
        let next = self.plus(index, 1);
        self.builder.def_var(counter, next);
        self.jump(&header);
        self.enter(&exit);
    }

    fn scan(&mut self) {
        let (array, accumulator) = (self.array(I8), self.accumulator);
        let mut result = self.params.x;
        if self.dice.one_in(2) {
            result = self.builder.ins().uload8(I64, array.flags, array.base, 0);
        }
        if self.dice.one_in(2) {
            let callee = self.callee("scan");
            let call = self.builder.ins().call(callee, &[array.base, result]);
            result = self.builder.inst_results(call)[0];
        } else {
            self.accumulator = self.variable(result);
            self.sweep(false);
            result = self.builder.use_var(self.accumulator);
            self.accumulator = accumulator;
        }
        self.accumulate(result);
    }

    fn array(&mut self, ty: Type) -> Array {
        let params = self.params;
        let (pointer, region) = self.dice.pick(&[
            (params.shared[0], 0),
            (params.shared[1], 0),
            (params.separate, 1),
        ]);
        let mut base = self.plus(pointer, MARGIN.into());
        match self.dice.below(3) {
            0 => {
                let seed = self.dice.pick(&[params.x, params.y, params.n]);
                let distance = self.masked(seed, 31);
                base = self.builder.ins().isub(base, distance);
            }
            1 => {
                // Some are just inside a vector loop's group, and some just outside.
                let elements = self.dice.pick(&[1, 0, -1, -2, -3, -4, -7, -8, -15, -16]);
                base = self.plus(
                    base,
                    (elements * i64::from(ty.bytes())).max(8 - MARGIN).into(),
                );
            }
            _ => {}
        }
        let flags = if self.style.bare_accesses {
            MemFlagsData::new()
        } else {
            MemFlagsData::new().with_notrap()
        };
        Array {
            base,
            header: None,
            ty,
            flags: flags.with_alias_region(self.region(region)),
        }
    }

    fn sweep(&mut self, writes: bool) {
        let usual = self.dice.pick(&[I8, I8, I16, I32, I32, I64, F32, F64]);
        let mut arrays = Vec::new();
        for _ in 0..self.dice.between(1, 3) {
            let ty = if self.dice.one_in(4) {
                self.dice.pick(&[I8, I16, I32, I64, F32])
            } else {
                usual
            };
            arrays.push(self.array(ty));
        }
        if writes && !self.style.lanes && self.dice.one_in(6) {
            self.keep_in_headers(&mut arrays);
        }
        let step = self
            .dice
            .weighted(&[(8, 1), (3, -1), (1, 2), (1, -2)][..if self.style.lanes { 2 } else { 4 }]);
        let widest = arrays
            .iter()
            .map(|array| array.ty.bytes())
            .max()
            .unwrap_or(1);
        let most = SWEEP / i64::from(widest) - 1;
        let span = self.span(if writes { most.min(70) } else { 12 });
        let ty = self.dice.pick(&[I8, I16, I32, I32, I32, I64]);
        let low = match self.dice.below(6) {
            0 => self.convert(self.params.near, ty),
            1 => self.convert(self.params.m, ty),
            _ => self.constant(ty, 0),
        };
        let narrow_span = self.convert(span, ty);
        let high = self.binary(Opcode::Iadd, low, narrow_span);
        let check = self.dice.one_in(2).then(|| {
            let slack = self.dice.pick(&[0, 1, 2, 2, 9, -3]);
            (self.plus(span, slack), self.dice.below(5))
        });
        let (start, limit) = if step > 0 { (low, high) } else { (high, low) };
        let sweep = Sweep {
            counter: self.variable(start),
            low,
            is_signed: self.dice.one_in(2),
            check,
            arrays,
            exit: self.label(),
        };
        let totals: Vec<_> = (0..self.dice.below(2) + usize::from(!writes))
            .map(|_| self.new_total(usual))
            .collect();

        let (header, tests_first) = (self.label(), !self.dice.one_in(3));
        let orders = [
            IntCC::SignedLessThan,
            IntCC::UnsignedLessThan,
            IntCC::SignedLessThanOrEqual,
            IntCC::NotEqual,
        ];
        let cond = self.dice.pick(&orders[..if step % 2 == 0 { 3 } else { 4 }]);
        let cond = if step > 0 { cond } else { cond.swap_args() };
        let test = |this: &mut Self, stay: &Label| {
            let counter = this.builder.use_var(sweep.counter);
            let pair = [counter, limit];
            let [counter, limit] = if this.dice.one_in(5) {
                pair.map(|value| this.extended(value, sweep.is_signed))
            } else {
                pair
            };
            this.branch(Condition::Compare(cond, counter, limit), stay, &sweep.exit);
        };
        if tests_first {
            self.jump(&header)
        } else {
            test(self, &header)
        }
        self.enter(&header);
        if tests_first {
            let body = self.label();
            test(self, &body);
            self.enter(&body);
        }
        if self.dice.one_in(6) {
            self.retest(&sweep, cond, limit);
        }
        self.sweep_body(&sweep, &totals, writes);
        self.step_counter(sweep.counter, step, sweep.is_signed);
        if tests_first {
            self.jump(&header)
        } else {
            test(self, &header)
        }
        self.enter(&sweep.exit);
        let counter = self.dice.one_in(3).then_some(sweep.counter);
        for variable in totals.iter().map(|total| total.variable).chain(counter) {
            let last = self.builder.use_var(variable);
            self.accumulate(last);
        }
    }

    /// A check that the loop's own test implies, or very nearly.
    fn retest(&mut self, sweep: &Sweep, own: IntCC, limit: Value) {
        let cond = self.dice.pick(&[
            own,
            own.unsigned(),
            own.without_equal(),
            own.without_equal().unsigned(),
        ]);
        let counter = self.builder.use_var(sweep.counter);
        let passes = self.builder.ins().icmp(cond, counter, limit);
        self.builder
            .ins()
            .trapz(passes, TrapCode::HEAP_OUT_OF_BOUNDS);
    }

    /// A number up to `most`, often around a multiple of 8.
    fn span(&mut self, most: i64) -> Value {
        if self.dice.one_in(5) {
            let span = self.dice.between(0, most);
            return self.constant(I64, span.into());
        }
        let (factor, shift) = (self.dice.pick(&[1, 2, 4]), self.dice.pick(&[0, 3, 7, 12]));
        let scaled = self.times(self.params.n, factor);
        let (shifted, most) = (self.plus(scaled, shift), self.constant(I64, most.into()));
        self.builder.ins().umin(shifted, most)
    }

    fn keep_in_headers(&mut self, arrays: &mut [Array]) {
        for (array, at) in arrays.iter_mut().zip((HEADERS..).step_by(8)) {
            // Only its low bits are used, so that a stray store does no harm.
            let offset = self.masked(array.base, 7);
            let flags = array.flags.with_alias_region(self.region(1));
            self.builder
                .ins()
                .store(flags, offset, self.params.separate, at);
            array.header = Some(at);
        }
    }

    fn step_counter(&mut self, counter: Variable, step: i128, is_signed: bool) {
        let value = self.builder.use_var(counter);
        let size = self.constant(self.type_of(value), step.abs());
        let code = TrapCode::INTEGER_OVERFLOW;
        let (next, overflows) = match (self.dice.one_in(10), is_signed, step > 0) {
            (true, true, true) => self.builder.ins().sadd_overflow(value, size),
            (true, true, false) => self.builder.ins().ssub_overflow(value, size),
            (true, false, true) => self.builder.ins().uadd_overflow(value, size),
            (true, false, false) => self.builder.ins().usub_overflow(value, size),
            (false, ..) => {
                let mut next = self.plus(value, step);
                if !self.style.lanes && self.dice.one_in(4) {
                    // The pass does not see that this is zero, so the step is only invariant.
                    let seed = self.convert(self.params.x, self.type_of(value));
                    let nothing = self.masked(seed, 0);
                    next = self.binary(Opcode::Iadd, next, nothing);
                }
                return self.builder.def_var(counter, next);
            }
        };
        self.builder.ins().trapnz(overflows, code);
        self.builder.def_var(counter, next);
    }

    pub(super) fn extended(&mut self, value: Value, is_signed: bool) -> Value {
        match (self.type_of(value), is_signed) {
            (I64, _) => value,
            (_, true) => self.builder.ins().sextend(I64, value),
            (_, false) => self.builder.ins().uextend(I64, value),
        }
    }

    fn sweep_body(&mut self, sweep: &Sweep, totals: &[Total], writes: bool) {
        let mut values = Vec::new();
        for _ in 0..self.dice.between(1, 3) {
            let array = self.dice.pick(&sweep.arrays);
            let address = self.element_address(sweep, array);
            values.push(self.load_element(array, address));
        }
        if self.dice.one_in(4) {
            values.push(self.builder.use_var(sweep.counter));
        }
        totals.iter().for_each(|total| self.gather(total, &values));
        for _ in 0..if writes {
            self.dice.pick(&[0, 1, 1, 1, 1, 2])
        } else {
            0
        } {
            let array = self.dice.pick(&sweep.arrays);
            let address = self.element_address(sweep, array);
            self.store_element(array, address, &values);
        }
        match self.dice.below(if self.style.lanes && writes {
            96
        } else if writes {
            16
        } else {
            2
        }) {
            0 => {
                let found = self.as_integer(values[0]);
                let found = self.rare_condition_on(found);
                self.branch_out(found, &sweep.exit);
            }
            2 | 3 | 8 | 9 => self.poll(),
            7 => {
                let condition = self.lane_condition(&values);
                self.branch_out(condition, &sweep.exit);
            }
            4..7 => {
                let array = Array {
                    base: sweep.arrays[0].base,
                    ..self.dice.pick(&sweep.arrays)
                };
                let cell = if self.dice.one_in(2) {
                    self.array(array.ty)
                } else {
                    Array {
                        flags: sweep.arrays[0].flags,
                        ..array
                    }
                };
                let (old, addend) = (
                    self.builder.ins().load(cell.ty, cell.flags, cell.base, 0),
                    self.lane_expression(cell.ty, &values, 1),
                );
                let sum = self.binary(
                    if cell.ty.is_int() {
                        Opcode::Iadd
                    } else {
                        Opcode::Fadd
                    },
                    old,
                    addend,
                );
                self.builder.ins().store(cell.flags, sum, cell.base, 0);
            }
            _ => {}
        }
    }
}
