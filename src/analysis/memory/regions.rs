//! Finds the stores that Cranelift's alias analysis would overlook.

use crate::analysis::ir::effect::{Effect, Effects};
use crate::analysis::memory::area::Area;
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use crate::callees::UnknownCallees;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Function, Inst, InstructionData, MemFlags, MemFlagsData};

/// Whether some accesses may have an alias region, and others none.
pub(crate) fn mixes_regions<'a>(functions: impl Iterator<Item = &'a Function>) -> bool {
    let mut has_region = functions.flat_map(|func| {
        let table = &func.dfg.mem_flags;
        let all_flags = (0..)
            .map_while(MemFlags::with_number)
            .take_while(|&flags| table.is_valid(flags));
        let is_pure = |flags: &MemFlagsData| flags.notrap() && flags.readonly() && flags.can_move();
        let impure = all_flags
            .map(|flags| table[flags])
            .filter(move |flags| !is_pure(flags));
        impure.map(|flags| flags.alias_region().is_some())
    });
    has_region
        .next()
        .is_some_and(|first| has_region.any(|other| other != first))
}

/// The stores with an alias region that may write what an access without one touches. Cranelift
/// would forward to such a load, or drop such a store as a repeat, right across them.
///
/// Those stores are about to lose their regions, so they count as such accesses themselves.
/// `code` tells private slots apart. Without it, all of memory is one piece.
pub(crate) fn hidden_stores(func: &Function, code: Option<&Code>) -> Vec<Inst> {
    let slots = code.map(|code| (code, Slots::compute(code, None)));
    // Whatever an unknown pointer can reach counts as one piece of memory.
    let piece_of = |inst| {
        let (code, slots) = slots.as_ref()?;
        let slot = Area::of(code, slots, inst, None).slot;
        slot.filter(|&slot| !slots.has_escaped(slot))
    };
    let (mut stores, mut touched) = (Vec::new(), BTreeSet::new());
    for inst in func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block))
    {
        match func.dfg.insts[inst] {
            InstructionData::Store { flags, .. }
                if func.dfg.mem_flags[flags].alias_region().is_some() =>
            {
                stores.push(inst)
            }
            InstructionData::Load { flags, .. }
                if func.dfg.mem_flags[flags].alias_region().is_some()
                    || Effects::with(&UnknownCallees).of(func, inst) == Effect::Pure => {}
            InstructionData::Load { .. } | InstructionData::Store { .. } => {
                _ = touched.insert(piece_of(inst))
            }
            _ => {}
        }
    }
    stores.retain(|&store| touched.contains(&piece_of(store)));
    stores
}
