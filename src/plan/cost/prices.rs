//! What one instruction takes of a wide out-of-order core.

use crate::analysis::facts::fact::Conditions;
use crate::analysis::ir::effect::Effect;
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use core::iter::Sum;
use core::ops::{Add, AddAssign, Mul, Sub};
use cranelift_codegen::ir::{Inst, Opcode};

const ISSUE_WIDTH: f32 = 4.0;
const LOADS_PER_CYCLE: f32 = 2.5;
/// The fetch that a taken branch cuts short, averaged over where the loop lands in a cache line.
const TAKEN_BRANCH_CYCLES: f32 = 0.75;
/// How much of the shorter of two overlapping times still shows.
const OVERLAP: f32 = 0.2;
/// A call's own instructions, and a short callee.
const CALL_CYCLES: f32 = 8.0;
/// A callee without effects is there to compute something, and may well hold a loop.
const COMPUTING_CALL_CYCLES: f32 = 40.0;

/// The use of each part of the processor.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// Instructions of every kind.
    pub ops: f32,
    pub taken_branches: f32,
    pub loads: f32,
    pub stores: f32,
    pub multiplies: f32,
    /// Cycles of the divider, which is hardly pipelined.
    pub dividing: f32,
    /// Cycles that nothing overlaps: calls, inner loops and mispredicted branches.
    pub waiting: f32,
}

impl Tally {
    pub const NOTHING: Self = Self {
        ops: 0.0,
        taken_branches: 0.0,
        loads: 0.0,
        stores: 0.0,
        multiplies: 0.0,
        dividing: 0.0,
        waiting: 0.0,
    };
    pub const OP: Self = Self {
        ops: 1.0,
        ..Self::NOTHING
    };
    pub const LOAD: Self = Self {
        loads: 1.0,
        ..Self::OP
    };
    pub const STORE: Self = Self {
        stores: 1.0,
        ..Self::OP
    };
    pub const MULTIPLY: Self = Self {
        multiplies: 1.0,
        ..Self::OP
    };
    /// It needs no execution unit.
    pub const JUMP: Self = Self {
        ops: 0.25,
        ..Self::NOTHING
    };
    /// What a branch takes besides its instruction.
    pub const TAKEN: Self = Self {
        taken_branches: 1.0,
        ..Self::NOTHING
    };

    /// What a load waits for the previous iteration's store, beyond what other work hides.
    pub const FORWARDING: Self = Self {
        waiting: 2.0,
        ..Self::NOTHING
    };

    pub fn waiting(cycles: f32) -> Self {
        Self {
            waiting: cycles,
            ..Self::NOTHING
        }
    }

    /// The cycles that this takes, beside a chain of dependent instructions.
    pub fn cycles(self, chain: f32) -> f32 {
        let front = self.ops / ISSUE_WIDTH + self.taken_branches * TAKEN_BRANCH_CYCLES;
        let units = [
            self.loads / LOADS_PER_CYCLE,
            self.stores,
            self.multiplies,
            self.dividing,
        ];
        let back = units.into_iter().fold(chain, f32::max);
        (front.max(back) + OVERLAP * front.min(back) + self.waiting).max(0.0)
    }

    /// Of a saving, the parts that are no losses.
    pub fn gains(self) -> Self {
        self.zip(Self::NOTHING, f32::max)
    }

    fn zip(self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        Self {
            ops: combine(self.ops, other.ops),
            taken_branches: combine(self.taken_branches, other.taken_branches),
            loads: combine(self.loads, other.loads),
            stores: combine(self.stores, other.stores),
            multiplies: combine(self.multiplies, other.multiplies),
            dividing: combine(self.dividing, other.dividing),
            waiting: combine(self.waiting, other.waiting),
        }
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.zip(other, |a, b| a - b)
    }
}

impl Mul<f32> for Tally {
    type Output = Self;

    fn mul(self, times: f32) -> Self {
        self.zip(self, |a, _| a * times)
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::NOTHING, Add::add)
    }
}

/// What one execution of an instruction takes.
pub(crate) fn price(code: &Code, inst: Inst) -> Tally {
    use Opcode::*;
    let divides = |ops: f32, dividing: f32| Tally {
        ops,
        dividing,
        ..Tally::NOTHING
    };
    match code.opcode(inst) {
        _ if is_free(code, inst) => Tally::NOTHING,
        Imul if is_shift(code, inst) => Tally::OP,
        Imul | Umulhi | Smulhi => Tally::MULTIPLY,
        Udiv | Sdiv | Urem | Srem if code.effect(inst) == Effect::Pure => {
            Tally::MULTIPLY + Tally::OP * 3.0
        }
        Udiv | Sdiv | Urem | Srem => divides(6.0, 8.0),
        Fdiv | Sqrt => divides(1.0, 5.0),
        FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat | Fmin | Fmax => Tally::OP * 5.0,
        BrTable => Tally::LOAD + Tally::OP * 4.0 + Tally::TAKEN,
        Select | SelectSpectreGuard => Tally::OP * 1.5,
        opcode if opcode.is_call() && code.effect(inst) != Effect::Barrier => {
            Tally::waiting(COMPUTING_CALL_CYCLES)
        }
        opcode if opcode.is_call() => Tally::waiting(CALL_CYCLES),
        opcode if opcode.can_store() => Tally::STORE,
        opcode if opcode.can_load() => Tally::LOAD,
        _ => Tally::OP,
    }
}

/// Whether an instruction usually makes no machine code.
pub(crate) fn is_free(code: &Code, inst: Inst) -> bool {
    code.is_constant(inst)
        || matches!(
            code.opcode(inst),
            Opcode::Jump | Opcode::Nop | Opcode::Ireduce
        )
}

/// The cycles from an instruction's operands to its result.
pub(crate) fn latency(code: &Code, inst: Inst) -> f32 {
    use Opcode::*;
    match code.opcode(inst) {
        _ if is_free(code, inst) => 0.0,
        Imul if is_shift(code, inst) => 1.0,
        Imul | Umulhi | Smulhi | Fadd | Fsub | Fmul => 3.0,
        Udiv | Sdiv | Urem | Srem if code.effect(inst) == Effect::Pure => 6.0,
        Udiv | Sdiv | Urem | Srem | Fdiv | Sqrt => 14.0,
        Fma | Fmin | Fmax | FcvtFromSint | FcvtFromUint | Fpromote | Fdemote => 4.0,
        FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat => 6.0,
        opcode if opcode.can_load() => 4.0,
        _ => 1.0,
    }
}

/// Whether a multiplication is by a power of two.
pub(crate) fn is_shift(code: &Code, imul: Inst) -> bool {
    code.operands(imul)
        .any(|operand| code.constant(operand).is_some_and(|n| n.count_ones() == 1))
}

/// What it takes to find out how many iterations some facts hold for.
pub(super) fn of_tests(conditions: &Conditions) -> Tally {
    let mut divisors = Vec::new();
    let tallies = conditions.facts().map(|fact| {
        let testing = Tally::OP
            * (f32::from(!fact.holds_at_first) + fact.value.terms.len().saturating_sub(1) as f32);
        match fact.step.as_constant() {
            Some(0) => testing,
            Some(_) => testing + Tally::OP * 3.0,
            None if divisors.contains(&&fact.step) => testing + Tally::OP * 6.0,
            None => {
                divisors.push(&fact.step);
                testing + Tally::OP * 10.0 + Tally::waiting(10.0)
            }
        }
    });
    Tally::OP * 6.0 + tallies.sum()
}
