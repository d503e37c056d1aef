//! Finds the stores that Cranelift's alias analysis would overlook.

use crate::analysis::counters::formulas::Formulas;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::Place;
use crate::analysis::memory::area::Area;
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Function, Inst, InstructionData, MemFlags};

/// Whether some accesses may have an alias region, and others none.
pub(crate) fn mixes_regions<'a>(functions: impl Iterator<Item = &'a Function>) -> bool {
    let mut has_region = functions.flat_map(|func| {
        let table = &func.dfg.mem_flags;
        let all_flags = (0..)
            .map_while(MemFlags::with_number)
            .take_while(|&flags| table.is_valid(flags));
        all_flags.map(|flags| table[flags].alias_region().is_some())
    });
    has_region
        .next()
        .is_some_and(|first| has_region.any(|other| other != first))
}

/// The stores with an alias region that may write what some load without one reads.
pub(crate) fn stores_hidden_from_loads(code: &Code) -> Vec<Inst> {
    let dfg = &code.func.dfg;
    let slots = &Slots::compute(code, None);
    let accesses = |is_store: bool| {
        code.insts_of(code.flow.order())
            .filter(move |&inst| match dfg.insts[inst] {
                InstructionData::Load { flags, .. } => {
                    !is_store && dfg.mem_flags[flags].alias_region().is_none()
                }
                InstructionData::Store { flags, .. } => {
                    is_store && dfg.mem_flags[flags].alias_region().is_some()
                }
                _ => false,
            })
    };
    let formulas = Formulas::default();
    let area = |inst| Area::of(code, slots, inst, Place::of(code, &formulas, inst).as_ref());
    let slots_read: BTreeSet<_> = accesses(false)
        .filter(|&load| code.effect(load) != Effect::Pure)
        .map(|load| area(load).slot)
        .collect();
    if slots_read.is_empty() {
        return Vec::new();
    }
    let reads_unknown = slots_read.contains(&None);
    let reads_escaped = slots_read.iter().flatten().any(|&slot| {
        let [slot, unknown] = [Some(slot), None].map(|slot| Area { region: None, slot });
        slot.may_overlap(unknown, code, slots)
    });
    let is_read = |&store: &Inst| {
        let written = area(store);
        let unknown = Area {
            region: None,
            slot: None,
        };
        slots_read.contains(&written.slot)
            || (reads_unknown && unknown.may_overlap(written, code, slots))
            || (reads_escaped && written.slot.is_none())
    };
    accesses(true).filter(is_read).collect()
}
