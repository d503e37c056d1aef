//! Variables that a loop carries from one iteration to the next.

use super::areas::Area;
use super::counters::{Amount, Counter};
use super::scope::{Binding, Taint};
use super::{Generator, INTEGERS, Pace};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type};
use cranelift_frontend::Variable;

pub(super) enum Recurrence {
    /// Each takes its value from the next, and the last from something settled. The first has a
    /// degree of one more than the length.
    Chain(Vec<Variable>),
    /// Overwritten under a condition, and otherwise kept.
    KeepOrOverwrite(Variable),
    /// Each takes the next one's value, and the last the first's, so none settles.
    Swap(Vec<Variable>),
    /// A second induction variable.
    Stepping(Variable, Amount),
    /// A variable that steps, and whose every value is used: as an address, if it has flags.
    Walking(Variable, i128, Option<MemFlagsData>),
    /// Takes the value that the other had in this iteration.
    Trailing(Variable, Variable),
    /// `j = i - 1; i = j + 2`.
    Mutual(Variable, Variable),
    /// Takes this value at the end of the first iteration, as a limit or a base address might.
    Becomes(Variable, Amount),
}

impl Generator<'_> {
    /// Declares the variables of the loop that is about to start.
    pub(super) fn declare_recurrences(&mut self, counter: Counter) -> Vec<Recurrence> {
        let most = if self.loops.is_empty() { 3 } else { 1 };
        let count = self.dice.between(0, most);
        (0..count)
            .map(|_| self.declare_recurrence(counter))
            .collect()
    }

    fn declare_recurrence(&mut self, counter: Counter) -> Recurrence {
        let ty = self.any_type();
        match (self.dice.below(16), counter.limit) {
            (0..3, _) => Recurrence::KeepOrOverwrite(self.carried(ty, true)),
            (3, _) => {
                let count = self.dice.between(2, 3);
                let looks_settled = self.dice.one_in(2);
                Recurrence::Swap(
                    (0..count)
                        .map(|_| self.carried(ty, looks_settled))
                        .collect(),
                )
            }
            (4 | 5, _) => self.second_counter(counter),
            (6, _) => Recurrence::Trailing(self.carried(counter.ty, false), counter.variable),
            (7, _) => {
                let [i, j] = [(); 2].map(|()| self.carried(counter.ty, false));
                Recurrence::Mutual(i, j)
            }
            (8, Amount::Variable(limit)) => {
                let first = self.builder.use_var(limit);
                let shift = self.dice.between(-2, 2);
                let later = self.plus(first, shift.into());
                Recurrence::Becomes(limit, Amount::Variable(self.variable(later)))
            }
            (9 | 10, _) if !self.areas.is_empty() => self.moving_base(),
            _ => {
                let length = self
                    .dice
                    .pick(&[1, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5, 6, 7, 8, 9]);
                let mut chain: Vec<_> = (0..length).map(|_| self.carried(ty, true)).collect();
                chain.reverse();
                Recurrence::Chain(chain)
            }
        }
    }

    fn carried(&mut self, ty: Type, settles: bool) -> Variable {
        let initial = self.operand_of(Pace::Settled, ty);
        let variable = self.variable(initial);
        let level = self.loops.len() + usize::from(!settles);
        let taint = Taint { level, settles };
        self.scope.push(Binding { variable, taint });
        variable
    }

    fn second_counter(&mut self, counter: Counter) -> Recurrence {
        let variable = self.carried(counter.ty, false);
        let step = match self.dice.below(4) {
            0 => {
                let start = self.builder.use_var(counter.variable);
                self.builder.def_var(variable, start);
                counter.step
            }
            1 => counter.step,
            2 => Amount::Constant(self.dice.pick(&[1, -1, 2, 4, 16, -12, 64])),
            _ => {
                let in_scope = self.scope.iter().rev().filter(|b| b.taint.settles);
                let settling = in_scope.map(|b| b.variable).next();
                let fits = |this: &mut Self, variable| {
                    let value = this.builder.use_var(variable);
                    this.type_of(value) == counter.ty
                };
                Amount::Variable(match settling {
                    Some(step) if fits(self, step) => step,
                    _ => {
                        let step = self.operand_of(Pace::Settled, counter.ty);
                        self.variable(step)
                    }
                })
            }
        };
        Recurrence::Stepping(variable, step)
    }

    /// A pointer that sweeps a buffer, or an integer whose step may soon bring it back round.
    pub(super) fn declare_walker(&mut self) -> Recurrence {
        if self.dice.one_in(2) && !self.style.long_loops {
            let area = self.area(|area| area.is_buffer() && area.always_valid);
            let (base, flags) = (self.base(area), self.flags(area, false));
            let start = self.plus(base, 128);
            let step = self.dice.pick(&[1, 4, 4, 6, -1, -4]);
            return Recurrence::Walking(self.variable(start), step, Some(flags));
        }
        let ty = self.dice.pick(&INTEGERS);
        let large = 1 << (ty.bits() - self.dice.between(2, 4) as u32);
        let step = self.dice.pick(&[1, -1, 3, 8, 12, -16, large, -large]);
        Recurrence::Walking(self.carried(ty, false), step, None)
    }

    /// A pointer that settles, walks, or swaps with another.
    fn moving_base(&mut self) -> Recurrence {
        let (mut area, [first, second]) = self.two_pointers();
        let [first, second] = [first, second].map(|pointer| self.variable(pointer));
        let recurrence = match self.dice.below(4) {
            0 => Recurrence::Swap(vec![first, second]),
            1 if area.is_buffer() && !self.style.long_loops => {
                area.always_valid = false;
                Recurrence::Stepping(first, Amount::Constant(self.dice.pick(&[1, 4, 8])))
            }
            _ => Recurrence::Becomes(first, Amount::Variable(second)),
        };
        self.areas.extend([Area::at(first, area); 2]);
        recurrence
    }

    pub(super) fn update(&mut self, recurrence: &Recurrence) {
        match *recurrence {
            Recurrence::Chain(ref chain) => self.shift_chain(chain),
            Recurrence::KeepOrOverwrite(variable) => self.keep_or_overwrite(variable),
            Recurrence::Swap(ref ring) => {
                let mut values: Vec<_> = ring.iter().map(|&v| self.builder.use_var(v)).collect();
                values.rotate_left(1);
                for (&variable, value) in ring.iter().zip(values) {
                    self.builder.def_var(variable, value);
                }
            }
            Recurrence::Stepping(variable, step) => self.advance(variable, step),
            Recurrence::Walking(variable, step, flags) => {
                let mut value = self.builder.use_var(variable);
                if let Some(flags) = flags {
                    value = self.builder.ins().load(I32, flags, value, 0);
                }
                self.accumulate(value);
                self.advance(variable, Amount::Constant(step));
            }
            Recurrence::Trailing(variable, leader) => {
                let (old, new) = (self.builder.use_var(variable), self.builder.use_var(leader));
                self.accumulate(old);
                self.builder.def_var(variable, new);
            }
            Recurrence::Mutual(i, j) => {
                let old = self.builder.use_var(i);
                let behind = self.plus(old, -1);
                let ahead = self.plus(behind, 2);
                self.builder.def_var(j, behind);
                self.builder.def_var(i, ahead);
            }
            Recurrence::Becomes(variable, later) => {
                let old = self.builder.use_var(variable);
                let later = self.amount(later, self.type_of(old));
                self.builder.def_var(variable, later);
            }
        }
    }

    fn shift_chain(&mut self, chain: &[Variable]) {
        let first = self.builder.use_var(chain[0]);
        let first = self.operation(first, Pace::Invariant);
        self.accumulate(first);
        for pair in chain.windows(2) {
            let mut value = self.builder.use_var(pair[1]);
            if self.dice.one_in(3) {
                value = self.operation(value, Pace::Invariant);
            }
            self.assign(pair[0], value);
        }
        let pace = self
            .dice
            .weighted(&[(5, Pace::Invariant), (1, Pace::Settled)]);
        let last = self.operand(pace);
        self.assign(chain[chain.len() - 1], last);
    }

    fn keep_or_overwrite(&mut self, variable: Variable) {
        let kept = self.builder.use_var(variable);
        let used = self.operation(kept, Pace::Invariant);
        self.accumulate(used);
        for _ in 0..self.dice.pick(&[1, 1, 2]) {
            let kept = self.builder.use_var(variable);
            let condition = match self.dice.below(6) {
                0 | 1 => self.condition_on(kept),
                2 => self.condition(Pace::Varying),
                _ => self.condition(Pace::Settled),
            };
            let pace = self
                .dice
                .pick(&[Pace::Invariant, Pace::Invariant, Pace::Settled]);
            let fresh = self.operand_of(pace, self.type_of(kept));
            if self.dice.one_in(2) {
                self.when(condition, |this| this.builder.def_var(variable, fresh));
            } else {
                let truth = self.truth(condition);
                let (a, b) = self.dice.pick(&[(kept, fresh), (fresh, kept)]);
                let chosen = self.builder.ins().select(truth, a, b);
                self.builder.def_var(variable, chosen);
            }
        }
    }
}
