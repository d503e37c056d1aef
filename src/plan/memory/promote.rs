//! Picks the cells that can ride in registers, and says how each gets its first value.

use crate::analysis::counters::formulas::Formulas;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::Place;
use crate::analysis::memory::area::are_apart;
use crate::analysis::memory::cells::Cell;
use crate::analysis::memory::writers::Writers;
use crate::analysis::motion::degrees::Reads;
use crate::analysis::motion::first_iteration;
use crate::degree::{Cause, Chunk};
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{Edit, PromotedCell, Promotion, Start};
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use crate::reason::Reason;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, types};

/// How far the edit may go to give a cell its first value.
#[derive(Clone, Copy, PartialEq)]
enum Means {
    InPlace,
    Copy,
    Flags,
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    propose(site, Means::InPlace)
}

pub(crate) fn plan_with_copy(site: &Site) -> Option<Proposal> {
    propose(site, Means::Copy)
}

pub(crate) fn plan_with_flags(site: &Site) -> Option<Proposal> {
    propose(site, Means::Flags)
}

fn propose(site: &Site, means: Means) -> Option<Proposal> {
    let mut writers = Writers::default();
    let mut cells: Vec<&Cell> = site
        .cells()
        .iter()
        .filter(|cell| is_unspoiled(site, &mut writers, cell))
        .collect();
    if means != Means::InPlace {
        cells.retain(|cell| !cell.is_private && !can_wait(site, cell));
    }
    // What is legal for one cell can depend on the others, so each refusal starts the choice over.
    while !cells.is_empty() && site.view.work.spend(site.view.census(site.lp).size).is_ok() {
        let mut whole = Change::growing_by(1);
        let mut chosen = decide(site, &cells, means);
        chosen.retain(|(cell, promoted)| {
            site.try_adding(
                Transform::Promote,
                &chunks(cell, promoted),
                &mut whole,
                change(site, cell, promoted),
            )
        });
        if chosen.len() == cells.len() {
            return Some(finish(site, chosen, whole, means));
        }
        cells = chosen.into_iter().map(|(cell, _)| cell).collect();
    }
    None
}

fn finish(
    site: &Site,
    chosen: Vec<(&Cell, PromotedCell)>,
    mut change: Change,
    means: Means,
) -> Proposal {
    let warms_up = means == Means::Copy;
    if warms_up {
        change.growth += site.size_of(site.blocks()) + REPAIR_GROWTH;
        change.warms_up_for(1);
    }
    if means == Means::InPlace || site.view.nest.parent(site.lp).is_some() {
        change.reveals_more();
    }
    let chunks = chosen
        .iter()
        .flat_map(|(cell, promoted)| chunks(cell, promoted))
        .collect();
    let cells = chosen.into_iter().map(|(_, promoted)| promoted).collect();
    let edit = Edit::Promote(Promotion { warms_up, cells });
    Proposal {
        chunks,
        copies: warms_up.into(),
        ..Proposal::new(Transform::Promote, edit, change)
    }
}

fn chunks(cell: &Cell, promoted: &PromotedCell) -> Vec<Chunk> {
    let stores = cell.stores.iter().filter(|_| promoted.sunk.is_some());
    cell.loads
        .iter()
        .chain(stores)
        .copied()
        .map(Chunk::Inst)
        .collect()
}

/// Whether nothing but its own stores writes a cell. If not, this records what does.
fn is_unspoiled(site: &Site, writers: &mut Writers, cell: &Cell) -> bool {
    let view = site.view;
    let Some(access) = cell.accesses().next() else {
        return false;
    };
    let is_tested = |store| {
        cell.loads
            .iter()
            .any(|&load| site.is_tested_apart(load, store))
    };
    let excused = |store| cell.stores.binary_search(&store).is_ok() || is_tested(store);
    let Some(writer) = writers.spoiler(view, view.slots(), site.lp, access, excused) else {
        return true;
    };
    if let Some(&reader) = cell.first_loads.first() {
        let formulas = Formulas::within(site.lp);
        let [own, other] =
            [reader, writer].map(|inst| Some(Place::of(view, &formulas, inst)?.start.terms));
        let reason = if own == other {
            Reason::MixedWidths
        } else {
            Reason::Varies(Cause::Clobbered { reader, writer })
        };
        site.refuse(Transform::Promote, [Chunk::Inst(reader)], reason);
    }
    false
}

/// What promotion will change, once the body is certain to run.
pub(crate) fn after_rotation(site: &Site) -> Change {
    let (mut writers, mut change) = (Writers::default(), Change::default());
    for cell in site
        .cells()
        .iter()
        .filter(|cell| site.may_use(Transform::Promote) && can_wait(site, cell))
    {
        if !cell.first_loads.is_empty() && is_unspoiled(site, &mut writers, cell) {
            change.saves(Tally::LOAD + Tally::FORWARDING, 1.0);
        }
    }
    change
}

/// Whether tuning will reach a cell for nothing, with no other motion waiting on it.
fn can_wait(site: &Site, cell: &Cell) -> bool {
    let view = site.view;
    let is_certain =
        |inst| view.runs_every_trip(site.lp, view.block_of(inst)) && !view.may_stop(inst);
    let may_settle = || {
        let mut probe = site.probe(Reads::Unwritten);
        cell.stores
            .iter()
            .any(|&store| probe.probe_operands(view, store))
    };
    !site.is_forced()
        && view.nest.is_innermost(site.lp)
        && cell.first_loads.iter().copied().all(is_certain)
        && site.counted_exit().is_some()
        && !may_settle()
}

/// What can be done for each cell, if anything, in the order to load them.
fn decide<'a>(site: &Site, cells: &[&'a Cell], means: Means) -> Vec<(&'a Cell, PromotedCell)> {
    let view = site.view;
    let hoisted = if means == Means::InPlace {
        hoistable_loads(site, cells)
    } else {
        Vec::new()
    };
    let has_run =
        |&inst: &Inst| means == Means::Copy && view.runs_every_trip(site.lp, view.block_of(inst));
    let first_value = |cell: &Cell| {
        let is_in_slot = cell.place.in_slot(view).is_some();
        let known = cell
            .accesses()
            .find(|inst| is_in_slot || has_run(inst))
            .map(Start::Loaded);
        known.or_else(|| {
            cell.first_loads
                .iter()
                .copied()
                .find(|load| hoisted.contains(load))
                .map(Start::Hoisted)
        })
    };
    let start = |cell: &Cell| match first_value(cell) {
        _ if cell.first_loads.is_empty() => Some(Start::Unneeded),
        Some(start) => Some(start),
        // A mispredicted flag would leave a zero.
        None if means == Means::Flags
            && !cell.loads.iter().any(|&load| view.is_confining(load)) =>
        {
            Some(Start::Deferred(cell.first_loads.clone()))
        }
        None => {
            site.refuse(
                Transform::Promote,
                cell.first_loads.iter().copied().map(Chunk::Inst),
                Reason::WouldSpeculate,
            );
            None
        }
    };
    let started: Vec<(&Cell, Start)> = cells
        .iter()
        .filter_map(|&cell| Some((cell, start(cell)?)))
        .collect();

    let mut harmless = BTreeSet::new();
    for (cell, _) in started
        .iter()
        .filter(|(_, start)| !matches!(start, Start::Deferred(_)))
    {
        harmless.extend(&cell.loads);
        if cell.stores.iter().any(has_run) {
            harmless.extend(&cell.stores);
        }
    }
    let observers = Observers::find(site, &harmless);
    let mut decided = Vec::new();
    for (cell, mut start) in started {
        let is_due = cell.is_private
            || cell.stores.iter().any(has_run)
            || (cell.is_stored_at_exits && !cell.stores.iter().any(|&store| view.may_stop(store)));
        let may_sink =
            is_due && !matches!(start, Start::Deferred(_)) && !view.nest.exits(site.lp).is_empty();
        let mut sunk = cell
            .stores
            .first()
            .copied()
            .filter(|&store| may_sink && !observers.may_see(site, cell, store));
        if sunk.is_some() && start == Start::Unneeded && !cell.is_known_at_exits {
            match first_value(cell) {
                Some(first) => start = first,
                None => sunk = None,
            }
        }
        if sunk.is_some() || !cell.loads.is_empty() {
            decided.push((
                cell,
                PromotedCell {
                    ty: cell.ty,
                    accesses: cell.accesses().collect(),
                    is_private: cell.is_private,
                    start,
                    sunk,
                },
            ));
        }
    }
    decided.sort_by_key(|(_, cell)| {
        hoisted
            .iter()
            .position(|&load| cell.start == Start::Hoisted(load))
    });
    decided
}

/// For each cell that has one, a load that can run in front of the loop.
fn hoistable_loads(site: &Site, cells: &[&Cell]) -> Vec<Inst> {
    let view = site.view;
    let mut hoisted = Vec::new();
    first_iteration::walk(view, site.lp, site.body(), 0, |inst, _, past| {
        let owner = view.opcode(inst).can_load().then(|| {
            cells
                .iter()
                .find(|cell| cell.loads.binary_search(&inst).is_ok())
        });
        owner.flatten().is_some_and(|cell| {
            let is_known = cell.place.in_slot(view).is_some()
                || cell.first_loads.iter().any(|load| hoisted.contains(load));
            let can_go = !is_known && cell.first_loads.contains(&inst) && past.allows(view, inst);
            hoisted.extend(can_go.then_some(inst));
            is_known || can_go
        })
    });
    hoisted
}

/// What could tell that a store has been put off until the loop ends.
struct Observers {
    /// Whether something may trap or call, and so show all of memory but the private slots.
    sees_all: bool,
    reads: Vec<Inst>,
    formulas: Formulas,
}

impl Observers {
    fn find(site: &Site, harmless: &BTreeSet<Inst>) -> Self {
        let view = site.view;
        let mut observers = Self {
            sees_all: false,
            reads: Vec::new(),
            formulas: Formulas::within(site.lp),
        };
        for inst in view.insts_of(site.blocks()) {
            let effect = view.effect(inst);
            if !matches!(effect, Effect::Pure | Effect::Branch) && !harmless.contains(&inst) {
                // A loop that polls may be waiting for an answer to the store.
                observers.sees_all |= view.may_stop(inst) || effect == Effect::Pinned;
                observers
                    .reads
                    .extend(matches!(effect, Effect::Read(_) | Effect::Pinned).then_some(inst));
            }
        }
        observers
    }

    fn may_see(&self, site: &Site, cell: &Cell, store: Inst) -> bool {
        let view = site.view;
        let may_read = |&read: &Inst| {
            view.work.spend(1).is_err()
                || !are_apart(view, view.slots(), &self.formulas, site.lp, [store, read])
        };
        (self.sees_all && !cell.is_private) || self.reads.iter().any(may_read)
    }
}

fn change(site: &Site, cell: &Cell, promoted: &PromotedCell) -> Change {
    // A first value, of up to three instructions, and a conversion for each access.
    let mut change = Change::growing_by(3 + promoted.accesses.len());
    cell.loads
        .iter()
        .for_each(|&load| site.drop_from(&mut change, load));
    let most_often = |insts: &[Inst]| {
        insts
            .iter()
            .map(|&inst| site.frequency(site.view.block_of(inst)))
            .fold(0.0, f32::max)
    };
    change.saves(
        Tally::FORWARDING,
        most_often(&cell.first_loads).min(most_often(&cell.stores)),
    );
    if promoted.sunk.is_some() {
        cell.stores
            .iter()
            .for_each(|&store| site.drop_from(&mut change, store));
        change.growth += 2 * site.view.nest.exits(site.lp).len();
        change.adds_on_entry(Tally::STORE);
    }
    if promoted.sunk.is_some() || promoted.start != Start::Unneeded {
        change.keeps(cell.ty);
    }
    match &promoted.start {
        Start::Unneeded => {}
        Start::Hoisted(_) | Start::Loaded(_) => change.adds_on_entry(Tally::LOAD),
        Start::Deferred(loads) => {
            change.growth += 1 + promoted.accesses.len() + 3 * loads.len();
            change.keeps(types::I8);
            change.adds(Tally::OP * 3.0, most_often(loads));
        }
    }
    change
}
