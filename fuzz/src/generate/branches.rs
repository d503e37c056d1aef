//! Conditions, and control flow other than natural loops.

use super::counters::Amount;
use super::state::Field;
use super::{Generator, Pace};
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, InstBuilder, JumpTableData, TrapCode, Value,
};
use cranelift_frontend::Variable;

/// A block, and the variables that are passed to it whether it needs them or not.
#[derive(Clone)]
pub(super) struct Label {
    pub(super) block: Block,
    passed: Vec<Variable>,
    /// The variables that reach it through memory.
    pub(super) spilled: Vec<Field>,
}

/// A condition that can still be written either way round.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    Compare(IntCC, Value, Value),
    NonZero(Value),
}

impl Generator<'_> {
    pub(super) fn label(&mut self) -> Label {
        self.label_passing(Vec::new())
    }

    /// A label whose edges each carry their own value of these variables.
    pub(super) fn label_passing(&mut self, mut passed: Vec<Variable>) -> Label {
        if self.style.threads_variables {
            for binding in self.scope.iter().rev().take(6) {
                if !passed.contains(&binding.variable) && !self.dice.one_in(3) {
                    passed.push(binding.variable);
                }
            }
        }
        let block = self.builder.create_block();
        for &variable in &passed {
            let value = self.builder.use_var(variable);
            self.builder.append_block_param(block, self.type_of(value));
        }
        if self.style.scrambles_layout {
            let entry = self.builder.func.layout.entry_block().expect("inserted");
            self.builder.insert_block_after(block, entry);
        }
        Label {
            block,
            passed,
            spilled: Vec::new(),
        }
    }

    pub(super) fn enter(&mut self, label: &Label) {
        self.builder.switch_to_block(label.block);
        for (index, &variable) in label.passed.iter().enumerate() {
            let param = self.builder.block_params(label.block)[index];
            self.builder.def_var(variable, param);
        }
        label.spilled.iter().for_each(|&field| self.reload(field));
    }

    pub(super) fn arguments(&mut self, label: &Label) -> Vec<BlockArg> {
        label.spilled.iter().for_each(|&field| self.spill(field));
        let passed = label.passed.iter();
        passed.map(|&v| self.builder.use_var(v).into()).collect()
    }

    pub(super) fn edge(&mut self, label: &Label) -> BlockCall {
        let args = self.arguments(label);
        self.builder.func.dfg.block_call(label.block, &args)
    }

    pub(super) fn jump(&mut self, label: &Label) {
        let args = self.arguments(label);
        self.builder.ins().jump(label.block, &args);
    }

    pub(super) fn branch(&mut self, condition: Condition, yes: &Label, no: &Label) {
        let (condition, yes, no) = match condition {
            Condition::Compare(cc, a, b) if self.dice.one_in(2) => {
                (Condition::Compare(cc.complement(), a, b), no, yes)
            }
            _ => (condition, yes, no),
        };
        let truth = self.truth(condition);
        let (yes_args, no_args) = (self.arguments(yes), self.arguments(no));
        let ins = self.builder.ins();
        ins.brif(truth, yes.block, &yes_args, no.block, &no_args);
    }

    /// Branches to `target` if the condition holds, and carries on otherwise.
    pub(super) fn branch_out(&mut self, condition: Condition, target: &Label) {
        let rest = self.label();
        self.branch(condition, target, &rest);
        self.enter(&rest);
    }

    pub(super) fn switch(&mut self, index: Value, edges: &[BlockCall]) {
        let table = JumpTableData::new(edges[0], &edges[1..]);
        let table = self.builder.create_jump_table(table);
        self.builder.ins().br_table(index, table);
    }

    /// An index for [`switch`](Self::switch), which reaches each of up to five edges.
    pub(super) fn switch_index(&mut self, pace: Pace) -> Value {
        let index = self.operand_of(pace, I32);
        let mask = self.dice.pick(&[3, 3, 7]);
        self.masked(index, mask)
    }

    pub(super) fn truth(&mut self, condition: Condition) -> Value {
        let truth = match condition {
            Condition::NonZero(value) => return value,
            Condition::Compare(cc, a, b) if self.dice.one_in(3) => {
                self.builder.ins().icmp(cc.swap_args(), b, a)
            }
            Condition::Compare(cc, a, b) => self.builder.ins().icmp(cc, a, b),
        };
        if self.dice.one_in(10) {
            self.builder.ins().uextend(I32, truth)
        } else {
            truth
        }
    }

    /// A condition that holds about half of the time.
    pub(super) fn condition(&mut self, pace: Pace) -> Condition {
        let value = self.operand(pace);
        self.condition_on(value)
    }

    pub(super) fn condition_on(&mut self, value: Value) -> Condition {
        if self.type_of(value).is_float() {
            let other = self.operand_of(Pace::Settled, self.type_of(value));
            let cc = self.dice.pick(&[FloatCC::LessThan, FloatCC::NotEqual]);
            return Condition::NonZero(self.builder.ins().fcmp(cc, value, other));
        }
        let value = self.as_integer(value);
        match self.dice.below(8) {
            0 => Condition::NonZero(value),
            1..4 => {
                let mask = self.dice.pick(&[1, 1, 2, 3]);
                Condition::NonZero(self.masked(value, mask))
            }
            _ => {
                let other = self.operand_of(Pace::Settled, self.type_of(value));
                Condition::Compare(self.dice.pick(IntCC::all()), value, other)
            }
        }
    }

    /// A condition that seldom holds, for cutting a run short.
    pub(super) fn rare_condition(&mut self, pace: Pace) -> Condition {
        let value = self.integer(pace);
        self.rare_condition_on(value)
    }

    pub(super) fn rare_condition_on(&mut self, value: Value) -> Condition {
        let mask = self.dice.pick(&[3, 7, 7, 15]);
        let low_bits = self.masked(value, mask);
        let wanted = self.dice.between(0, mask as i64);
        let wanted = self.constant(self.type_of(value), wanted.into());
        Condition::Compare(IntCC::Equal, low_bits, wanted)
    }

    /// Runs `body` if the condition holds.
    pub(super) fn when(&mut self, condition: Condition, body: impl FnOnce(&mut Self)) {
        let (arm, join) = (self.label(), self.label());
        self.branch(condition, &arm, &join);
        self.arm(&arm, &join, body);
        self.enter(&join);
    }

    pub(super) fn arm(&mut self, start: &Label, join: &Label, body: impl FnOnce(&mut Self)) {
        if self.dice.one_in(10) {
            self.builder.set_cold_block(start.block);
        }
        self.enter(start);
        let (in_scope, taint) = (self.scope.len(), self.taint);
        body(self);
        self.scope.truncate(in_scope);
        self.taint = taint;
        self.jump(join);
    }

    /// Some statements, and perhaps a new value for `result`.
    fn arm_body(&mut self, result: Variable, pace: Pace) {
        let count = self.dice.pick(&[0, 1, 1, 2]);
        self.statements(count);
        if count == 0 || self.dice.one_in(2) {
            let value = self.expression(pace);
            self.assign(result, value);
        }
    }

    /// A variable for the arms of a branch to set, and the pace of what they should put there.
    fn result_variable(&mut self) -> (Variable, Pace) {
        let pace = self.any_pace();
        let initial = self.operand(pace);
        (self.variable(initial), pace)
    }

    fn publish_variable(&mut self, variable: Variable) {
        let value = self.builder.use_var(variable);
        self.publish(value);
    }

    pub(super) fn if_else(&mut self) {
        let pace = self.any_pace();
        let condition = self.condition(pace);
        let (result, pace) = self.result_variable();
        if self.dice.one_in(2) {
            self.when(condition, |this| this.arm_body(result, pace));
        } else {
            let (yes, no, join) = (self.label(), self.label(), self.label());
            self.branch(condition, &yes, &no);
            for arm in [yes, no] {
                self.arm(&arm, &join, |this| this.arm_body(result, pace));
            }
            self.enter(&join);
        }
        self.publish_variable(result);
    }

    /// A `br_table` whose entries repeat their targets, with different arguments.
    pub(super) fn jump_table(&mut self) {
        let pace = self.any_pace();
        let index = self.switch_index(pace);
        let (result, pace) = self.result_variable();
        let arms = self.dice.below(3);
        let labels: Vec<_> = (0..=arms)
            .map(|_| self.label_passing(vec![result]))
            .collect();
        let mut edges = Vec::new();
        for entry in 0..self.dice.between(3, 5) as usize {
            if self.dice.one_in(2) {
                let value = self.operand(pace);
                self.assign(result, value);
            }
            let target = match self.loops.last() {
                Some(open) if entry > arms && self.dice.one_in(8) => open.exit.clone(),
                _ => labels[entry % labels.len()].clone(),
            };
            edges.push(self.edge(&target));
        }
        let first = self.dice.below(edges.len());
        edges.rotate_left(first);
        self.switch(index, &edges);
        for (index, arm) in labels[..arms].iter().enumerate() {
            let next = &labels[self.dice.pick(&[arms, arms, index + 1])];
            self.arm(arm, next, |this| this.arm_body(result, pace));
        }
        self.enter(&labels[arms]);
        self.publish_variable(result);
    }

    pub(super) fn trap_check(&mut self) {
        let pace = self.any_pace();
        let condition = self.rare_condition(pace);
        let code = TrapCode::unwrap_user(self.dice.between(1, 8) as u8);
        match (self.dice.below(3), condition) {
            (0, Condition::Compare(cc, a, b)) => {
                let fine = self.truth(Condition::Compare(cc.complement(), a, b));
                self.builder.ins().trapz(fine, code);
            }
            (1, _) => self.end_when(condition, |this| {
                this.builder.ins().trap(code);
            }),
            _ => {
                let failed = self.truth(condition);
                self.builder.ins().trapnz(failed, code);
            }
        }
    }

    /// If the condition holds, runs `last`, which ends its block.
    pub(super) fn end_when(&mut self, condition: Condition, last: impl FnOnce(&mut Self)) {
        let (away, rest) = (self.label(), self.label());
        self.branch(condition, &away, &rest);
        self.enter(&away);
        last(self);
        self.enter(&rest);
    }

    /// A few blocks that branch among themselves at random, backwards only a few times. Their
    /// cycles often have several entries.
    pub(super) fn gotos(&mut self) {
        let pace = self.any_pace();
        let rounds = self.integer(pace);
        let rounds = self.masked(rounds, 3);
        let rounds = self.variable(rounds);
        let (result, pace) = self.result_variable();
        let count = self.dice.between(2, 4) as usize;
        let labels: Vec<_> = (0..=count).map(|_| self.label()).collect();
        let (condition, side_door) = (self.condition(pace), self.dice.below(count));
        self.branch(condition, &labels[0], &labels[side_door]);
        for index in 0..count {
            self.enter(&labels[index]);
            let in_scope = self.scope.len();
            if self.dice.one_in(2) {
                self.arm_body(result, pace);
            } else {
                let so_far = self.builder.use_var(result);
                let so_far = self.operation(so_far, pace);
                self.assign(result, so_far);
            }
            let target = self.dice.below(count + 1);
            let condition = if target > index {
                self.condition(pace)
            } else {
                let left = self.builder.use_var(rounds);
                self.advance(rounds, Amount::Constant(-1));
                let zero = self.constant(self.type_of(left), 0);
                Condition::Compare(IntCC::SignedGreaterThan, left, zero)
            };
            self.scope.truncate(in_scope);
            self.branch(condition, &labels[target], &labels[index + 1]);
        }
        self.enter(&labels[count]);
        self.publish_variable(result);
    }

    /// A block that nothing reaches, which uses a value from here and branches into live code.
    pub(super) fn unreachable_block(&mut self) {
        let value = self.operand(Pace::Varying);
        let total = self.builder.use_var(self.accumulator);
        let (dead, rest) = (self.label(), self.label());
        self.jump(&rest);
        self.enter(&dead);
        self.builder.def_var(self.accumulator, total);
        self.accumulate(value);
        let target = match (self.loops.last(), self.dice.below(3)) {
            (Some(open), 0) => open.header.clone(),
            (Some(open), 1) => open.exit.clone(),
            _ => rest.clone(),
        };
        self.jump(&target);
        self.enter(&rest);
    }
}
