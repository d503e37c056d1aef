//! Finds the stores that Cranelift's alias analysis would overlook.

use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::area::Area;
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Function, Inst, MemFlags, MemFlagsData};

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
pub(crate) fn hidden_stores(code: &Code) -> Vec<Inst> {
    let slots = &Slots::compute(code, None);
    // Whatever an unknown pointer can reach counts as one piece of memory.
    let piece_of = |inst| {
        let slot = Area::of(code, slots, inst, None).slot;
        slot.filter(|&slot| !slots.has_escaped(slot))
    };
    let has_region = |&inst: &Inst| code.data(inst).alias_region(&code.func.dfg).is_some();
    let (with_region, without): (Vec<Inst>, Vec<Inst>) = code
        .all_insts()
        .filter(|&inst| code.address(inst).is_some() && code.effect(inst) != Effect::Pure)
        .partition(has_region);
    let touched: BTreeSet<_> = without.into_iter().map(piece_of).collect();
    let stores = with_region
        .into_iter()
        .filter(|&inst| code.opcode(inst).can_store());
    stores
        .filter(|&store| touched.contains(&piece_of(store)))
        .collect()
}
