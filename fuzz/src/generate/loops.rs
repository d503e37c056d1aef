//! Natural loops: their entries, tests, latches and exits.

use super::branches::{Condition, Label};
use super::counters::{Amount, Counter};
use super::patterns::Part;
use super::statements::Statement::{Compute, Derived, Element, If, Leave, Mixed};
use super::{Generator, Pace, Statement};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;

pub(super) const MAX_DEPTH: usize = 4;

/// A loop whose body is being generated.
#[derive(Clone)]
pub(super) struct OpenLoop {
    pub(super) header: Label,
    pub(super) exit: Label,
    /// The block that ends every iteration, unless each `continue` has a latch of its own.
    latch: Option<Label>,
    pub(super) counter: Option<Counter>,
    test: Test,
}

#[derive(Clone, Copy, PartialEq)]
enum Body {
    General,
    /// The counter serves only to index arrays and to derive other variables.
    Array,
    /// The counter only counts, beside another variable that steps.
    Walk,
    /// It has an effect, and an exit that takes a settled value along.
    Search,
}

/// Where a loop tests its counter.
#[derive(Clone, Copy, PartialEq)]
enum Test {
    Top,
    /// At the bottom, on the stepped counter.
    Bottom,
    /// At the bottom, on the counter before its step.
    BottomBeforeStep,
}

impl Generator<'_> {
    pub(super) fn any_loop(&mut self) {
        let body = self
            .dice
            .weighted(&[(10, Body::General), (3, Body::Array), (3, Body::Walk)]);
        self.counted_loop(body);
    }

    fn counted_loop(&mut self, body: Body) {
        let (in_scope, areas) = (self.scope.len(), self.areas.len());
        let exact = matches!(body, Body::Array | Body::Walk) && !self.dice.one_in(3);
        let counter = self.counter(exact);
        if body != Body::Walk {
            self.bind_varying(counter.variable, self.loops.len() + 1);
        }
        let mut recurrences = match body {
            Body::Walk => vec![self.declare_walker()],
            _ => self.declare_recurrences(counter),
        };
        let mut patterns = self.declare_patterns(counter);
        let tests = [
            (4, Test::Top),
            (3, Test::Bottom),
            (1, Test::BottomBeforeStep),
        ];
        let open = OpenLoop {
            header: self.header(counter, in_scope),
            exit: self.label(),
            latch: self.dice.one_in(4).then(|| self.label()),
            counter: Some(counter),
            test: self.dice.weighted(&tests),
        };
        self.enter_loop(&open, counter);
        self.loops.push(open.clone());

        self.continue_patterns(&mut patterns, Part::Header);
        let early =
            recurrences.split_off(self.dice.pick(&[0, recurrences.len(), recurrences.len()]));
        if open.test == Test::Top {
            if self.dice.one_in(5) {
                self.statements(1);
            }
            let start = self.label();
            self.test_counter(counter, &start, &open.exit);
            self.enter(&start);
        }
        early.iter().for_each(|r| self.update(r));
        self.continue_patterns(&mut patterns, Part::Body);
        match body {
            Body::General => self.general_body(),
            Body::Array => self.short_body(&[(5, Element), (3, Derived), (1, Mixed)]),
            Body::Search => self.search_body(&open.exit),
            Body::Walk => self.short_body(&[(2, Leave), (2, Compute), (1, If)]),
        }
        self.continue_patterns(&mut patterns, Part::SideExit);
        recurrences.iter().for_each(|r| self.update(r));
        if let Some(latch) = &open.latch {
            self.jump(latch);
            self.enter(latch);
        }
        self.continue_patterns(&mut patterns, Part::Latch);
        self.go_round(&open, counter.step);

        self.loops.pop();
        self.enter(&open.exit);
        self.areas.truncate(areas);
        self.continue_patterns(&mut patterns, Part::After);
        if body == Body::Walk && self.dice.one_in(2) {
            let last = self.builder.use_var(counter.variable);
            self.accumulate(last);
        }
        for binding in self.scope.split_off(in_scope) {
            if self.dice.one_in(4) {
                let last = self.builder.use_var(binding.variable);
                self.accumulate(last);
            }
        }
    }

    /// The header of a loop whose own variables are those of the scope from `first` on.
    fn header(&mut self, counter: Counter, first: usize) -> Label {
        if self.record.is_none() {
            return self.label_passing(vec![counter.variable]);
        }
        let mut variables = vec![counter.variable, self.accumulator];
        let carried = self.scope[first..].iter().map(|binding| binding.variable);
        variables.extend(carried.filter(|&variable| variable != counter.variable));
        let mut header = self.label();
        header.spilled = self.fields_for(&variables);
        header
    }

    fn enter_loop(&mut self, open: &OpenLoop, counter: Counter) {
        let runs_away = open.test != Test::Top && counter.goes_on == IntCC::NotEqual;
        match self.dice.below(10) {
            roll if roll < 2 || runs_away => self.test_counter(counter, &open.header, &open.exit),
            2 => {
                let index = self.switch_index(Pace::Settled);
                let [first, third, fourth] = [(); 3].map(|()| self.edge(&open.header));
                self.advance(counter.variable, counter.step);
                let second = self.edge(&open.header);
                self.switch(index, &[first, second, third, fourth]);
            }
            3 => {
                let condition = self.condition(Pace::Settled);
                self.end_when(condition, |this| this.jump(&open.header));
                self.accumulate(self.params.y);
                self.jump(&open.header);
            }
            _ => self.jump(&open.header),
        }
        if self.dice.one_in(40) {
            self.builder.set_cold_block(open.header.block);
        }
        self.enter(&open.header);
    }

    fn test_counter(&mut self, counter: Counter, stay: &Label, leave: &Label) {
        let value = self.builder.use_var(counter.variable);
        let goes_on = self.counter_test(counter, value);
        self.branch(goes_on, stay, leave);
    }

    /// Steps the counter and ends the block with a back edge.
    fn go_round(&mut self, open: &OpenLoop, step: Amount) {
        let Some(counter) = open.counter else {
            return self.jump(&open.header);
        };
        let before = self.builder.use_var(counter.variable);
        self.advance(counter.variable, step);
        match open.test {
            Test::Top => self.jump(&open.header),
            Test::Bottom => self.test_counter(counter, &open.header, &open.exit),
            Test::BottomBeforeStep => {
                let goes_on = self.counter_test(counter, before);
                self.branch(goes_on, &open.header, &open.exit);
            }
        }
    }

    fn general_body(&mut self) {
        if self.loops.len() < MAX_DEPTH && self.dice.one_in(3 * self.loops.len()) {
            let leading = self.dice.below(2);
            self.statements(leading);
            self.statement(Statement::SettledLoop);
        }
        let count = self.dice.between(1, if self.style.large { 12 } else { 4 }) as usize;
        self.statements(count);
    }

    fn search_body(&mut self, exit: &Label) {
        if self.dice.one_in(2) {
            let gives_up = self.condition(Pace::Settled);
            self.branch_out(gives_up, exit);
        }
        // Under a varying condition, what is found cannot leave this loop first.
        let looks = self.condition(Pace::Varying);
        self.when(looks, |this| this.leave_with_settled_value(exit));
    }

    fn leave_with_settled_value(&mut self, exit: &Label) {
        let found = if self.dice.one_in(2) {
            self.near_miss()
        } else {
            self.statement(Statement::Store);
            self.expression(Pace::Settled)
        };
        let condition = self.condition(Pace::Settled);
        self.end_when(condition, |this| {
            this.accumulate(found);
            this.jump(exit);
        });
    }

    fn short_body(&mut self, statements: &[(usize, Statement)]) {
        for _ in 0..self.dice.pick(&[1, 1, 2, 3]) {
            let statement = self.dice.weighted(statements);
            self.statement(statement);
        }
    }

    /// An inner loop that sees only what has settled in one or more of the loops around it.
    pub(super) fn settled_loop(&mut self) {
        if self.dice.one_in(3) {
            let condition = self.condition(Pace::Varying);
            return self.when(condition, Self::settled_chunk);
        }
        self.settled_chunk();
    }

    fn settled_chunk(&mut self) {
        let level = self.dice.below(self.loops.len().max(1));
        let (scope, accumulator, quiet) = (self.scope.clone(), self.accumulator, self.quiet);
        self.scope.retain(|binding| binding.taint.level <= level);
        self.quiet |= !self.dice.one_in(3);
        self.statements_left += 2;

        let seed = self.operand(Pace::Settled);
        let ty = self.dice.pick(&[I64, self.style.ty]);
        self.start_accumulator(seed, ty);
        if !self.quiet && self.dice.one_in(2) {
            self.counted_loop(Body::Search);
        } else {
            self.any_loop();
        }
        let result = self.builder.use_var(self.accumulator);

        (self.scope, self.accumulator, self.quiet) = (scope, accumulator, quiet);
        (self.taint.level, self.taint.settles) = (level, true);
        self.publish(result);
    }

    /// A loop without a counter. On some inputs it never ends.
    pub(super) fn spin(&mut self) {
        let pace = self
            .dice
            .pick(&[Pace::Invariant, Pace::Settled, Pace::Settled]);
        let state = self.integer(pace);
        let state = self.variable(state);
        let open = OpenLoop {
            header: self.label(),
            exit: self.label(),
            latch: None,
            counter: None,
            test: Test::Bottom,
        };
        if self.dice.one_in(6) {
            let stuck = self.rare_condition(pace);
            self.branch(stuck, &open.header, &open.exit);
            self.enter(&open.header);
            self.jump(&open.header);
            return self.enter(&open.exit);
        }
        self.jump(&open.header);
        self.enter(&open.header);
        self.loops.push(open.clone());
        let in_scope = self.scope.len();
        let count = self.dice.pick(&[0, 0, 1]);
        self.statements(count);
        let now = self.builder.use_var(state);
        let next = self.operation(now, Pace::Invariant);
        self.assign(state, next);
        let again = self.rare_condition_on(now);
        self.branch(again, &open.header, &open.exit);
        self.scope.truncate(in_scope);
        self.loops.pop();
        self.enter(&open.exit);
        if self.dice.one_in(2) {
            let last = self.builder.use_var(state);
            self.publish(last);
        }
    }

    /// `break`, `continue` or `return`, out of any number of loops.
    pub(super) fn leave_when(&mut self, condition: Condition) {
        let depth = self.loops.len();
        let outwards = self.dice.pick(&[0, 0, 0, 1, 2]).min(depth - 1);
        let open = self.loops[depth - 1 - outwards].clone();
        match (self.dice.below(8), &open.latch, open.counter) {
            (0, ..) => self.end_when(condition, Self::return_accumulator),
            (1..4, Some(latch), _) => self.branch_out(condition, latch),
            (1, None, Some(counter)) if open.test == Test::Top => {
                let before = self.builder.use_var(counter.variable);
                self.advance(counter.variable, counter.step);
                self.branch_out(condition, &open.header);
                self.builder.def_var(counter.variable, before);
            }
            (1..4, None, Some(counter)) => {
                let step = match counter.step {
                    Amount::Constant(step) if self.dice.one_in(4) => Amount::Constant(step * 2),
                    step => step,
                };
                self.end_when(condition, |this| this.go_round(&open, step));
            }
            (4, ..) => self.end_when(condition, |this| {
                let last = this.operand(Pace::Varying);
                this.accumulate(last);
                this.jump(&open.exit);
            }),
            _ => self.branch_out(condition, &open.exit),
        }
    }
}
