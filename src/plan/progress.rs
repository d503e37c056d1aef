//! What the planner remembers of each loop between rounds, and the budget that they share.

use super::edits::Edit;
use crate::options::{Options, Transform, TransformSet};
use core::cell::OnceCell;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Function};

/// A stage of the pass. Every loop finishes one before any loop starts the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    /// Hoisting, peeling, guarding and unswitching, from inner loops outward.
    Motion,
    Rotation,
    /// Reassociation, strength reduction, test replacement and unrolling, of innermost loops.
    Tuning,
    Layout,
}

#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// The last phase that has nothing more to do here.
    pub finished: Option<Phase>,
    pub applied: TransformSet,
    pub unswitches: u32,
    pub hoisted_loads: usize,
}

impl History {
    /// Whether any edit has gone beyond moving instructions.
    pub fn is_restructured(self) -> bool {
        Transform::ALL
            .iter()
            .any(|&transform| transform != Transform::Hoist && self.applied.contains(transform))
    }

    pub fn record(&mut self, transform: Transform, edit: &Edit) {
        match edit {
            // Strength reduction proper is still to come.
            Edit::Widen(_) => return,
            Edit::Unswitch(_) => self.unswitches += 1,
            Edit::Hoist(hoist) => self.hoisted_loads += hoist.loads,
            _ => {}
        }
        self.applied.insert(transform);
    }
}

/// Histories, by loop header.
pub(super) type Histories = SecondaryMap<Block, History>;

/// How much a function may still grow.
#[derive(Default)]
pub(super) struct Budget {
    /// An upper bound on the growth so far.
    spent: usize,
    spent_before_round: usize,
    /// The whole budget. The function is measured only if the fixed part runs out.
    total: OnceCell<usize>,
}

impl Budget {
    /// Measuring anew in each round keeps the answers the same, whichever plan asks first.
    pub fn start_round(&mut self) {
        self.spent_before_round = self.spent;
        self.total.take();
    }

    pub fn covers(&self, func: &Function, options: &Options, growth: usize) -> bool {
        let wanted = self.spent + growth;
        // The input was at least this large.
        let total = || options.growth_budget(size(func).saturating_sub(self.spent_before_round));
        wanted <= options.growth_insts as usize || wanted <= *self.total.get_or_init(total)
    }

    pub fn spend(&mut self, growth: usize) {
        self.spent += growth;
    }
}

fn size(func: &Function) -> usize {
    func.layout
        .blocks()
        .map(|block| func.layout.block_insts(block).count())
        .sum()
}
