//! One look at all of a function, for what limits the edits to any of its loops.

use crate::analysis::safety::loose_loads::{can_move, loose_loads};
use crate::analysis::safety::lowering::{Backend, Lowering, has_wild_offset};
use crate::analysis::safety::oversights::may_be_shielded;
use crate::analysis::values::code::Code;
use crate::release::has_unknown_flags;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, MemFlags, Opcode};

pub(crate) struct Hazards {
    /// An instruction that an edit might keep from compiling, or set loose.
    pub fragile: Option<Inst>,
    /// It names a block, which must then be neither copied nor split.
    pub handler_address: Option<Inst>,
    /// Whether the table of memory flags might overflow.
    pub has_crowded_flags: bool,
    /// Whether the constants' numbers have a gap, which makes Cranelift's pool panic as it grows.
    pub has_sparse_constants: bool,
    /// Each `select_spectre_guard`.
    pub guards: Vec<Inst>,
    pub loose_loads: Vec<Inst>,
    /// The number of accesses that may come to need a shield from Cranelift.
    pub shieldable: usize,
}

/// The table has room for 65,535 entries. The pass may change any of five flags in each.
const ROOMY_FLAGS: u32 = 65_535 / 32;

impl Hazards {
    pub fn find(code: &Code, backend: Backend) -> Self {
        let dfg = &code.func.dfg;
        let mut lowering = Lowering::new(backend, code.types());
        let (mut handler_address, mut guards, mut movable) = (None, Vec::new(), Vec::new());
        let (mut shieldable, mut wild_offset) = (0, None);
        let has_slots = !code.func.sized_stack_slots.is_empty();
        for inst in code.all_insts() {
            let opcode = code.opcode(inst);
            lowering.visit(code.func, inst, opcode);
            shieldable += usize::from(may_be_shielded(code.data(inst)));
            if has_slots && has_wild_offset(code.data(inst)) {
                wild_offset = Some(inst);
            }
            match opcode {
                Opcode::GetExceptionHandlerAddress => handler_address = Some(inst),
                Opcode::SelectSpectreGuard => guards.push(inst),
                _ if opcode.can_load() && can_move(code, inst) => movable.push(inst),
                _ => {}
            }
        }
        Self {
            // A load with an unknown flag cannot be made to give up `can_move`.
            fragile: lowering
                .fragile()
                .or(wild_offset)
                .or_else(|| (movable.iter().copied()).find(|&load| has_unknown_flags(dfg, load))),
            handler_address,
            guards,
            shieldable,
            has_crowded_flags: MemFlags::with_number(ROOMY_FLAGS)
                .is_some_and(|flags| dfg.mem_flags.is_valid(flags)),
            has_sparse_constants: (dfg.constants.iter().last())
                .is_some_and(|(last, _)| last.as_u32() as usize >= dfg.constants.len()),
            loose_loads: loose_loads(code, movable),
        }
    }
}
