//! Tells accesses apart by their alias regions and stack slots.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::memory::access::Place;
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use cranelift_codegen::ir::{AliasRegion, Inst, StackSlot};

/// A coarse name for memory. `None` in either part means that it is not known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Area {
    pub region: Option<AliasRegion>,
    pub slot: Option<StackSlot>,
}

impl Area {
    pub fn of(code: &Code, slots: &Slots, inst: Inst, place: Option<&Place>) -> Self {
        let slot = if code.options.assume_slot_bounds {
            code.address(inst)
                .and_then(|address| slots.slot_of(code.resolve(address)))
        } else {
            place.and_then(|place| Some(place.in_slot(code)?.0))
        };
        let region = code.data(inst).alias_region(&code.func.dfg);
        // Promotion accesses a private slot even on paths where the input's regions say nothing.
        let is_private = slot.is_some_and(|slot| !slots.has_escaped(slot));
        Self {
            region: region.filter(|_| !is_private),
            slot,
        }
    }

    pub fn may_overlap(self, other: Self, code: &Code, slots: &Slots) -> bool {
        let regions_differ = self.region.zip(other.region).is_some_and(|(a, b)| a != b);
        !regions_differ
            && match (self.slot, other.slot) {
                (Some(a), Some(b)) => a == b,
                (Some(slot), None) | (None, Some(slot)) => {
                    !code.options.assume_slot_bounds || slots.has_escaped(slot)
                }
                (None, None) => true,
            }
    }
}

/// Whether an access is to a slot that only this function's own loads and stores can reach.
pub(crate) fn is_private(code: &Code, slots: &Slots, inst: Inst) -> bool {
    let slot = code
        .address(inst)
        .and_then(|address| slots.slot_of(code.resolve(address)));
    code.options.assume_slot_bounds && slot.is_some_and(|slot| !slots.has_escaped(slot))
}

/// Whether two accesses share no byte in any iterations.
pub(crate) fn are_in_different_areas(code: &Code, slots: &Slots, accesses: [Inst; 2]) -> bool {
    let [a, b] = accesses.map(|inst| Area::of(code, slots, inst, None));
    !a.may_overlap(b, code, slots)
}

/// Whether two reads or stores share no byte in any one iteration of `lp`.
pub(crate) fn are_apart(
    code: &Code,
    slots: &Slots,
    formulas: &Formulas,
    lp: Loop,
    accesses: [Inst; 2],
) -> bool {
    let [a, b] = accesses.map(|inst| Place::of(code, formulas, inst));
    let areas = [
        Area::of(code, slots, accesses[0], a.as_ref()),
        Area::of(code, slots, accesses[1], b.as_ref()),
    ];
    !areas[0].may_overlap(areas[1], code, slots)
        || a.zip(b)
            .is_some_and(|(a, b)| a.is_apart_within(&b, code, formulas, lp))
}
