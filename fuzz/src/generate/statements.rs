//! The kinds of statement, and how often each is chosen.

use super::loops::MAX_DEPTH;
use super::{Generator, Pace, Taint};
use crate::Dice;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Statement {
    Compute,
    AnyOpcode,
    Mixed,
    Derived,
    If,
    JumpTable,
    Leave,
    TrapCheck,
    Gotos,
    Repeated,
    Unreachable,
    Loop,
    SettledLoop,
    Spin,
    Load,
    CheckedLoad,
    CheckedScan,
    Element,
    HeapAccess,
    HarmlessCall,
    Store,
    Field,
    AddToElement,
    Poll,
    NearMiss,
    Escape,
    Atomic,
    WritingCall,
    TryCall,
    SequencePoint,
    ArrayLoop,
}

/// Statements that go together: the odds against a program having them, and then their weights.
const FEATURES: &[(usize, &[(usize, Statement)])] = {
    use Statement::*;
    &[
        (1, &[(6, Compute), (2, If)]),
        (4, &[(10, AnyOpcode)]),
        (5, &[(14, HeapAccess)]),
        (2, &[(4, Mixed)]),
        (2, &[(4, Derived), (3, Element)]),
        (2, &[(6, If)]),
        (4, &[(5, JumpTable)]),
        (2, &[(5, Leave)]),
        (3, &[(6, TrapCheck)]),
        (6, &[(4, Gotos)]),
        (3, &[(5, Repeated)]),
        (8, &[(3, Unreachable)]),
        (2, &[(4, Loop)]),
        (2, &[(4, SettledLoop)]),
        (6, &[(3, Spin)]),
        (2, &[(8, Load), (6, Store), (6, NearMiss), (1, Escape)]),
        (3, &[(3, Store)]),
        (5, &[(6, AddToElement), (3, Element), (3, Loop)]),
        (6, &[(12, Poll), (4, Load)]),
        (5, &[(5, CheckedLoad), (3, CheckedScan)]),
        (2, &[(7, HarmlessCall)]),
        (4, &[(8, WritingCall)]),
        (8, &[(6, Atomic), (2, SequencePoint)]),
        (8, &[(8, TryCall)]),
    ]
};

impl Statement {
    pub(super) fn random_mix(dice: &mut Dice) -> Vec<(usize, Self)> {
        let chosen = FEATURES.iter().filter(|(odds, _)| dice.one_in(*odds));
        chosen.flat_map(|(_, weights)| *weights).copied().collect()
    }
}

impl Generator<'_> {
    pub(super) fn statements(&mut self, count: usize) {
        for _ in 0..count {
            if self.statements_left > 0 {
                let statement = self.dice.weighted(&self.style.statements);
                self.statement(statement);
            }
        }
    }

    pub(super) fn statement(&mut self, statement: Statement) {
        use Statement::*;
        self.statements_left = self.statements_left.saturating_sub(1);
        self.taint = Taint::default();
        match statement {
            Loop | SettledLoop | Spin if self.loops.len() >= MAX_DEPTH => self.compute(),
            Store | ArrayLoop | AddToElement | Poll | NearMiss | Escape | Atomic | WritingCall
            | TryCall | SequencePoint
                if self.quiet =>
            {
                self.load();
            }
            ArrayLoop => self.array_loop(),
            Compute => self.compute(),
            AnyOpcode => self.any_opcodes(),
            HeapAccess => self.heap_access(),
            Mixed => self.mixed_chain(),
            Derived => self.derived_variable(),
            If => self.if_else(),
            JumpTable => self.jump_table(),
            Leave => {
                let pace = self.any_pace();
                let condition = self.rare_condition(pace);
                self.leave_when(condition);
            }
            TrapCheck => self.trap_check(),
            Gotos => self.gotos(),
            Repeated => self.repeated(),
            Unreachable => self.unreachable_block(),
            Loop => self.styled_loop(),
            SettledLoop => self.settled_loop(),
            Spin => self.spin(),
            Load => self.load(),
            CheckedLoad => self.checked_load(),
            CheckedScan => self.checked_scan(),
            Element => self.element(),
            HarmlessCall => self.call(false),
            Store => self.store(),
            NearMiss => {
                let loaded = self.near_miss();
                self.publish(loaded);
            }
            Field => self.field_access(),
            AddToElement => self.add_to_element(),
            Poll => self.poll(),
            Escape => self.escape(),
            Atomic => self.atomic(),
            WritingCall => self.call(true),
            TryCall => self.try_call(),
            SequencePoint => self.sequence_point(),
        }
    }

    /// One statement twice, or nearly, with others in between.
    fn repeated(&mut self) {
        use Statement::*;
        let statement =
            self.dice
                .pick(&[Load, Load, HarmlessCall, Compute, TrapCheck, If, HeapAccess]);
        let (mut echo, scope, statements_left) =
            (self.dice.echo(), self.scope.clone(), self.statements_left);
        self.statement(statement);
        let count = self.dice.below(2);
        self.statements(count);
        let mut again = |this: &mut Self| {
            let now = (
                std::mem::replace(&mut this.scope, scope.clone()),
                this.statements_left,
            );
            this.statements_left = statements_left;
            std::mem::swap(this.dice, &mut echo);
            this.statement(statement);
            std::mem::swap(this.dice, &mut echo);
            (this.scope, this.statements_left) = now;
        };
        if self.dice.one_in(3) {
            let condition = self.condition(Pace::Varying);
            self.when(condition, again);
        } else {
            again(self);
        }
    }

    fn compute(&mut self) {
        let pace = self.any_pace();
        let value = self.expression(pace);
        self.publish(value);
    }
}
