//! A quick count of what each loop holds, so that most loops need no closer look.

use crate::analysis::control::nest::{Loop, Nest};
use crate::analysis::ir::effect::{Effect, is_fence};
use crate::analysis::ir::listing::Listed;
use alloc::vec::Vec;
use cranelift_codegen::ir::Inst;

/// What a loop holds, its inner loops included.
#[derive(Clone, Copy, Default)]
pub(crate) struct Census {
    /// Instructions, and entries of jump tables.
    pub size: usize,
    /// One of its barriers.
    pub barrier: Option<Inst>,
    /// One of those outside cold blocks.
    pub warm_barrier: Option<Inst>,
    /// One of its loads, stores or read-only calls.
    pub access: Option<Inst>,
    /// One of its loads or stores that may trap.
    pub faulting: Option<Inst>,
    /// Whether it has a load or a store that cannot trap.
    pub has_safe_access: bool,
    /// Whether one of its barriers is a call, an atomic or a fence.
    pub has_fence: bool,
    pub has_store: bool,
    pub has_read: bool,
    pub has_readonly: bool,
    pub may_stop: bool,
    pub has_warm_call: bool,
    pub has_cold_call: bool,
}

impl Census {
    /// The census of every loop, by its index.
    pub fn of_all(code: &Listed, nest: &Nest) -> Vec<Self> {
        let own = nest.loops().map(|lp| Self::of_own_blocks(code, nest, lp));
        let mut totals: Vec<Self> = own.collect();
        for lp in nest.loops().rev() {
            if let Some(parent) = nest.parent(lp) {
                totals[parent.index()] = totals[parent.index()].plus(totals[lp.index()]);
            }
        }
        totals
    }

    fn of_own_blocks(code: &Listed, nest: &Nest, lp: Loop) -> Self {
        let mut census = Self::default();
        for &block in nest.own_blocks(lp) {
            let is_cold = code.func.layout.is_cold(block);
            for inst in code.insts(block) {
                match code.effect(inst) {
                    Effect::Pure => census.size += 1,
                    effect => census.add(code, inst, effect, is_cold),
                }
            }
        }
        census
    }

    fn add(&mut self, code: &Listed, inst: Inst, effect: Effect, is_cold: bool) {
        let opcode = code.opcode(inst);
        self.size += code.weight(inst);
        self.has_warm_call |= opcode.is_call() && !is_cold;
        self.has_cold_call |= opcode.is_call() && is_cold;
        match effect {
            Effect::Pure | Effect::Branch | Effect::Pinned => return,
            Effect::Store => self.has_store = true,
            Effect::Read(_) => {
                self.has_read = true;
                self.has_readonly |= code.is_readonly(inst);
            }
            Effect::MayStop => self.may_stop = true,
            Effect::Barrier => {
                self.has_fence |= is_fence(opcode);
                self.barrier = self.barrier.or(Some(inst));
                self.warm_barrier = self.warm_barrier.or((!is_cold).then_some(inst));
            }
        }
        if opcode.can_load() || opcode.can_store() || matches!(effect, Effect::Read(_)) {
            self.access = self.access.or(Some(inst));
            let faults = code.data(inst).memflags_trap_code(&code.func.dfg).is_some();
            self.faulting = self.faulting.or(faults.then_some(inst));
            self.has_safe_access |= !faults;
        }
    }

    /// Whether it has accesses and all may trap, so that their extensions confine them.
    pub fn is_sandboxed(&self) -> bool {
        self.faulting.is_some() && !self.has_safe_access
    }

    fn plus(self, inner: Self) -> Self {
        Self {
            size: self.size + inner.size,
            barrier: self.barrier.or(inner.barrier),
            warm_barrier: self.warm_barrier.or(inner.warm_barrier),
            access: self.access.or(inner.access),
            faulting: self.faulting.or(inner.faulting),
            has_fence: self.has_fence | inner.has_fence,
            has_store: self.has_store | inner.has_store,
            has_safe_access: self.has_safe_access | inner.has_safe_access,
            has_read: self.has_read | inner.has_read,
            has_readonly: self.has_readonly | inner.has_readonly,
            may_stop: self.may_stop | inner.may_stop,
            has_warm_call: self.has_warm_call | inner.has_warm_call,
            has_cold_call: self.has_cold_call | inner.has_cold_call,
        }
    }
}
