//! State that a program keeps in memory, as front ends without SSA construction do.

use super::{Generator, Pace};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, StackSlot, Type, Value};
use cranelift_frontend::Variable;

const SIZE: i32 = 48;
/// Where the record lies in its buffer: past the heap, and past most elements.
const IN_BUFFER: i32 = 272;

/// Where a program's variables live between iterations.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Home {
    /// A stack slot whose address never escapes.
    Slot,
    /// A struct behind a pointer.
    Struct,
}

pub(super) struct Record {
    slot: Option<StackSlot>,
    flags: MemFlagsData,
    fields: Vec<Field>,
}

#[derive(Clone, Copy)]
pub(super) struct Field {
    variable: Variable,
    ty: Type,
    offset: i32,
}

impl Generator<'_> {
    pub(super) fn declare_record(&mut self, home: Home) {
        let slot = (home == Home::Slot).then(|| self.filled_slot().0);
        let flags = self.dice.pick(&[
            MemFlagsData::new(),
            MemFlagsData::new().with_notrap(),
            MemFlagsData::trusted(),
        ]);
        let flags = flags.with_alias_region(self.region(if slot.is_some() { 3 } else { 1 }));
        let fields = Vec::new();
        self.record = Some(Record {
            slot,
            flags,
            fields,
        });
    }

    /// Fields for most of those `variables` that are integers, for as long as there is room.
    pub(super) fn fields_for(&mut self, variables: &[Variable]) -> Vec<Field> {
        let mut fields = Vec::new();
        for &variable in variables {
            let value = self.builder.use_var(variable);
            let ty = self.type_of(value);
            let Some(record) = self.record.as_mut().filter(|_| ty.is_int()) else {
                continue;
            };
            let end = record
                .fields
                .last()
                .map_or(0, |last| last.offset as u32 + last.ty.bytes());
            let offset = end.next_multiple_of(ty.bytes()) as i32;
            if let Some(&known) = record
                .fields
                .iter()
                .find(|field| field.variable == variable)
            {
                fields.push(known);
            } else if offset < SIZE && !self.dice.one_in(4) {
                record.fields.push(Field {
                    variable,
                    ty,
                    offset,
                });
                fields.extend(record.fields.last());
            }
        }
        fields
    }

    /// The flags, address and offset of the record's bytes from `offset` on.
    fn in_record(&mut self, offset: i32) -> (MemFlagsData, Value, i32) {
        let &Record { slot, flags, .. } = self.record.as_ref().expect("the program has a record");
        match slot {
            Some(slot) if self.dice.one_in(2) => {
                (flags, self.builder.ins().stack_addr(I64, slot, offset), 0)
            }
            Some(slot) => (flags, self.builder.ins().stack_addr(I64, slot, 0), offset),
            None if self.dice.one_in(4) => (
                flags,
                self.element_at(self.params.separate, IN_BUFFER),
                offset,
            ),
            None => (flags, self.params.separate, IN_BUFFER + offset),
        }
    }

    pub(super) fn spill(&mut self, field: Field) {
        let value = self.builder.use_var(field.variable);
        let (flags, address, offset) = self.in_record(field.offset);
        self.builder.ins().store(flags, value, address, offset);
    }

    pub(super) fn reload(&mut self, field: Field) {
        let (flags, address, offset) = self.in_record(field.offset);
        let value = self.builder.ins().load(field.ty, flags, address, offset);
        self.builder.def_var(field.variable, value);
    }

    /// Reads or updates part of the record, now and then at another width than its field's.
    pub(super) fn field_access(&mut self) {
        let record = self.record.as_ref().expect("the program has a record");
        let (offset, mut ty) = match record.fields.as_slice() {
            fields @ [_, ..] if self.dice.one_in(2) => {
                let field = self.dice.pick(fields);
                (field.offset, field.ty)
            }
            _ => (SIZE - 8, I64),
        };
        if self.dice.one_in(5) {
            let other = self.dice.pick(&[I8, I16, I32]);
            ty = if other.bytes() < ty.bytes() {
                other
            } else {
                ty
            };
        }
        let is_spare = offset == SIZE - 8;
        let (flags, address, offset) = self.in_record(offset);
        let old = self.builder.ins().load(ty, flags, address, offset);
        self.taint.level = self.loops.len();
        self.publish(old);
        let new = match self.dice.below(4) {
            0 => old,
            // To change a counter's field would mostly make its loop endless.
            1 if is_spare => self.operand_of(Pace::Settled, ty),
            2 if is_spare => {
                let addend = self.operand_of(Pace::Varying, ty);
                self.builder.ins().iadd(old, addend)
            }
            _ => return,
        };
        self.builder.ins().store(flags, new, address, offset);
    }
}
