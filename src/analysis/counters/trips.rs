//! Finds the exit test that counts a loop's iterations.

use crate::analysis::control::exits::ExitTest;
use crate::analysis::control::nest::Loop;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::ir::inspect::{comparison, unsigned};
use crate::analysis::values::code::Code;
use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};

/// An exit test, run once in every iteration, that stays in the loop while `counter cond bound`.
#[derive(Clone, Debug)]
pub(crate) struct CountedExit {
    pub test: ExitTest,
    pub counter: Value,
    /// The counter at the first test.
    pub start: Poly,
    pub step: i128,
    /// `NotEqual`, or an order that the counter's steps lead out of.
    pub cond: IntCC,
    pub bound: Poly,
}

impl CountedExit {
    /// The last counted exit of the loop, which is the one on the back edge if there is one.
    pub fn find(code: &Code, lp: Loop, induction: &Induction) -> Option<Self> {
        Self::all(code, lp, induction).next_back()
    }

    /// The loop's counted exits, in the order that an iteration passes them.
    pub fn all<'a>(
        code: &'a Code,
        lp: Loop,
        induction: &'a Induction,
    ) -> impl DoubleEndedIterator<Item = Self> + 'a {
        let blocks = code.nest.own_blocks(lp).iter();
        blocks
            .filter_map(move |&block| code.exit_test(lp, block))
            .filter(move |test| code.runs_every_trip(lp, test.stay.from))
            .filter(move |test| !code.nest.is_tangled(code.flow, lp, test.stay.from))
            .filter_map(|test| Self::of(code, induction, test))
    }

    fn of(code: &Code, induction: &Induction, test: ExitTest) -> Option<Self> {
        let (cond, left, right) =
            comparison(code.func, code.operands(test.branch()).next()?, |value| {
                code.resolve(value)
            });
        let cond = if test.stay.index == 0 {
            cond
        } else {
            cond.complement()
        };
        let counting = |cond: IntCC, counter: Value, bound: Option<Value>| {
            let formula = induction.formula(counter)?;
            let stride = induction
                .stride_of(&formula)
                .filter(|stride| stride.from_iteration == 1)?;
            let step = stride.step.as_constant().filter(|&step| step != 0)?;
            let bound = bound.map_or(Some(Poly::constant(formula.ty, 0)), |bound| {
                induction.formula(bound)
            })?;
            let approaches = match cond.unsigned() {
                IntCC::UnsignedLessThan | IntCC::UnsignedLessThanOrEqual => step > 0,
                IntCC::UnsignedGreaterThan | IntCC::UnsignedGreaterThanOrEqual => step < 0,
                other => other == IntCC::NotEqual,
            };
            let start = induction.on_entry(&formula)?;
            (approaches && induction.settles_at(&bound) == Some(1)).then_some(Self {
                test,
                counter,
                start,
                step,
                cond,
                bound,
            })
        };
        counting(cond, left, right).or_else(|| counting(cond.swap_args(), right?, Some(left)))
    }

    /// Whether the loop also goes on when the counter equals the bound.
    pub fn is_inclusive(&self) -> bool {
        self.cond.without_equal() != self.cond
    }

    /// Whether the counter cannot jump over its bound or wrap past it, so that the distance
    /// between the two is exactly the number of back edges taken.
    pub fn is_exact(&self) -> bool {
        self.step.unsigned_abs() == 1 && !self.is_inclusive()
    }

    /// How far the counter starts from the bound, in the direction of its steps.
    pub fn distance(&self) -> Option<Poly> {
        if self.step > 0 {
            self.bound.minus(&self.start)
        } else {
            self.start.minus(&self.bound)
        }
    }

    /// The number of times that the test stays in the loop, if it is known at compile time.
    pub fn constant_trips(&self) -> Option<u128> {
        let ty = self.bound.ty;
        let stride = self.step.unsigned_abs();
        if self.cond == IntCC::NotEqual {
            let distance = unsigned(self.distance()?.as_constant()?, ty);
            return distance.is_multiple_of(stride).then_some(distance / stride);
        }
        // Maps every order and direction to counting up through the unsigned numbers.
        let bias = if self.cond.unsigned() == self.cond {
            0
        } else {
            1 << (ty.bits() - 1)
        };
        let position = |n: i128| unsigned((if self.step > 0 { n } else { !n }) ^ bias, ty);
        let start = position(self.start.as_constant()?);
        let end = position(self.bound.as_constant()?).checked_add(self.is_inclusive().into())?;
        let trips = end.saturating_sub(start).div_ceil(stride);
        let last = trips.checked_mul(stride)?.checked_add(start)?;
        (last <= unsigned(-1, ty)).then_some(trips)
    }
}
