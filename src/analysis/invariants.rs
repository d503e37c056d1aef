//! The pure instructions of a loop that read only values from outside it.
//!
//! They can go in front of the loop at any time, so every transform moves them there first and
//! never copies them. Cranelift decides their final place anyway.

use super::effect::Effect;
use super::facts::View;
use super::inspect::is_constant;
use super::nest::Loop;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Inst, Value, ValueDef};

#[derive(Default)]
pub(crate) struct Invariants {
    lp: Loop,
    /// Each after those it reads.
    movable: Vec<Inst>,
    /// Invariants that stay where they are, as a cold block is the best place for them.
    cold: Vec<Inst>,
    kind: SecondaryMap<Inst, Kind>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Movable,
    Cold,
    #[default]
    Bound,
}

impl Invariants {
    pub fn compute(&mut self, view: &View, lp: Loop) {
        for inst in self.movable.drain(..).chain(self.cold.drain(..)) {
            self.kind[inst] = Kind::Bound;
        }
        self.lp = lp;
        // An innermost loop's blocks are in order already.
        let sorted =
            (!view.nest.is_innermost(lp)).then(|| view.nest.blocks_in_order(view.flow, lp));
        for &block in sorted.as_deref().unwrap_or(view.nest.blocks(lp)) {
            let is_cold = view.func.layout.is_cold(block);
            for inst in view
                .insts(block)
                .filter(|&inst| view.effect(inst) == Effect::Pure)
            {
                let stays_cold = is_cold && !is_constant(view.func, inst);
                let own = if stays_cold {
                    Kind::Cold
                } else {
                    Kind::Movable
                };
                let mut operands = view
                    .operands(inst)
                    .map(|operand| self.kind_of(view, operand));
                let kind = operands
                    .try_fold(own, |kind, operand| {
                        (operand != Kind::Bound).then(|| kind.max(operand))
                    })
                    .unwrap_or(Kind::Bound);
                match kind {
                    Kind::Movable => self.movable.push(inst),
                    Kind::Cold => self.cold.push(inst),
                    Kind::Bound => continue,
                }
                self.kind[inst] = kind;
            }
        }
    }

    fn kind_of(&self, view: &View, value: Value) -> Kind {
        let inside = |block| view.nest.contains(self.lp, block);
        match view.func.dfg.value_def(value) {
            ValueDef::Result(inst, _) if view.func.layout.inst_block(inst).is_some_and(inside) => {
                self.kind[inst]
            }
            ValueDef::Param(block, _) if inside(block) => Kind::Bound,
            _ => Kind::Movable,
        }
    }

    pub fn movable(&self) -> &[Inst] {
        &self.movable
    }

    pub fn cold(&self) -> &[Inst] {
        &self.cold
    }

    pub fn contains(&self, inst: Inst) -> bool {
        self.kind[inst] == Kind::Movable
    }

    /// Whether a resolved value is available in front of the loop once the invariants have moved.
    pub fn provides(&self, view: &View, value: Value) -> bool {
        self.kind_of(view, value) == Kind::Movable
    }
}
