//! The pure instructions of a loop that read only values from outside it.
//!
//! They can go in front of the loop at any time, so every transform moves them there first and
//! never copies them. Cranelift decides their final place anyway.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Inst, Value};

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
    pub fn compute(&mut self, code: &Code, lp: Loop) {
        for inst in self.movable.drain(..).chain(self.cold.drain(..)) {
            self.kind[inst] = Kind::Bound;
        }
        self.lp = lp;
        // An innermost loop's blocks are in order already.
        let sorted =
            (!code.nest.is_innermost(lp)).then(|| code.nest.blocks_in_order(code.flow, lp));
        for &block in sorted.as_deref().unwrap_or(code.nest.blocks(lp)) {
            let is_cold = code.func.layout.is_cold(block);
            for inst in code
                .insts(block)
                .filter(|&inst| code.effect(inst) == Effect::Pure)
            {
                // An extended constant has no role in speculation, so it must never need a parameter.
                let is_number =
                    || matches!(*code.results(inst), [result] if code.constant(result).is_some());
                let stays_cold = is_cold && !code.is_constant(inst) && !is_number();
                let own = if stays_cold {
                    Kind::Cold
                } else {
                    Kind::Movable
                };
                let mut operands = code
                    .operands(inst)
                    .map(|operand| self.kind_of(code, operand));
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

    #[inline]
    fn kind_of(&self, code: &Code, value: Value) -> Kind {
        match code.definition(value).inst() {
            _ if !code.is_defined_in(self.lp, value) => Kind::Movable,
            Some(inst) => self.kind[inst],
            None => Kind::Bound,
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
    #[inline]
    pub fn provides(&self, code: &Code, value: Value) -> bool {
        self.kind_of(code, value) == Kind::Movable
    }
}
