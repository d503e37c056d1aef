//! A quick count of what each loop holds, so that most loops need no closer look.

use super::effect::Effect;
use super::facts::View;
use alloc::vec;
use alloc::vec::Vec;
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

impl Census {
    /// The census of every loop, by index.
    pub fn of_all(view: &View) -> Vec<Self> {
        let mut all = vec![Self::default(); view.nest.loops().len()];
        for lp in view.nest.loops().rev() {
            let mut census = all[lp.index()];
            for &block in view.nest.own_blocks(lp) {
                view.insts(block).for_each(|inst| census.add(view, inst));
            }
            all[lp.index()] = census;
            if let Some(parent) = view.nest.parent(lp) {
                let parent = &mut all[parent.index()];
                parent.insts += census.insts;
                parent.barrier = parent.barrier.or(census.barrier);
                parent.has_store |= census.has_store;
                parent.has_call |= census.has_call;
            }
        }
        all
    }

    fn add(&mut self, view: &View, inst: Inst) {
        self.insts += 1;
        match view.effect(inst) {
            Effect::Pure | Effect::Branch | Effect::Pinned => return,
            Effect::Store => self.has_store = true,
            Effect::Read(_) => self.reads = true,
            Effect::MayStop => self.may_stop = true,
            Effect::Barrier => self.barrier = self.barrier.or(Some(inst)),
        }
        self.has_call |= view.func.dfg.insts[inst].opcode().is_call();
    }
}
