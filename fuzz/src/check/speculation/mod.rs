//! Checks, without running anything, that speculation is no worse after the pass.
//!
//! The tests of the Wasmtime runner include this module by its path, so it uses nothing but
//! cranelift-codegen.

mod addresses;
mod data_flow;
mod guards;

use addresses::Addresses;
use cranelift_codegen::ir::{Function, Inst, Opcode, SourceLoc};
use data_flow::DataFlow;
use std::collections::BTreeMap;
use std::fmt;

/// A protection that an instruction has lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weakening {
    /// On some path, this guard does not test anything that its address is made from.
    UntiedGuard(Inst),
    /// On some path, the address of this access no longer comes from a guard.
    UnguardedAccess(Inst),
    /// On some path, a 64-bit value stands in this access's address for an extended index.
    UnconfinedAccess(Inst),
}

impl fmt::Display for Weakening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UntiedGuard(inst) => write!(f, "{inst} does not test the index of its address"),
            Self::UnguardedAccess(inst) => write!(f, "the address of {inst} bypasses its guard"),
            Self::UnconfinedAccess(inst) => write!(f, "the index of {inst} is not a narrow one"),
        }
    }
}

/// How many instructions of the output were held to each promise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Protected {
    /// Each `select_spectre_guard` that tests the index of its address.
    pub guards: usize,
    /// Each access that may trap, at a base plus an extended index of up to 32 bits.
    pub confined: usize,
}

/// What protects an instruction of the input.
#[derive(Clone, Copy, Default, PartialEq)]
struct Protection {
    is_tied_guard: bool,
    is_guarded: bool,
    /// If the access is confined, the number of 64-bit values in its address.
    wide_terms: Option<u32>,
}

/// Gives each instruction a source location of its own, for [`check_speculation`] to trace.
pub fn number_instructions(func: &mut Function) {
    for inst in data_flow::instructions(func).collect::<Vec<_>>() {
        // Cranelift loses a location that is one less than the first it was given.
        let base = func.params.base_srcloc();
        let parity = if base.is_default() {
            0
        } else {
            base.bits() % 2
        };
        func.set_srcloc(inst, SourceLoc::new(2 * inst.as_u32() + parity));
    }
}

/// Checks that each guard and access in `after` is protected as its original in `before` was.
///
/// Originals are found by source location. Instructions that have none, or share one and differ in
/// their protection, are not checked.
pub fn check_speculation(before: &Function, after: &Function) -> Result<Protected, Weakening> {
    let promised = protections(before);
    let mut protected = Protected::default();
    if promised.is_empty() {
        return Ok(protected);
    }
    let flow = DataFlow::new(after);
    let addresses = Addresses::new(&flow);
    for inst in flow.instructions() {
        let Some(protection) = key(after, inst).and_then(|key| promised.get(&key)) else {
            continue;
        };
        if protection.is_tied_guard {
            protected.guards += 1;
            if !guards::is_tied_on_every_path(&flow, inst) {
                return Err(Weakening::UntiedGuard(inst));
            }
        }
        let Some(address) = flow.address(inst) else {
            continue;
        };
        if protection.is_guarded && !addresses.is_guarded(address) {
            return Err(Weakening::UnguardedAccess(inst));
        }
        if let Some(most) = protection.wide_terms {
            protected.confined += 1;
            // An index that has become a constant needs no extension.
            let is_folded = || addresses.wide_terms(address).is_some_and(|n| n <= most);
            if !addresses.is_extended(address) && !is_folded() {
                return Err(Weakening::UnconfinedAccess(inst));
            }
        }
    }
    Ok(protected)
}

/// A source location, and whether the instruction is a guard, a load or a store.
type Key = (u32, bool, bool);

fn key(func: &Function, inst: Inst) -> Option<Key> {
    let opcode = func.dfg.insts[inst].opcode();
    let (loads, stores) = (opcode.can_load(), opcode.can_store());
    let matters = loads || stores || opcode == Opcode::SelectSpectreGuard;
    let location = func.srcloc(inst);
    (matters && !location.is_default()).then(|| (location.bits(), loads, stores))
}

fn protections(func: &Function) -> BTreeMap<Key, Protection> {
    let flow = DataFlow::new(func);
    let addresses = Addresses::new(&flow);
    let mut found = BTreeMap::new();
    for inst in flow.instructions() {
        let Some(key) = key(func, inst) else {
            continue;
        };
        let address = flow.address(inst);
        let may_trap = func.dfg.insts[inst].memflags_trap_code(&func.dfg).is_some();
        let protection = Protection {
            is_tied_guard: guards::is_tied(&flow, inst),
            is_guarded: address
                .and_then(|address| flow.definition(address))
                .is_some_and(|guard| guards::is_tied(&flow, guard)),
            wide_terms: address
                .filter(|&address| may_trap && addresses.has_narrow_index(address))
                .filter(|&address| !addresses.has_stepped_field(address))
                .and_then(|address| addresses.wide_terms(address)),
        };
        let shared = found.entry(key).or_insert(protection);
        if *shared != protection {
            *shared = Protection::default();
        }
    }
    found.retain(|_, protection| *protection != Protection::default());
    found
}
