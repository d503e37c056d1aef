//! Decides whether anything in a loop may write what an instruction reads.
//!
//! A store and a read are apart if they name different alias regions, lie in different stack
//! slots, or have addresses whose difference is known. Calls, atomics and fences, cold ones too,
//! write everything but the slots that have not escaped.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::Place;
use crate::analysis::memory::area::{Area, is_private};
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use cranelift_codegen::ir::Inst;

/// The loop's stores to one area.
struct Group {
    area: Area,
    first: Inst,
    /// Each with its place, worked out when a read first needs more than the area.
    stores: Vec<(Inst, Option<Place>)>,
}

/// Everything that writes memory in one loop.
#[derive(Default)]
pub(crate) struct Writers {
    /// Stores are sorted only once a read asks.
    is_sorted: bool,
    groups: Vec<Group>,
    formulas: Formulas,
}

impl Writers {
    pub fn clear(&mut self) {
        let Self {
            is_sorted,
            groups,
            formulas: _,
        } = self;
        *is_sorted = false;
        groups.clear();
    }

    fn area_of(&self, code: &Code, slots: &Slots, inst: Inst) -> Area {
        let place =
            (!code.options.assume_slot_bounds).then(|| Place::of(code, &self.formulas, inst));
        Area::of(code, slots, inst, place.flatten().as_ref())
    }

    fn sort_stores(&mut self, code: &Code, slots: &Slots, lp: Loop) {
        self.formulas.restart(lp);
        code.work.charge(code.census(lp).size);
        for store in code
            .insts_of(code.nest.blocks(lp))
            .filter(|&inst| code.effect(inst) == Effect::Store)
        {
            let area = self.area_of(code, slots, store);
            let searched = if code.work.spend(self.groups.len() / STEPS_PER_WORK).is_ok() {
                &mut self.groups[..]
            } else {
                &mut []
            };
            match searched.iter_mut().find(|group| group.area == area) {
                Some(group) => group.stores.push((store, None)),
                None => self.groups.push(Group {
                    area,
                    first: store,
                    stores: Vec::from([(store, None)]),
                }),
            }
        }
    }

    /// An instruction of `lp` that may change what `reader` reads, once its address has settled.
    pub fn clobberer(
        &mut self,
        code: &Code,
        slots: &Slots,
        lp: Loop,
        reader: Inst,
    ) -> Option<Inst> {
        self.spoiler(code, slots, lp, reader, |_| false)
    }

    /// The same for any access, leaving out the stores that are `excused`.
    pub fn spoiler(
        &mut self,
        code: &Code,
        slots: &Slots,
        lp: Loop,
        access: Inst,
        excused: impl Fn(Inst) -> bool,
    ) -> Option<Inst> {
        let barrier = code
            .census(lp)
            .barrier
            .filter(|_| !is_private(code, slots, access));
        barrier.or_else(|| {
            self.find_store(code, slots, lp, access, |formulas, store, places| {
                // An atom that moves between iterations has stopped by the time the access's address has.
                !excused(store)
                    && !places.is_some_and(|(own, written)| {
                        own.is_apart_within(written, code, formulas, lp)
                    })
            })
        })
    }

    /// The stores of `lp` to the very address that `reader` reads.
    pub fn overwriters(&mut self, code: &Code, slots: &Slots, lp: Loop, reader: Inst) -> Vec<Inst> {
        let mut stores = Vec::new();
        self.find_store(code, slots, lp, reader, |formulas, store, places| {
            let is_there = places.is_some_and(|(read, written)| {
                read.start.terms == written.start.terms
                    && !read.is_apart_from(written, code, formulas)
            });
            stores.extend(is_there.then_some(store));
            false
        });
        stores
    }

    /// A store in the reader's area whose place passes a test, or any once the work has run out.
    fn find_store(
        &mut self,
        code: &Code,
        slots: &Slots,
        lp: Loop,
        reader: Inst,
        mut test: impl FnMut(&Formulas, Inst, Option<(&Place, &Place)>) -> bool,
    ) -> Option<Inst> {
        if !code.census(lp).has_store {
            return None;
        } else if !core::mem::replace(&mut self.is_sorted, true) {
            self.sort_stores(code, slots, lp);
        }
        if code.work.spend(self.groups.len() / STEPS_PER_WORK).is_err() {
            return self.groups.first().map(|group| group.first);
        }
        let area = self.area_of(code, slots, reader);
        let formulas = &self.formulas;
        let mut read = None;
        let mut groups = self
            .groups
            .iter_mut()
            .filter(|group| group.area.may_overlap(area, code, slots));
        groups.find_map(|group| {
            let read = read.get_or_insert_with(|| Place::of(code, formulas, reader));
            let hit = group.stores.iter_mut().position(|(store, written)| {
                if written.is_none() {
                    *written = Place::of(code, formulas, *store);
                }
                test(formulas, *store, read.as_ref().zip(written.as_ref()))
            });
            code.work
                .charge(hit.unwrap_or(group.stores.len()) / STEPS_PER_WORK);
            hit.map(|position| group.stores[position].0)
        })
    }
}

/// Comparing two areas or two offsets is this much quicker than a step of another analysis.
const STEPS_PER_WORK: usize = 8;
