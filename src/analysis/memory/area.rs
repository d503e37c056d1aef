//! Tells accesses apart by their alias regions and stack slots.

use crate::analysis::memory::access::{Place, address};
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
            address(code.func, inst).and_then(|address| slots.slot_of(code.resolve(address)))
        } else {
            place.and_then(|place| Some(place.in_slot(code)?.0))
        };
        let region = code.func.dfg.insts[inst].alias_region(&code.func.dfg);
        Self { region, slot }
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
