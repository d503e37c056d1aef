//! Finds the loads of what the previous iteration has just accessed, such as `a[i - 1]` after `a[i]`.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::{Place, read_alike};
use crate::analysis::memory::area::are_apart;
use crate::analysis::memory::cells::is_plain;
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use cranelift_codegen::ir::Inst;

/// Each load is compared with each other access, in loops with at most this many.
const MAX_ACCESSES: usize = 48;

pub(crate) struct Neighbour {
    pub load: Inst,
    /// The load or store that has the same place one iteration earlier.
    pub source: Inst,
    /// One of those two and a store that runs between them, which may overlap in one iteration.
    pub threats: Vec<(Inst, Inst)>,
}

/// An address as a polynomial plus at most one multiple of an extended induction variable. Two
/// equal extensions are equal even if their operands wrap.
#[derive(PartialEq)]
struct Shape {
    plain: Poly,
    extended: Option<(i128, bool, Poly)>,
}

/// `lp` is innermost and reducible, and has no barrier.
pub(crate) fn find(code: &Code, slots: &Slots, lp: Loop, induction: &Induction) -> Vec<Neighbour> {
    if induction.counters().is_empty() {
        return Vec::new();
    }
    let accesses = code
        .insts_of(code.nest.blocks(lp))
        .filter(|&inst| is_plain(code, inst));
    let accesses: Vec<Inst> = accesses.collect();
    if !(2..=MAX_ACCESSES).contains(&accesses.len()) {
        return Vec::new();
    }
    let shapes = accesses
        .iter()
        .enumerate()
        .filter(|&(_, &inst)| code.runs_every_trip(lp, code.block_of(inst)));
    // Addresses take long to work out, so only accesses with a possible partner get theirs.
    let has_partner = |&(position, &inst): &(usize, &Inst)| {
        shapes.clone().any(|(other, &partner)| {
            other != position
                && [inst, partner]
                    .iter()
                    .any(|&access| code.effect(access) != Effect::Store)
                && read_alike(code.func, inst, partner)
        })
    };
    let shapes: Vec<_> = shapes
        .clone()
        .filter(has_partner)
        .filter_map(|(position, &inst)| Some((position, now_and_next(code, induction, inst)?)))
        .collect();
    let is_store = |position: usize| code.effect(accesses[position]) == Effect::Store;
    let loads = shapes.iter().filter(|(position, _)| !is_store(*position));
    let found = loads.filter_map(|&(at, [_, ref next])| {
        let load = accesses[at];
        let mut sources = shapes.iter().rev().filter(|(_, [now, _])| now == next);
        let &(from, _) = sources.find(|&&(from, _)| read_alike(code.func, load, accesses[from]))?;
        let source = accesses[from];
        let between = (from + 1..accesses.len())
            .map(|position| (source, position))
            .chain((0..at).map(|position| (load, position)));
        let mut threats: Vec<_> = between
            .filter(|&(_, position)| is_store(position))
            .map(|(access, position)| (access, accesses[position]))
            .collect();
        code.work.charge(threats.len());
        threats.retain(|&(access, store)| {
            !are_apart(code, slots, &induction.formulas, lp, [access, store])
        });
        Some(Neighbour {
            load,
            source,
            threats,
        })
    });
    found.collect()
}

/// The address of an access in this iteration and in the next, if they differ.
fn now_and_next(code: &Code, induction: &Induction, inst: Inst) -> Option<[Shape; 2]> {
    let mut plain = Place::of(code, &induction.formulas, inst)?.start;
    let moving =
        plain
            .terms
            .iter()
            .enumerate()
            .find_map(|(position, term)| match term.factors[..] {
                [atom] if induction.settles_at(&Poly::atom(plain.ty, atom)).is_none() => {
                    Some((position, induction.formulas.extension(code, atom)?))
                }
                _ => None,
            });
    let extended = moving.map(|(position, extension)| {
        (
            plain.terms.remove(position).coefficient,
            extension.is_signed,
            extension.narrow,
        )
    });
    let stepped = |poly: &Poly| {
        poly.plus(
            &induction
                .stride_of(poly)
                .filter(|stride| stride.from_iteration == 1)?
                .step,
        )
    };
    let next = Shape {
        plain: stepped(&plain)?,
        extended: match &extended {
            Some((scale, is_signed, narrow)) => Some((*scale, *is_signed, stepped(narrow)?)),
            None => None,
        },
    };
    let now = Shape { plain, extended };
    (now != next).then_some([now, next])
}
