//! Picks the invariants that can run in front of the loop.
//!
//! Pure invariants alone are no reason to edit a function, since Cranelift places them itself.

use crate::analysis::ir::effect::{Effect, ReadSafety};
use crate::analysis::ir::inspect::same_operation;
use crate::analysis::memory::access::reads_vmctx;
use crate::analysis::memory::writers::Writers;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::motion::first_iteration::{self, Past};
use crate::analysis::view::View;
use crate::degree::{Chunk, Degree};
use crate::options::Transform;
use crate::plan::cost::{Change, Machine};
use crate::plan::edits::{Edit, Hoist};
use crate::plan::history::{History, Move};
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::cell::RefMut;
use cranelift_codegen::ir::{Inst, Value};

/// Hoisted instructions that later ones are compared with.
const MAX_ORIGINALS: usize = 32;

/// Pure code moves if Cranelift will not do it, or to finish what peeling or unswitching began.
pub(crate) fn moves_pure_code(view: &View, machine: Machine, history: History) -> bool {
    view.options.force
        || !machine.optimizes
        || history.has(Move::Peel)
        || history.has(Move::Unswitch)
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let mut selection = Selection::of(site, 0, BTreeSet::new());
    // The one new instruction is the jump of a new preheader.
    let mut change = Change::growing_by(1);
    let mut unwanted = BTreeSet::new();
    for (&original, &piece) in &selection.pieces {
        if !site.try_adding(
            Transform::Hoist,
            &[Chunk::Inst(original)],
            &mut change,
            piece,
        ) {
            unwanted.insert(original);
        }
    }
    if !unwanted.is_empty() {
        drop(selection);
        selection = Selection::of(site, 0, unwanted);
        change = selection.change() + Change::growing_by(1);
    }
    for &(inst, reason) in &selection.refused {
        site.refuse(Transform::Hoist, [Chunk::Inst(inst)], reason);
    }

    let moves_pure_code = moves_pure_code(view, site.machine, site.history);
    if selection.originals.is_empty() && !moves_pure_code && !view.options.explain {
        return None;
    }
    let pure = site.invariants.movable().iter().copied();
    let mut chunks: Vec<_> = pure
        .filter(|&inst| !view.is_constant(inst))
        .map(Chunk::Inst)
        .collect();
    if selection.originals.is_empty() {
        if !moves_pure_code {
            if !chunks.is_empty() {
                site.refuse(Transform::Hoist, chunks, Reason::LeftToCranelift);
            }
            return None;
        }
        chunks.retain(|chunk| matches!(*chunk, Chunk::Inst(inst) if view.uses().is_live(inst)));
    }
    if !site.machine.optimizes {
        change.exposes_invariants();
    }
    let hoist = selection.hoist;
    let repeats = hoist.repeats.iter().map(|(inst, _)| inst);
    chunks.extend(hoist.insts.iter().chain(repeats).copied().map(Chunk::Inst));
    (!chunks.is_empty()).then(|| Proposal {
        chunks,
        is_paid_for: moves_pure_code && site.machine.optimizes,
        ..Proposal::new(Transform::Hoist, Edit::Hoist(hoist), change)
    })
}

/// What could be hoisted if the header ran after the rest of the body, if any of it is impure.
pub(crate) fn after_rotation(site: &Site) -> Option<Change> {
    let selection = Selection::of(site, 1, BTreeSet::new());
    let is_new = |inst: &Inst| {
        !matches!(site.view.effect(*inst), Effect::Read(ReadSafety::Anywhere))
            && !reads_vmctx(site.view, *inst)
    };
    selection
        .originals
        .iter()
        .any(is_new)
        .then(|| selection.change())
}

struct Selection<'a, 'b> {
    site: &'a Site<'b>,
    hoist: Hoist,
    /// What the cost model would rather leave in the loop.
    unwanted: BTreeSet<Inst>,
    /// What leaves the loop, hoisted or deleted, with the impure instruction that it is credited to.
    leaving: BTreeMap<Inst, Option<Inst>>,
    /// The hoisted instructions that are not pure.
    originals: Vec<Inst>,
    /// What each of those changes, with its repeats and the pure instructions that follow it.
    pieces: BTreeMap<Inst, Change>,
    refused: Vec<(Inst, Reason)>,
    writers: Writers,
    degrees: RefMut<'b, Degrees>,
}

impl<'a, 'b> Selection<'a, 'b> {
    fn of(site: &'a Site<'b>, first_step: usize, unwanted: BTreeSet<Inst>) -> Self {
        let mut selection = Self {
            site,
            hoist: Hoist::default(),
            unwanted,
            leaving: BTreeMap::new(),
            originals: Vec::new(),
            pieces: BTreeMap::new(),
            refused: Vec::new(),
            writers: Writers::default(),
            degrees: site.probe(Reads::MayBeWritten),
        };
        first_iteration::walk(
            site.view,
            site.lp,
            site.body(),
            first_step,
            |inst, step, past| {
                site.invariants.contains(inst) || selection.visit(inst, past, step.frequency)
            },
        );
        selection.find_repeats_in_inner_loops();
        selection
    }

    fn change(&self) -> Change {
        self.pieces
            .values()
            .fold(Change::default(), |whole, &piece| whole + piece)
    }

    /// Returns whether the instruction leaves the loop.
    fn visit(&mut self, inst: Inst, past: Past, frequency: f32) -> bool {
        let view = self.site.view;
        let is_invariant = view
            .operands(inst)
            .all(|operand| self.is_available(operand))
            && view.effect(inst) != Effect::Branch
            && self.is_invariant(inst);
        if !is_invariant {
            return false;
        }
        let repeated = self.take_repeat(inst).map(Some);
        let Some(original) = repeated.or_else(|| self.take(inst, past, frequency)) else {
            return false;
        };
        if let Some(original) = original {
            self.pieces
                .entry(original)
                .or_default()
                .drops(view, inst, frequency);
        }
        self.leaving.insert(inst, original);
        true
    }

    fn is_invariant(&mut self, inst: Inst) -> bool {
        self.degrees.probe_inst(self.site.view, inst)
            && self.degrees.of_inst(inst).degree == Degree::INVARIANT
    }

    fn is_available(&self, value: Value) -> bool {
        let producer = self.site.view.producer(value);
        self.site.is_invariant(value)
            || producer.is_some_and(|inst| self.leaving.contains_key(&inst))
    }

    /// Returns the hoisted instruction that does the same.
    fn take_repeat(&mut self, inst: Inst) -> Option<Inst> {
        let view = self.site.view;
        let same = |&original: &Inst| {
            let mut pairs = view.operands(inst).zip(view.operands(original));
            // Other plans of this round count on dead code staying dead.
            let is_live = || !view.effect(original).is_removable() || view.uses().is_live(original);
            same_operation(view.func, inst, original)
                && pairs.all(|(a, b)| a == b || (view.same_expression(a, b) && is_live()))
        };
        let original = self
            .originals
            .iter()
            .copied()
            .take(MAX_ORIGINALS)
            .find(same)?;
        self.hoist.repeats.push((inst, original));
        Some(original)
    }

    /// Returns the impure instruction to credit, if the instruction can be hoisted.
    fn take(&mut self, inst: Inst, past: Past, frequency: f32) -> Option<Option<Inst>> {
        let (site, view) = (self.site, self.site.view);
        let effect = view.effect(inst);
        if !past.allows(view, inst) || self.may_be_initialized_first(inst, past) {
            self.refused.push((inst, Reason::WouldSpeculate));
            return None;
        } else if frequency == 0.0 && (effect == Effect::Pure || !site.is_forced()) {
            self.refused.push((inst, Reason::Cold));
            return None;
        } else if self.unwanted.contains(&inst) {
            return None;
        }
        self.hoist.insts.push(inst);
        if effect == Effect::Pure {
            let mut sources = view
                .operands(inst)
                .filter_map(|operand| self.leaving.get(&view.producer(operand)?));
            return Some(sources.find_map(|&original| original));
        }
        self.originals.push(inst);
        let piece = self.pieces.entry(inst).or_default();
        for &result in view.results(inst) {
            piece.keeps(view.type_of(result));
        }
        Some(Some(inst))
    }

    /// A `readonly` load settles whatever the loop writes, but only once it has run.
    fn may_be_initialized_first(&mut self, inst: Inst, past: Past) -> bool {
        let view = self.site.view;
        view.is_readonly(inst)
            && view.effect(inst) != Effect::Pure
            && (past.may_have_acted || past.may_have_missed)
            && self
                .writers
                .clobberer(view, view.slots(), self.site.lp, inst)
                .is_some()
    }

    /// A repeat needs no place to be certain of, so it can go from anywhere in the loop.
    fn find_repeats_in_inner_loops(&mut self) {
        let (site, view, lp) = (self.site, self.site.view, self.site.lp);
        if self.originals.is_empty() {
            return;
        }
        for inst in site.staying(&site.blocks()[view.nest.own_blocks(lp).len()..]) {
            if self.is_invariant(inst)
                && let Some(original) = self.take_repeat(inst)
            {
                self.pieces
                    .entry(original)
                    .or_default()
                    .drops_inner(view, lp, inst, 1.0);
            }
        }
        // A read that came too early to be hoisted may repeat one that was.
        let mut refused = core::mem::take(&mut self.refused);
        refused.retain(|&(inst, _)| self.take_repeat(inst).is_none());
        self.refused = refused;
    }
}
