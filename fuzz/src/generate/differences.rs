//! Pointers that are computed with the help of pointers into another object.

use super::Generator;
use super::areas::Kind;
use crate::Buffer;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, Value};

impl Generator<'_> {
    /// The same address as `pointer`, as a pointer plus the distance between two others.
    pub(super) fn by_way_of_length(&mut self, pointer: Value) -> Value {
        let has_slot = self.areas.iter().any(|area| area.kind == Kind::Stack);
        let area = self.area(|area| area.always_valid && (area.kind == Kind::Stack || !has_slot));
        let length = self.dice.pick(&[0, 4, 8]);
        let mut start = self.base(area);
        let mut end = self.plus(start, length);
        match self.dice.below(4) {
            0 => end = self.disguised(end),
            1 => {}
            _ => start = self.disguised(start),
        }
        let origin = if self.dice.one_in(4) {
            pointer
        } else {
            self.disguised(pointer)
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
    fn disguised(&mut self, pointer: Value) -> Value {
        if !self.dice.one_in(3) {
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
