//! What the planner remembers of each loop between rounds, and the budget that they share.

use crate::options::{Options, Transform, TransformSet};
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
}

impl History {
    pub fn record(&mut self, transform: Transform) {
        self.applied.insert(transform);
        self.unswitches += u32::from(transform == Transform::Unswitch);
    }
}

/// Histories, by loop header.
pub(super) type Histories = SecondaryMap<Block, History>;

/// How much a function may still grow.
#[derive(Default)]
pub(super) struct Budget {
    /// The largest size allowed, fixed before the first edit.
    limit: Option<usize>,
    /// What is left in this round, once a plan has asked.
    left: core::cell::Cell<Option<usize>>,
}

impl Budget {
    /// Edits can shrink a function too, so each round measures it afresh.
    pub fn start_round(&mut self) {
        self.left.set(None);
    }

    pub fn left(&self, func: &Function, options: &Options) -> usize {
        let left = self.left.get().unwrap_or_else(|| match self.limit {
            Some(limit) => limit.saturating_sub(size(func)),
            None => options.growth_budget(size(func)),
        });
        self.left.set(Some(left));
        left
    }

    pub fn spend(&mut self, func: &Function, options: &Options, growth: usize) {
        let left = self.left(func, options);
        self.limit
            .get_or_insert_with(|| size(func).saturating_add(left));
        self.left.set(Some(left - growth));
    }
}

fn size(func: &Function) -> usize {
    func.layout
        .blocks()
        .map(|block| func.layout.block_insts(block).count())
        .sum()
}
