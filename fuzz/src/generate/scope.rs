//! The variables in scope, and the choice of operands among them.

use super::{Generator, inputs};
use cranelift_codegen::ir::{InstBuilder, Type, Value, types::I64};
use cranelift_frontend::Variable;

/// How an operand should change in the innermost loop.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Invariant,
    /// Invariant, or so after some iterations.
    Settled,
    Varying,
}

/// How a variable is meant to change.
#[derive(Clone, Copy, Default)]
pub(super) struct Taint {
    /// The depth of the deepest loop that it varies in.
    pub(super) level: usize,
    /// Whether it takes some iterations to settle in the loops below that.
    pub(super) settles: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Binding {
    pub(super) variable: Variable,
    pub(super) taint: Taint,
}

impl Generator<'_> {
    pub(super) fn any_pace(&mut self) -> Pace {
        use Pace::*;
        self.dice
            .pick(&[Invariant, Settled, Settled, Varying, Varying])
    }

    /// A new variable that holds `value`, outside the scope.
    pub(super) fn variable(&mut self, value: Value) -> Variable {
        let variable = self.builder.declare_var(self.type_of(value));
        self.builder.def_var(variable, value);
        variable
    }

    /// Brings `value` into scope, as changing with the operands of the current statement.
    pub(super) fn bind(&mut self, value: Value) {
        let variable = self.variable(value);
        let taint = self.taint;
        self.scope.push(Binding { variable, taint });
    }

    /// Brings `variable` into scope, as varying in the loops down to depth `level`.
    pub(super) fn bind_varying(&mut self, variable: Variable, level: usize) {
        let settles = false;
        let taint = Taint { level, settles };
        self.scope.push(Binding { variable, taint });
    }

    /// Gives `variable` a new value, converted to its type.
    pub(super) fn assign(&mut self, variable: Variable, value: Value) {
        let old = self.builder.use_var(variable);
        let value = self.convert(value, self.type_of(old));
        self.builder.def_var(variable, value);
    }

    /// A variable's value, of any type. The newest variables are the likeliest.
    pub(super) fn operand(&mut self, pace: Pace) -> Value {
        let depth = self.loops.len().max(1);
        let fits = |taint: Taint| match pace {
            Pace::Invariant => taint.level < depth && !taint.settles,
            Pace::Settled => taint.level < depth,
            Pace::Varying => taint.level >= depth,
        };
        let candidates = self.scope.iter().rev().filter(|b| fits(b.taint));
        let count = candidates.clone().count().min(256);
        if count == 0 {
            let value = inputs::integer(self.dice, self.style.ty);
            return self.constant(self.style.ty, value);
        }
        let index = self.dice.below(count).min(self.dice.below(count));
        let Binding { variable, taint } = *candidates.clone().nth(index).expect("within count");
        self.taint.level = self.taint.level.max(taint.level.min(self.loops.len()));
        self.taint.settles |= taint.settles;
        self.builder.use_var(variable)
    }

    /// An operand of type `ty`, or a constant.
    pub(super) fn operand_of(&mut self, pace: Pace, ty: Type) -> Value {
        if pace != Pace::Varying && ty.is_int() && self.dice.one_in(4) {
            let value = inputs::integer(self.dice, ty);
            return self.constant(ty, value);
        }
        let value = self.operand(pace);
        self.convert(value, ty)
    }

    /// An operand of some integer type.
    pub(super) fn integer(&mut self, pace: Pace) -> Value {
        let value = self.operand(pace);
        self.as_integer(value)
    }

    pub(super) fn as_integer(&mut self, value: Value) -> Value {
        if self.type_of(value).is_int() {
            value
        } else {
            self.convert(value, I64)
        }
    }

    /// Sends results to a new accumulator, which varies in every loop from here down.
    pub(super) fn start_accumulator(&mut self, seed: Value, ty: Type) {
        let seed = self.convert(seed, ty);
        self.accumulator = self.variable(seed);
        self.bind_varying(self.accumulator, usize::MAX);
    }

    /// Makes the accumulator depend on `value`.
    pub(super) fn accumulate(&mut self, value: Value) {
        let mut total = self.builder.use_var(self.accumulator);
        let value = self.convert(value, self.type_of(total));
        if self.dice.one_in(2) {
            total = self.with_constant(total, 31, |ins, a, b| ins.imul(a, b));
        }
        let total = self.builder.ins().iadd(total, value);
        self.builder.def_var(self.accumulator, total);
    }

    /// Offers `value` to later statements, and usually accumulates it.
    pub(super) fn publish(&mut self, value: Value) {
        self.bind(value);
        if !self.dice.one_in(5) {
            self.accumulate(value);
        }
    }

    pub(super) fn type_of(&self, value: Value) -> Type {
        self.builder.func.dfg.value_type(value)
    }
}
