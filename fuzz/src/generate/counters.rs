//! Loop counters: every width, direction, step and comparison, most of them good for a few trips.

use super::branches::Condition;
use super::{Generator, INTEGERS, Pace, inputs};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I64, I128};
use cranelift_codegen::ir::{InstBuilder, Opcode, Type, Value};
use cranelift_frontend::Variable;

/// A constant, which is emitted where it is used, or a variable.
#[derive(Clone, Copy)]
pub(super) enum Amount {
    Constant(i128),
    Variable(Variable),
}

#[derive(Clone, Copy)]
pub(super) struct Counter {
    pub(super) variable: Variable,
    pub(super) ty: Type,
    pub(super) step: Amount,
    pub(super) limit: Amount,
    /// The loop goes on while the counter compares so with the limit.
    pub(super) goes_on: IntCC,
    pub(super) range: Range,
}

/// Where a counter is expected to stay.
#[derive(Clone, Copy)]
pub(super) enum Range {
    /// Between 0 and about 20.
    Small,
    /// Between 0 and about 270.
    Long,
    /// Within about 20 of this start, in either direction.
    Around(Amount),
    Anywhere,
}

impl Range {
    /// Whether the counter is a small number, and not negative.
    pub(super) fn starts_low(self) -> bool {
        matches!(self, Self::Small | Self::Long)
    }
}

impl Generator<'_> {
    pub(super) fn amount(&mut self, amount: Amount, ty: Type) -> Value {
        match amount {
            Amount::Constant(value) => self.constant(ty, value),
            Amount::Variable(variable) => self.builder.use_var(variable),
        }
    }

    fn held(&mut self, value: Value, ty: Type) -> Amount {
        let value = self.convert(value, ty);
        Amount::Variable(self.variable(value))
    }

    /// Declares a counter, and emits its start and its limit. An `exact` one steps by 1 and stops
    /// on its limit.
    pub(super) fn counter(&mut self, exact: bool) -> Counter {
        let any_width = self.dice.pick(&INTEGERS);
        let ty = self.dice.weighted(&[(7, self.style.ty), (1, any_width)]);
        let up = !self.dice.one_in(3);
        let mut size = if exact {
            1
        } else {
            self.dice.pick(&[1, 1, 1, 1, 2, 3, 4])
        };
        let mut step = None;
        let is_long = self.style.long_loops && self.loops.is_empty();
        let (low, high, range) = match self.dice.below(if exact { 6 } else { 8 }) {
            0..4 if is_long => (Amount::Constant(0), self.many_trips(ty), Some(Range::Long)),
            0..4 => {
                let low = self.dice.pick(&[0, 0, 0, 1]);
                (Amount::Constant(low), self.trips(ty), Some(Range::Small))
            }
            4 => {
                let (near, far) = self.near_and_far(ty);
                (near, far, None)
            }
            5 => {
                let low = inputs::near_limit(self.dice, ty);
                let span = i128::from(self.dice.between(0, 14));
                let high = low.wrapping_add(span);
                (Amount::Constant(low), Amount::Constant(high), None)
            }
            _ => {
                size = self.dice.pick(&[1, size, 7, 16, 1 << (ty.bits() - 4)]);
                step = self.dice.one_in(4).then(|| self.variable_step(ty));
                let (low, high) =
                    self.whole_steps_apart(ty, step.unwrap_or(Amount::Constant(size)));
                let strides = size > 1 || step.is_some();
                (low, high, strides.then_some(Range::Anywhere))
            }
        };
        let up = up || step.is_some();
        let (start, limit) = if up { (low, high) } else { (high, low) };
        let lands = size == 1 || matches!(range, Some(Range::Anywhere));
        let stops_at_zero = !up && range.is_some_and(Range::starts_low);
        let goes_on = self.comparison(up, lands, stops_at_zero);
        let first = self.amount(start, ty);
        Counter {
            variable: self.variable(first),
            ty,
            step: step.unwrap_or(Amount::Constant(if up { size } else { -size })),
            limit,
            goes_on: if exact {
                goes_on.without_equal()
            } else {
                goes_on
            },
            range: range.unwrap_or(Range::Around(start)),
        }
    }

    /// A comparison that usually ends the loop. `lands` says that the counter will equal its limit.
    fn comparison(&mut self, up: bool, lands: bool, stops_at_zero: bool) -> IntCC {
        use IntCC::*;
        if self.dice.one_in(24) {
            return self.dice.pick(IntCC::all());
        }
        let cc = self.dice.weighted(&[
            (3, SignedLessThan),
            (2, SignedLessThanOrEqual),
            (
                if lands || !stops_at_zero { 3 } else { 0 },
                UnsignedLessThan,
            ),
            (if stops_at_zero { 0 } else { 2 }, UnsignedLessThanOrEqual),
            (if lands { 3 } else { 0 }, NotEqual),
        ]);
        if up { cc } else { cc.swap_args() }
    }

    fn many_trips(&mut self, ty: Type) -> Amount {
        if self.dice.one_in(3) {
            return Amount::Constant(self.dice.between(100, 270).into());
        }
        let trips = self.times(self.params.n, 9);
        let trips = self.plus(trips, 115);
        self.held(trips, ty)
    }

    /// A small number: a parameter, a constant, an outer counter or a few bits of anything.
    pub(super) fn trips(&mut self, ty: Type) -> Amount {
        let outer = self.loops.last().and_then(|open| open.counter);
        let nested = !self.loops.is_empty();
        let value = match (self.dice.below(8), outer) {
            (0 | 1, _) => {
                let most = if nested { 5 } else { 14 };
                return Amount::Constant(self.dice.between(0, most).into());
            }
            (2, Some(outer)) if matches!(outer.range, Range::Small) && self.sees(outer) => {
                self.builder.use_var(outer.variable)
            }
            (2..5, _) if nested => {
                let value = self.integer(Pace::Settled);
                let mask = self.dice.pick(&[3, 3, 7]);
                self.masked(value, mask)
            }
            (5 | 6, _) if nested => self.params.m,
            _ => self.params.n,
        };
        self.held(value, ty)
    }

    /// Whether the current chunk may use this counter.
    pub(super) fn sees(&self, counter: Counter) -> bool {
        self.scope.iter().any(|b| b.variable == counter.variable)
    }

    fn near_and_far(&mut self, ty: Type) -> (Amount, Amount) {
        let shift = self.dice.pick(&[0, i128::MIN]);
        let [near, far] = [self.params.near, self.params.far].map(|param| {
            if ty != I128 {
                return self.held(param, ty);
            }
            let wide = self.builder.ins().sextend(I128, param);
            let wide = self.plus(wide, shift);
            self.held(wide, ty)
        });
        (near, far)
    }

    fn variable_step(&mut self, ty: Type) -> Amount {
        let step = self.plus(self.params.m, 1);
        self.held(step, ty)
    }

    fn whole_steps_apart(&mut self, ty: Type, step: Amount) -> (Amount, Amount) {
        let low = if self.dice.one_in(3) {
            self.convert(self.params.near, ty)
        } else {
            self.operand_of(Pace::Settled, ty)
        };
        let trips = match self.style.long_loops && self.loops.is_empty() {
            true => self.many_trips(ty),
            false => self.trips(ty),
        };
        let (trips, step) = (self.amount(trips, ty), self.amount(step, ty));
        let span = self.builder.ins().imul(trips, step);
        let high = self.builder.ins().iadd(low, span);
        (self.held(low, ty), self.held(high, ty))
    }

    pub(super) fn advance(&mut self, variable: Variable, step: Amount) {
        let value = self.builder.use_var(variable);
        let next = match step {
            Amount::Constant(step) => self.plus(value, step),
            Amount::Variable(step) => {
                let step = self.builder.use_var(step);
                self.binary(Opcode::Iadd, value, step)
            }
        };
        self.builder.def_var(variable, next);
    }

    /// Whether the loop goes on with the counter at `value`.
    pub(super) fn counter_test(&mut self, counter: Counter, mut value: Value) -> Condition {
        let mut limit = self.amount(counter.limit, counter.ty);
        match self.dice.below(16) {
            0 if counter.ty.bits() < 64 => {
                (value, limit) = (self.convert(value, I64), self.convert(limit, I64));
            }
            1 => {
                let offset = self.dice.between(-3, 3).into();
                (value, limit) = (self.plus(value, offset), self.plus(limit, offset));
            }
            _ => {}
        }
        match (counter.goes_on, counter.limit) {
            (IntCC::NotEqual, Amount::Constant(0)) if self.dice.one_in(2) => {
                Condition::NonZero(value)
            }
            (cc, _) => Condition::Compare(cc, value, limit),
        }
    }

    /// The counter of an enclosing loop that the current chunk may use, usually the innermost.
    pub(super) fn visible_counter(&mut self) -> Option<Counter> {
        let skipped = usize::from(self.loops.len() > 1 && self.dice.one_in(5));
        self.counter_outside(skipped)
    }

    /// The same, outside this many of the innermost loops.
    pub(super) fn counter_outside(&mut self, skipped: usize) -> Option<Counter> {
        let mut counters = self
            .loops
            .iter()
            .rev()
            .skip(skipped)
            .filter_map(|l| l.counter);
        let counter = counters.find(|&counter| self.sees(counter))?;
        self.taint.level = self.loops.len();
        Some(counter)
    }

    /// `a * i + b` for a counter `i`, perhaps extended or reduced on the way.
    pub(super) fn derived_variable(&mut self) {
        let Some(counter) = self.visible_counter() else {
            return;
        };
        let mut value = self.builder.use_var(counter.variable);
        for _ in 0..self.dice.between(1, 4) {
            let ty = self.type_of(value);
            value = match self.dice.below(9) {
                8 if self.dice.one_in(3) => self.builder.ins().ineg(value),
                8 => {
                    let amount = self.dice.pick(&[1, 3, 7, 9, 33, 67, -1]);
                    self.with_constant(value, amount, |ins, a, b| ins.ishl(a, b))
                }
                0 | 1 => {
                    let other = self.dice.pick(&INTEGERS);
                    let to = self.dice.pick(&[I64, I64, other]);
                    self.convert(value, to)
                }
                2 | 3 => {
                    let factor = self.dice.pick(&[2, 3, 8, 12, 16, 40, 100, -1, -5]);
                    self.times(value, factor)
                }
                4 if ty == counter.ty => {
                    let again = self.builder.use_var(counter.variable);
                    let opcode = self.dice.pick(&[Opcode::Iadd, Opcode::Isub, Opcode::Imul]);
                    self.binary(opcode, value, again)
                }
                _ => {
                    let pace = self.dice.pick(&[Pace::Invariant, Pace::Settled]);
                    let other = self.operand_of(pace, ty);
                    let opcodes = [(3, Opcode::Imul), (2, Opcode::Iadd), (1, Opcode::Isub)];
                    let opcode = self.dice.weighted(&opcodes);
                    self.binary(opcode, value, other)
                }
            };
        }
        self.publish(value);
    }
}
