//! What an edit would change, as a planner tells it to the cost model.

use crate::analysis::control::nest::Loop;
use crate::analysis::facts::fact::Conditions;
use crate::analysis::values::code::Code;
use crate::plan::cost::machine::{Machine, Registers};
use crate::plan::cost::prices::{Tally, of_tests, price};
use crate::plan::cost::profile::{MISPREDICTION_CYCLES, fork, of_inner_loop, repeats};
use core::ops::Add;
use cranelift_codegen::ir::{Inst, Type};

/// Frequencies are shares of the loop's iterations.
#[derive(Clone, Copy, Default)]
pub(crate) struct Change {
    /// What an iteration no longer takes, less what it now takes.
    pub(super) saved: Tally,
    /// The part of that which a cheaper transform would save too.
    pub(super) saved_anyway: Tally,
    /// What each entry to the loop takes in addition.
    pub(super) setup: Tally,
    /// The cycles that each entry no longer takes.
    pub(super) saved_on_entry: f32,
    pub(super) registers: Registers,
    /// Cycles cut from the chain between iterations.
    pub(super) shortens_chain: f32,
    /// What the chain becomes, if the edit lengthens it.
    pub(super) longer_chain: f32,
    /// A loop with fewer iterations than this pays for one test, and runs as before.
    pub(super) min_trips: u32,
    /// All that an iteration takes, if nothing of the old body is left.
    pub(super) body: Option<Tally>,
    /// Iterations that run as before.
    pub(super) warm_up: u32,
    /// Whether Cranelift will then hoist the pure invariants.
    pub(super) exposes: bool,
    pub(super) exposes_anyway: bool,
    /// Whether a loop or a call leaves, which may take any time at all.
    pub(super) is_unbounded: bool,
    /// Whether what the loop computes shows it to be a short one.
    pub(super) is_short: bool,
    /// Whether later analyses will see more, so that the least gain is enough.
    pub(super) reveals: bool,
    /// An upper bound on the instructions added.
    pub growth: usize,
    /// Those of them that are constants, fold away or were never needed.
    pub(super) slack: usize,
    /// The cycles saved, each times the iterations that pass before it is, if those differ.
    pub(super) delay: f32,
    /// Machine code that those do not account for.
    pub(super) moves: usize,
}

impl Change {
    pub fn growing_by(growth: usize) -> Self {
        Self {
            growth,
            ..Self::default()
        }
    }

    /// An instruction of the loop's own blocks no longer runs.
    pub fn drops(&mut self, code: &Code, inst: Inst, frequency: f32) {
        self.saved += price(code, inst) * frequency;
        self.is_unbounded |= frequency > 0.0 && code.opcode(inst).is_call();
    }

    /// An instruction of a loop inside `lp` no longer runs.
    pub fn drops_inner(&mut self, code: &Code, lp: Loop, inst: Inst, frequency: f32) {
        let times = repeats(code, lp, code.block_of(inst));
        self.saved += Tally::waiting(price(code, inst).cycles(0.0) * times * frequency);
    }

    pub fn drops_loop(&mut self, code: &Code, child: Loop, frequency: f32) {
        self.saved += of_inner_loop(code, child) * frequency;
        self.is_unbounded |= frequency > 0.0;
    }

    /// A branch between two arms is gone.
    pub fn drops_fork(&mut self, frequency: f32) {
        self.saves(Tally::OP + fork(), frequency);
    }

    pub fn saves(&mut self, tally: Tally, times: f32) {
        self.saved += tally * times;
    }

    pub fn adds(&mut self, tally: Tally, times: f32) {
        self.saved += tally * -times;
    }

    pub fn adds_on_entry(&mut self, tally: Tally) {
        self.setup += tally;
    }

    pub fn saves_on_entry(&mut self, tally: Tally) {
        self.saved_on_entry += tally.cycles(0.0);
    }

    /// One more value lives all the way round.
    pub fn keeps(&mut self, ty: Type) {
        self.registers = self.registers + Registers::holding(ty);
    }

    pub fn frees(&mut self, ty: Type) {
        self.registers = self.registers - Registers::holding(ty);
    }

    pub fn shortens_chain(&mut self, cycles: f32) {
        self.shortens_chain = self.shortens_chain.max(cycles);
    }

    pub fn lengthens_chain_to(&mut self, cycles: f32) {
        self.longer_chain = self.longer_chain.max(cycles);
    }

    /// A fast loop runs ahead of the original, behind these tests.
    pub fn tests(&mut self, conditions: &Conditions) {
        self.grows_by_at_most(conditions.size());
        self.min_trips = conditions.min_trips;
        self.warms_up_for(conditions.group / 2);
        self.adds_on_entry(of_tests(conditions));
    }

    /// An iteration takes this in place of all that it took, and waits on no chain.
    pub fn replaces_body(&mut self, tally: Tally) {
        self.body = Some(tally);
    }

    /// The loop takes the same time however many iterations it has.
    pub fn ends_loop(&mut self) {
        self.is_unbounded = true;
    }

    /// A `select` runs. x86-64 branches for one of floats, unless it becomes a vector.
    pub fn selects(&mut self, machine: Machine, ty: Type, times: f32, may_vectorize: bool) {
        let branches = ty.is_float() && machine.backend.is_x64() && !may_vectorize;
        self.adds(
            if branches {
                Tally::OP * 2.0 + fork() + Tally::waiting(MISPREDICTION_CYCLES)
            } else {
                Tally::OP * 1.5
            },
            times,
        );
    }

    /// A branch on data can no longer be mispredicted.
    pub fn drops_guess(&mut self, frequency: f32) {
        self.saves(Tally::waiting(MISPREDICTION_CYCLES), frequency);
    }

    pub fn warms_up_for(&mut self, iterations: u32) {
        self.warm_up = self.warm_up.max(iterations);
    }

    pub fn exposes_invariants(&mut self) {
        self.exposes = true;
    }

    /// A power overflows within a few iterations, so a loop that only raises to one is short.
    pub fn only_raises_to_power(&mut self) {
        self.is_short = true;
    }

    pub fn reveals_more(&mut self) {
        self.reveals = true;
    }

    /// Adds a bound on new code that counts each constant and each case, and so is about three times
    /// the machine code.
    pub fn grows_by_at_most(&mut self, insts: usize) {
        self.growth += insts;
        self.slack += insts * 2 / 3;
    }

    /// So many of the new instructions are copies that start from constants, and half will fold away.
    pub fn partly_folds(&mut self, insts: usize) {
        self.slack += insts / 2;
    }

    /// So many of the new instructions make no machine code.
    pub fn partly_free(&mut self, insts: usize) {
        self.slack += insts;
    }

    /// All that is saved so far is saved only after this many iterations.
    pub fn delayed_by(self, iterations: u32) -> Self {
        Self {
            delay: self.saved.cycles(0.0) * iterations as f32,
            ..self
        }
    }

    pub fn adds_moves(&mut self, moves: usize) {
        self.moves += moves;
    }

    /// What `rival` saves is no reason to prefer this change.
    pub fn competes_with(&mut self, rival: &Self) {
        self.saved_anyway += rival.saved;
        self.exposes_anyway |= rival.exposes;
    }

    /// Counts in a later edit that this one makes possible, and that will pay for its own growth.
    pub fn enables(&mut self, later: &Self) {
        *self = *self
            + Self {
                growth: 0,
                slack: 0,
                ..*later
            };
    }
}

impl Add for Change {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            saved: self.saved + other.saved,
            saved_anyway: self.saved_anyway + other.saved_anyway,
            setup: self.setup + other.setup,
            saved_on_entry: self.saved_on_entry + other.saved_on_entry,
            registers: self.registers + other.registers,
            shortens_chain: self.shortens_chain.max(other.shortens_chain),
            warm_up: self.warm_up.max(other.warm_up),
            exposes: self.exposes | other.exposes,
            exposes_anyway: self.exposes_anyway | other.exposes_anyway,
            is_unbounded: self.is_unbounded | other.is_unbounded,
            reveals: self.reveals | other.reveals,
            is_short: self.is_short | other.is_short,
            longer_chain: self.longer_chain.max(other.longer_chain),
            min_trips: self.min_trips.max(other.min_trips),
            body: self.body.or(other.body),
            growth: self.growth + other.growth,
            slack: self.slack + other.slack,
            delay: self.delay + other.delay,
            moves: self.moves + other.moves,
        }
    }
}
