//! Pointers that are computed with the help of pointers into another object.

use super::Generator;
use super::areas::Kind;
use crate::{Buffer, Dice};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, Value};

/// How a program takes its lengths. It keeps to one way, because a single use of another may make
/// the pass give up on a slot.
#[derive(Clone, Copy)]
pub(super) struct Differences {
    /// Whether the pointer that is subtracted is the disguised one, or the other.
    disguises_start: bool,
    /// Whether pointers come back from a call, or from memory.
    by_call: bool,
}

impl Differences {
    pub(super) fn random(dice: &mut Dice) -> Self {
        Self {
            disguises_start: !dice.one_in(5),
            by_call: !dice.one_in(4),
        }
    }
}

impl Generator<'_> {
    /// The same address as `pointer`, as a pointer plus the distance between two others.
    pub(super) fn by_way_of_length(&mut self, pointer: Value, way: Differences) -> Value {
        let slots = self
            .areas
            .iter()
            .filter(|area| area.kind == Kind::Stack && area.always_valid);
        let area = self.dice.pick(&slots.copied().collect::<Vec<_>>());
        let length = self.dice.pick(&[0, 4, 8]);
        let mut start = self.base(area);
        let mut end = self.plus(start, length);
        let disguised = if way.disguises_start {
            &mut start
        } else {
            &mut end
        };
        *disguised = self.disguised(*disguised, way);
        let origin = if self.dice.one_in(8) {
            pointer
        } else {
            self.disguised(pointer, way)
        };
        let origin = self.plus(origin, -length);
        match self.dice.below(5) {
            0 => {
                let sum = self.binary(Opcode::Iadd, origin, end);
                self.builder.ins().isub(sum, start)
            }
            1 => {
                let shift = self.builder.ins().isub(origin, start);
                self.binary(Opcode::Iadd, shift, end)
            }
            2 => {
                let negated = self.builder.ins().isub(start, end);
                self.builder.ins().isub(origin, negated)
            }
            _ => {
                let length = self.builder.ins().isub(end, start);
                self.binary(Opcode::Iadd, origin, length)
            }
        }
    }

    /// `pointer`, back from a call or from memory.
    fn disguised(&mut self, pointer: Value, way: Differences) -> Value {
        if way.by_call {
            let callee = self.callee("first");
            let call = self.builder.ins().call(callee, &[pointer, self.params.x]);
            return self.builder.inst_results(call)[0];
        }
        let (flags, offset) = (MemFlagsData::trusted(), Buffer::SPARE_AT as i32);
        self.builder
            .ins()
            .store(flags, pointer, self.params.cell, offset);
        self.builder
            .ins()
            .load(I64, flags, self.params.cell, offset)
    }
}
