//! Nests that do nothing but count, and add up their counters.

use super::Generator;
use super::branches::Condition;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Opcode, Type, Value};
use cranelift_frontend::Variable;

impl Generator<'_> {
    pub(super) fn counting_nest(&mut self) {
        let ty = self.dice.pick(&[I8, I32, I64]);
        let totals = [(); 2].map(|()| {
            let wide = self.dice.pick(&[ty, ty, I64]);
            let first = self.convert(self.params.y, wide);
            self.variable(first)
        });
        let depth = self.dice.pick(&[1, 1, 2, 2, 3]);
        self.counting_loop(ty, &totals, &[], depth);
        for total in totals {
            let last = self.builder.use_var(total);
            self.accumulate(last);
        }
    }

    fn counting_loop(&mut self, ty: Type, totals: &[Variable; 2], outer: &[Value], depth: usize) {
        let mut ends = [(); 2].map(|()| self.constant(ty, 0));
        ends[1] = self.convert(
            if depth > 2 {
                self.params.m
            } else {
                self.params.n
            },
            ty,
        );
        match (outer.last(), self.dice.below(6)) {
            (Some(&row), 0..2) => ends[1] = row,
            (Some(&row), 2) => ends[0] = row,
            (None, 0) => {
                ends = [self.params.near, self.params.far].map(|end| self.convert(end, ty))
            }
            _ => {}
        }
        let step = self.dice.weighted(&[(8, 1), (3, -1), (1, 3)]);
        let orders = [
            (4, IntCC::SignedLessThan),
            (2, IntCC::UnsignedLessThan),
            (2, IntCC::SignedLessThanOrEqual),
            (1, IntCC::NotEqual),
        ];
        let mut cond = self.dice.weighted(&orders);
        if step < 0 {
            ends.reverse();
            cond = cond.swap_args();
        }
        let (counter, [header, body, exit]) =
            (self.variable(ends[0]), [(); 3].map(|()| self.label()));
        self.jump(&header);
        self.enter(&header);
        let index = self.builder.use_var(counter);
        self.branch(Condition::Compare(cond, index, ends[1]), &body, &exit);
        self.enter(&body);
        let counters = [outer, &[index]].concat();
        if depth > 1 {
            self.counting_loop(ty, totals, &counters, depth - 1);
        }
        for _ in 0..self.dice.below(2) + usize::from(depth == 1) {
            self.add_counters(totals, &counters);
        }
        let next = self.plus(index, step);
        self.builder.def_var(counter, next);
        self.jump(&header);
        self.enter(&exit);
    }

    fn add_counters(&mut self, totals: &[Variable; 2], counters: &[Value]) {
        let total = self.dice.pick(totals);
        let old = self.builder.use_var(total);
        let ty = self.type_of(old);
        let factor = |this: &mut Self| {
            let factor = match this.dice.below(8) {
                0 => this.params.x,
                1 => this.builder.use_var(totals[0]),
                2 => this.constant(ty, 1),
                _ => this.dice.pick(counters),
            };
            let is_signed = this.dice.one_in(2);
            if ty == I64 {
                this.extended(factor, is_signed)
            } else {
                this.convert(factor, ty)
            }
        };
        let mut added = factor(self);
        if self.dice.one_in(3) {
            let other = factor(self);
            added = self.binary(Opcode::Imul, added, other);
        }
        let opcode = self.dice.pick(&[Opcode::Iadd, Opcode::Iadd, Opcode::Isub]);
        let new = self.binary(opcode, old, added);
        self.builder.def_var(total, new);
    }
}
