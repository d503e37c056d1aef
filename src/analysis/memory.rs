//! Decides whether anything in a loop may write what an instruction reads.
//!
//! A store and a read are apart if they name different alias regions, lie in different stack
//! slots, or cover disjoint offsets from one base. Calls, atomics and fences write everything,
//! cold ones too: a cold call is all that keeps Wasmtime's epoch check inside its loop.

use super::access::{Base, Extent, address};
use super::effect::Effect;
use super::facts::View;
use super::nest::Loop;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{AliasRegion, Inst, InstructionData, MemFlags, StackSlot};

/// A coarse name for memory. `None` in either part means that it is not known.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Area {
    region: Option<AliasRegion>,
    slot: Option<StackSlot>,
}

impl Area {
    fn of(view: &View, inst: Inst, extent: Option<&Extent>) -> Self {
        let slot = if view.options.assume_slot_bounds {
            address(view.func, inst).and_then(|address| view.slots().slot_of(view.resolve(address)))
        } else {
            extent.and_then(|extent| extent.enclosing_slot(view.func))
        };
        let region = view.func.dfg.insts[inst].alias_region(&view.func.dfg);
        Self { region, slot }
    }

    fn may_overlap(self, other: Self, view: &View) -> bool {
        let regions_differ = self.region.zip(other.region).is_some_and(|(a, b)| a != b);
        !regions_differ
            && match (self.slot, other.slot) {
                (Some(a), Some(b)) => a == b,
                (Some(slot), None) | (None, Some(slot)) => {
                    !view.options.assume_slot_bounds || view.slots().has_escaped(slot)
                }
                (None, None) => true,
            }
    }
}

/// The loop's stores to one area.
struct Group {
    area: Area,
    first: Inst,
    /// The base of the first store.
    base: Option<Base>,
    /// A store that has another base, or none.
    stray: Option<Inst>,
}

/// The bytes that a store covers from its group's base.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Span {
    group: usize,
    start: i64,
    end: i64,
    store: Inst,
}

/// Everything that writes memory in one loop.
#[derive(Default)]
pub(crate) struct Writers {
    /// Stores are sorted only once a read asks.
    is_sorted: bool,
    /// The store that found no room in a group.
    overflow: Option<Inst>,
    groups: Vec<Group>,
    spans: Vec<Span>,
}

impl Writers {
    /// Each read looks at every group, so a store to one area more counts as a barrier.
    const MAX_GROUPS: usize = 256;

    pub fn clear(&mut self) {
        let Self {
            is_sorted,
            overflow,
            groups,
            spans,
        } = self;
        *is_sorted = false;
        *overflow = None;
        groups.clear();
        spans.clear();
    }

    fn sort_stores(&mut self, view: &View, lp: Loop) {
        for store in view
            .insts_of(view.nest.blocks(lp))
            .filter(|&inst| view.effect(inst) == Effect::Store)
        {
            let extent = Extent::of(view.func, store, |value| view.resolve(value));
            let area = Area::of(view, store, extent.as_ref());
            let base = extent.as_ref().map(|extent| extent.base);
            let known = self.groups.iter().position(|group| group.area == area);
            let group = known.unwrap_or(self.groups.len());
            if group == Self::MAX_GROUPS {
                self.overflow = Some(store);
                return;
            } else if known.is_none() {
                self.groups.push(Group {
                    area,
                    first: store,
                    base,
                    stray: None,
                });
            }
            match extent.filter(|_| base == self.groups[group].base) {
                Some(Extent { bytes, .. }) => {
                    self.spans.push(Span {
                        group,
                        start: bytes.start,
                        end: bytes.end,
                        store,
                    });
                }
                None => self.groups[group].stray = Some(store),
            }
        }
        self.spans.sort_unstable();
    }

    /// An instruction of `lp` that may change what `reader` reads, once its address has settled.
    pub fn clobberer(&mut self, view: &View, lp: Loop, reader: Inst) -> Option<Inst> {
        let census = view.census(lp);
        if census.barrier.is_some() || !census.has_store {
            return census.barrier;
        }
        if !core::mem::replace(&mut self.is_sorted, true) {
            self.sort_stores(view, lp);
        }
        if self.overflow.is_some() {
            return self.overflow;
        }
        let extent = Extent::of(view.func, reader, |value| view.resolve(value));
        let area = Area::of(view, reader, extent.as_ref());
        // A base that moves within an iteration says nothing about two accesses. One that moves
        // between iterations has stopped by the time the reader's address has.
        let extent = extent.filter(|extent| match extent.base {
            Base::Value(base) => !view.is_defined_deeper(lp, base),
            Base::Slot(_) => true,
        });
        let groups = self.groups.iter().enumerate();
        groups
            .filter(|(_, group)| group.area.may_overlap(area, view))
            .find_map(|(index, group)| match &extent {
                Some(extent) if Some(extent.base) == group.base => {
                    group.stray.or_else(|| self.overlapping(index, extent))
                }
                _ => Some(group.first),
            })
    }

    fn overlapping(&self, group: usize, extent: &Extent) -> Option<Inst> {
        let bytes = &extent.bytes;
        let before_end = self
            .spans
            .partition_point(|span| (span.group, span.start) < (group, bytes.end));
        self.spans[..before_end]
            .iter()
            .rev()
            .take_while(|span| span.group == group && span.start + Extent::MAX_BYTES > bytes.start)
            .find(|span| span.end > bytes.start)
            .map(|span| span.store)
    }
}

/// The stores with an alias region that may write what some load without one reads.
pub(crate) fn stores_hidden_from_loads(view: &View) -> Vec<Inst> {
    let dfg = &view.func.dfg;
    let all_flags = (0..)
        .map_while(MemFlags::with_number)
        .take_while(|&flags| dfg.mem_flags.is_valid(flags));
    let has_region = all_flags.map(|flags| dfg.mem_flags[flags].alias_region().is_some());
    if has_region.clone().all(|tagged| tagged) || has_region.clone().all(|tagged| !tagged) {
        return Vec::new();
    }
    let accesses = |is_store: bool| {
        view.insts_of(view.flow.order())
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
    let area = |inst| {
        Area::of(
            view,
            inst,
            Extent::of(view.func, inst, |value| view.resolve(value)).as_ref(),
        )
    };
    let slots_read: BTreeSet<_> = accesses(false)
        .filter(|&load| view.effect(load) != Effect::Pure)
        .map(|load| area(load).slot)
        .collect();
    if slots_read.is_empty() {
        return Vec::new();
    }
    let is_read = |&store: &Inst| {
        let written = area(store);
        slots_read
            .iter()
            .any(|&slot| Area { region: None, slot }.may_overlap(written, view))
    };
    accesses(true).filter(is_read).collect()
}
