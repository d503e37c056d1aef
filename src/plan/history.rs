//! What the planner remembers of each loop between rounds, and the budget that they share.

use crate::options::Options;
use core::cell::OnceCell;
use cranelift_codegen::ir::Function;

/// A stage of the pass. Every loop of a nest finishes one before any starts the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    /// What settles leaves its loop, from the inside out.
    Motion,
    /// What remains is made quicker.
    Tuning,
    Layout,
}

impl Stage {
    pub const ALL: [Self; 3] = [Self::Motion, Self::Tuning, Self::Layout];
}

/// An edit that can follow another only if the table says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    Hoist,
    Promote,
    /// Promotion behind a copy of the first iteration.
    WarmUp,
    /// Promotion behind a flag.
    Defer,
    Carry,
    SlowPath,
    ClosedForm,
    Flatten,
    Watch,
    Thread,
    Prove,
    IfConvert,
    Vectorize,
    Version,
    Rotate,
    Peel,
    Guard,
    Unswitch,
    Widen,
    Reduce,
    Reassociate,
    ReplaceTest,
    Unroll,
    Layout,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct History {
    /// The last stage that has nothing more to do here.
    pub finished: Option<Stage>,
    /// The loop is a fast one, whose number of iterations is a multiple of this.
    pub group: Option<u32>,
    /// Its trip count was known when it was rotated.
    pub was_counted: bool,
    moves: u32,
}

impl History {
    pub fn has(self, past: Move) -> bool {
        self.moves & (1 << past as u32) != 0
    }

    pub fn record(&mut self, made: Move) {
        self.moves |= 1 << made as u32;
    }
}

/// How much a function may still grow.
pub(crate) struct Budget<'a> {
    input: &'a Function,
    options: &'a Options,
    /// An upper bound on the growth so far.
    pub spent: usize,
    /// The part of that which `input` already holds.
    spent_on_input: usize,
    /// The function is measured only if the fixed part runs out.
    total: OnceCell<usize>,
}

impl<'a> Budget<'a> {
    pub fn new(input: &'a Function, options: &'a Options, spent: usize) -> Self {
        Self {
            input,
            options,
            spent,
            spent_on_input: spent,
            total: OnceCell::new(),
        }
    }

    pub fn covers(&self, growth: usize) -> bool {
        let wanted = self.spent.saturating_add(growth);
        wanted <= self.limit(wanted)
    }

    /// How much of some growth the budget still covers.
    pub fn room_up_to(&self, growth: usize) -> usize {
        let limit = self.limit(self.spent.saturating_add(growth));
        limit.saturating_sub(self.spent).min(growth)
    }

    /// The whole budget, or its fixed part if that is enough for `wanted`.
    fn limit(&self, wanted: usize) -> usize {
        let (layout, fixed) = (&self.input.layout, self.options.growth_insts as usize);
        let total = || {
            let insts: usize = layout
                .blocks()
                .map(|block| layout.block_insts(block).count())
                .sum();
            self.options
                .growth_budget(insts.saturating_sub(self.spent_on_input))
        };
        if wanted <= fixed {
            fixed
        } else {
            *self.total.get_or_init(total)
        }
    }
}
