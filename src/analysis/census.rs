//! A quick count of what each loop holds, so that most loops need no closer look.

use super::effect::{Effect, is_always_pure};
use super::facts::View;
use super::nest::Loop;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell};
use cranelift_codegen::ir::Inst;

/// What a loop holds, its inner loops included.
#[derive(Clone, Copy, Default)]
pub(crate) struct Census {
    pub insts: usize,
    /// One of its barriers.
    pub barrier: Option<Inst>,
    pub has_store: bool,
    pub has_call: bool,
    /// Whether its own blocks hold an [`Effect::Read`].
    pub reads: bool,
    /// Whether its own blocks hold an [`Effect::MayStop`].
    pub may_stop: bool,
}

/// The census of every loop, taken when first asked for.
#[derive(Default)]
pub(crate) struct Censuses {
    /// Of each loop's own blocks, which outlasts edits to other loops.
    own: RefCell<Vec<Option<Census>>>,
    totals: OnceCell<Vec<Census>>,
}

impl Censuses {
    pub fn clear(&mut self) {
        self.own.get_mut().clear();
        self.totals.take();
    }

    /// Catches up with a change to the instructions of a loop's own blocks.
    pub fn forget(&mut self, lp: Loop) {
        if let Some(own) = self.own.get_mut().get_mut(lp.index()) {
            *own = None;
        }
        self.totals.take();
    }

    pub fn get(&self, view: &View, lp: Loop) -> &Census {
        &self.totals.get_or_init(|| self.add_up(view))[lp.index()]
    }

    fn add_up(&self, view: &View) -> Vec<Census> {
        let mut own = self.own.borrow_mut();
        own.resize(view.nest.loops().len(), None);
        let own = view
            .nest
            .loops()
            .map(|lp| *own[lp.index()].get_or_insert_with(|| Census::of_own_blocks(view, lp)));
        let mut totals: Vec<Census> = own.collect();
        for lp in view.nest.loops().rev() {
            let inner = totals[lp.index()];
            if let Some(parent) = view.nest.parent(lp) {
                let parent = &mut totals[parent.index()];
                parent.insts += inner.insts;
                parent.barrier = parent.barrier.or(inner.barrier);
                parent.has_store |= inner.has_store;
                parent.has_call |= inner.has_call;
            }
        }
        totals
    }
}

impl Census {
    fn of_own_blocks(view: &View, lp: Loop) -> Self {
        let mut census = Self::default();
        for &block in view.nest.own_blocks(lp) {
            for inst in view.insts(block) {
                census.insts += 1;
                let opcode = view.func.dfg.insts[inst].opcode();
                if !is_always_pure(opcode) {
                    census.add(view.effect(inst), inst);
                    census.has_call |= opcode.is_call();
                }
            }
        }
        census
    }

    fn add(&mut self, effect: Effect, inst: Inst) {
        match effect {
            Effect::Pure | Effect::Branch | Effect::Pinned => {}
            Effect::Store => self.has_store = true,
            Effect::Read(_) => self.reads = true,
            Effect::MayStop => self.may_stop = true,
            Effect::Barrier => self.barrier = self.barrier.or(Some(inst)),
        }
    }
}
