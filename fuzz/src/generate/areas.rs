//! The memory that a program uses, and the flags and alias regions that are true of it.

use super::{Family, Generator, Statement};
use crate::flags::Named;
use cranelift_codegen::ir::types::{I64, I64X2};
use cranelift_codegen::ir::{
    AliasRegion, AliasRegionData, InstBuilder, MemFlagsData, StackSlot, StackSlotData,
    StackSlotKind, Value,
};
use cranelift_frontend::Variable;

const SLOT_SIZE: u32 = 64;

/// Memory that the program may access: at least 56 bytes from its base.
#[derive(Clone, Copy)]
pub(super) struct Area {
    base: Base,
    pub(super) kind: Kind,
    pub(super) region: Option<AliasRegion>,
    /// Whether the base is in bounds wherever it is available, so that loads may be `can_move`.
    pub(super) always_valid: bool,
}

#[derive(Clone, Copy)]
enum Base {
    Pointer(Variable),
    Slot(StackSlot),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Writable,
    ReadOnly,
    Stack,
}

impl Area {
    /// Memory like that of `like`, at this pointer.
    pub(super) fn at(pointer: Variable, like: Area) -> Self {
        let base = Base::Pointer(pointer);
        Self { base, ..like }
    }

    pub(super) fn is_buffer(self) -> bool {
        self.kind != Kind::Stack
    }
}

impl Generator<'_> {
    /// Chooses a few areas for the whole program, so that its accesses often meet.
    pub(super) fn declare_areas(&mut self) {
        let params = self.params;
        let buffers = [
            (params.shared[0], Kind::Writable, 0, 1),
            (params.shared[1], Kind::Writable, 0, 2),
            (params.separate, Kind::Writable, 1, 2),
            (params.table, Kind::ReadOnly, 2, 2),
        ];
        // Cranelift moves only the loads that are `readonly`.
        let needs_table = self.style.patterns == Some(Family::Pointer);
        for (pointer, kind, region, odds) in buffers {
            if self.dice.one_in(odds) || (kind == Kind::ReadOnly && needs_table) {
                let base = Base::Pointer(self.variable(pointer));
                self.declare_area(base, kind, region);
            }
        }
        let uses_memory = self.style.statements.iter().any(|s| s.1 == Statement::Load);
        let slots = match (self.style.differences.is_some(), uses_memory) {
            (true, _) => self.dice.between(2, 3) as usize,
            (false, true) => self.dice.below(4),
            (false, false) => 0,
        };
        for _ in 0..slots {
            self.declare_slot();
        }
        if let Some(way) = self.style.differences
            && self.dice.one_in(3)
        {
            let area = self.any_area(true);
            let base = self.base(area);
            let pointer = self.by_way_of_length(base, way);
            let alias = Area::at(self.variable(pointer), area);
            self.areas.push(alias);
        }
    }

    pub(super) fn region(&mut self, user_id: u32) -> Option<AliasRegion> {
        self.style.regions.then(|| {
            let description = format!("area {user_id}").into();
            let regions = &mut self.builder.func.dfg.alias_regions;
            regions.insert(AliasRegionData {
                user_id,
                description,
            })
        })
    }

    fn declare_area(&mut self, base: Base, kind: Kind, user_id: u32) {
        let region = self.region(user_id);
        let always_valid = true;
        self.areas.push(Area {
            base,
            kind,
            region,
            always_valid,
        });
    }

    /// A new slot with every byte written, and its address.
    pub(super) fn filled_slot(&mut self) -> (StackSlot, Value) {
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, SLOT_SIZE, 4);
        let slot = self.builder.create_sized_stack_slot(data);
        let filler = self.dice.pick(&[self.params.x, self.params.y]);
        let filler = self.builder.ins().splat(I64X2, filler);
        let start = self.builder.ins().stack_addr(I64, slot, 0);
        for offset in (0..SLOT_SIZE as i32).step_by(16) {
            let flags = MemFlagsData::trusted();
            self.builder.ins().store(flags, filler, start, offset);
        }
        (slot, start)
    }

    fn declare_slot(&mut self) {
        let (slot, start) = self.filled_slot();
        let base = if self.dice.one_in(4) {
            Base::Pointer(self.variable(start))
        } else {
            Base::Slot(slot)
        };
        self.declare_area(base, Kind::Stack, 3);
    }

    /// One of the areas that `fits`, which the first always does. The newest are the likeliest.
    pub(super) fn area(&mut self, fits: impl Fn(&Area) -> bool) -> Area {
        let areas: Vec<_> = self.areas.iter().copied().filter(fits).collect();
        let count = areas.len();
        areas[self.dice.below(count).max(self.dice.below(count))]
    }

    pub(super) fn any_area(&mut self, writes: bool) -> Area {
        self.area(|area| !writes || area.kind != Kind::ReadOnly)
    }

    pub(super) fn base(&mut self, area: Area) -> Value {
        match area.base {
            Base::Pointer(variable) => self.builder.use_var(variable),
            Base::Slot(slot) if self.style.crosses_slots && self.dice.one_in(2) => {
                let target = self.builder.ins().stack_addr(I64, slot, 0);
                let first = self
                    .builder
                    .ins()
                    .stack_addr(I64, StackSlot::from_u32(0), 0);
                let distance = self.builder.ins().isub(target, first);
                self.builder.ins().iadd(first, distance)
            }
            Base::Slot(slot) => {
                let offset = self.dice.pick(&[0, 0, 0, 4, 8]);
                self.builder.ins().stack_addr(I64, slot, offset)
            }
        }
    }

    /// A pointer to 16 bytes, which escapes if it is a slot's.
    pub(super) fn pointer(&mut self, writes: bool) -> Value {
        let area = self.any_area(writes);
        self.base(area)
    }

    /// Two pointers that the same flags are true of.
    pub(super) fn two_pointers(&mut self) -> (Area, [Value; 2]) {
        let declared = |area: &Area| area.always_valid;
        let mut area = self.area(declared);
        let read_only = area.kind == Kind::ReadOnly;
        let region = area.region;
        let other = self.area(|other| {
            declared(other) && other.region == region && (other.kind == Kind::ReadOnly) == read_only
        });
        if other.kind == Kind::Stack {
            area.kind = Kind::Stack;
        }
        let (first, mut second) = (self.base(area), self.base(other));
        if area.is_buffer() && self.dice.one_in(2) {
            second = self.plus(second, 8);
        }
        (area, [first, second])
    }

    pub(super) fn flags(&mut self, area: Area, writes: bool) -> MemFlagsData {
        let mut flags = MemFlagsData::new();
        if self.style.bare_accesses && !self.dice.one_in(8) {
            return flags;
        }
        if !self.dice.one_in(if writes { 6 } else { 12 }) {
            flags.set_alias_region(area.region);
        }
        if area.kind == Kind::ReadOnly && !self.dice.one_in(4) {
            flags = flags.named("readonly");
        }
        if self.dice.one_in(2) {
            flags.set_notrap();
        }
        flags
    }

    /// The pointer in the cell. In a program with regions it never leaves its first buffer, so
    /// that accesses through it can take that buffer's region.
    pub(super) fn through_cell(&mut self) -> (Area, Value) {
        let flags = self
            .dice
            .pick(&[MemFlagsData::new(), MemFlagsData::trusted()]);
        let pointer = self.builder.ins().load(I64, flags, self.params.cell, 0);
        let variable = self.variable(pointer);
        self.declare_area(Base::Pointer(variable), Kind::Writable, 1);
        let mut area = self.areas.pop().expect("just declared");
        area.always_valid = false;
        (area, pointer)
    }

    /// Stores a pointer in the cell, where callees and later loads find it.
    pub(super) fn escape(&mut self) {
        let pointer = if self.style.regions {
            self.plus(self.params.separate, 8)
        } else {
            self.pointer(true)
        };
        let flags = MemFlagsData::trusted();
        self.builder
            .ins()
            .store(flags, pointer, self.params.cell, 0);
    }
}
