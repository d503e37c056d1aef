//! Picks the invariants that can run in front of the loop.
//!
//! Pure invariants alone are no reason to edit a function, since Cranelift places them itself.

use super::cost::{Target, work};
use super::edits::{Edit, Hoist};
use super::progress::History;
use super::site::{Proposal, Site};
use crate::analysis::access::{Base, Extent};
use crate::analysis::degrees::Degrees;
use crate::analysis::effect::{Effect, ReadSafety};
use crate::analysis::facts::View;
use crate::analysis::inspect::is_constant;
use crate::degree::{Chunk, Degree};
use crate::options::Transform;
use crate::report::Reason;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{ArgumentPurpose, Inst, Value};

/// A load that runs in fewer iterations than this is not worth a register.
const MIN_FREQUENCY: f32 = 0.2;
/// Hoisted instructions that later ones are compared with.
const MAX_ORIGINALS: usize = 32;

/// Pure code moves if Cranelift will not do it, or to finish what peeling or unswitching began.
pub(super) fn moves_pure_code(view: &View, target: Target, history: History) -> bool {
    let follows_copying = [Transform::Peel, Transform::Unswitch]
        .iter()
        .any(|&t| history.applied.contains(t));
    view.options.force || !target.optimizes || follows_copying
}

pub(super) fn plan(site: &Site, degrees: &Degrees) -> Option<Proposal> {
    let view = site.view;
    let mut selection = Selection::new(site, degrees);
    selection.walk(0);
    selection.find_repeats_in_inner_loops();
    for &(inst, reason) in &selection.refused {
        site.refuse(Transform::Hoist, [Chunk::Inst(inst)], reason);
    }

    let pure = site
        .invariants
        .movable()
        .iter()
        .copied()
        .filter(|&inst| !is_constant(view.func, inst));
    let mut chunks: Vec<_> = pure.map(Chunk::Inst).collect();
    if selection.originals.is_empty() {
        if !moves_pure_code(view, site.target, site.history) {
            if !chunks.is_empty() {
                site.refuse(Transform::Hoist, chunks, Reason::LeftToCranelift);
            }
            return None;
        }
        chunks.retain(|chunk| matches!(*chunk, Chunk::Inst(inst) if view.uses().is_live(inst)));
    }
    let hoist = selection.hoist;
    chunks.extend(
        hoist
            .insts
            .iter()
            .chain(hoist.repeats.iter().map(|(inst, _)| inst))
            .copied()
            .map(Chunk::Inst),
    );
    // The one new instruction is the jump of a new preheader.
    (!chunks.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(Transform::Hoist, Edit::Hoist(hoist), 1)
    })
}

/// The work that could be hoisted if the header ran after the rest of the body, if any is impure.
pub(super) fn saving_after_rotation(site: &Site, degrees: &Degrees) -> Option<f32> {
    let mut selection = Selection::new(site, degrees);
    selection.walk(1);
    selection.originals.first()?;
    Some(
        selection
            .hoist
            .insts
            .iter()
            .map(|&inst| work(site.view, inst))
            .sum(),
    )
}

fn reads_vmctx(view: &View, load: Inst) -> bool {
    view.options.assume_vmctx_readable
        && Extent::of(view.func, load, |value| view.resolve(value))
            .zip(view.func.special_param(ArgumentPurpose::VMContext))
            .is_some_and(|(extent, vmctx)| extent.base == Base::Value(vmctx))
}

struct Selection<'a> {
    site: &'a Site<'a>,
    degrees: &'a Degrees,
    hoist: Hoist,
    /// What leaves the loop, hoisted or deleted.
    leaving: BTreeSet<Inst>,
    /// The hoisted instructions that are not pure.
    originals: Vec<Inst>,
    refused: Vec<(Inst, Reason)>,
    /// Whether the first iteration might have left the loop, trapped or hung by now.
    may_have_stopped: bool,
    /// Whether it might have done something that can be seen.
    may_have_acted: bool,
}

impl<'a> Selection<'a> {
    fn new(site: &'a Site<'a>, degrees: &'a Degrees) -> Self {
        Self {
            site,
            degrees,
            hoist: Hoist::default(),
            leaving: BTreeSet::new(),
            originals: Vec::new(),
            refused: Vec::new(),
            may_have_stopped: false,
            may_have_acted: false,
        }
    }

    fn walk(&mut self, first_step: usize) {
        let site = self.site;
        let mut furthest_target = 0;
        for (index, step) in site.body().steps().iter().enumerate().skip(first_step) {
            self.may_have_stopped |= step.child.is_some()
                || site
                    .view
                    .nest
                    .is_tangled(site.view.flow, site.lp, step.block);
            if step.child.is_none() {
                let may_be_skipped = furthest_target > index;
                for inst in site.staying(&[step.block]) {
                    self.visit(inst, may_be_skipped, step.frequency);
                }
            }
            self.may_have_stopped |= step.exits;
            furthest_target = step.next.iter().copied().fold(furthest_target, usize::max);
        }
    }

    fn visit(&mut self, inst: Inst, may_be_skipped: bool, frequency: f32) {
        let view = self.site.view;
        let effect = view.effect(inst);
        let is_invariant = effect != Effect::Branch
            && self.degrees.of_inst(inst).degree == Degree::INVARIANT
            && view
                .operands(inst)
                .all(|operand| self.is_available(operand));
        if is_invariant
            && (self.take_repeat(inst) || self.take(inst, effect, may_be_skipped, frequency))
        {
            self.leaving.insert(inst);
            return;
        }
        self.may_have_acted |= matches!(effect, Effect::Store | Effect::Barrier);
        self.may_have_stopped |= match effect {
            Effect::MayStop | Effect::Read(ReadSafety::Nowhere) | Effect::Barrier => true,
            Effect::Store => view.func.dfg.insts[inst]
                .memflags_trap_code(&view.func.dfg)
                .is_some(),
            Effect::Pure | Effect::Read(_) | Effect::Branch | Effect::Pinned => false,
        };
    }

    fn is_available(&self, value: Value) -> bool {
        let producer = self.site.view.producer(value);
        self.site.is_invariant(value) || producer.is_some_and(|inst| self.leaving.contains(&inst))
    }

    fn take_repeat(&mut self, inst: Inst) -> bool {
        let view = self.site.view;
        let same = |&original: &Inst| {
            let mut pairs = view.operands(inst).zip(view.operands(original));
            // Other plans of this round count on dead code staying dead.
            let is_live = || !view.effect(original).is_removable() || view.uses().is_live(original);
            view.same_operation(inst, original)
                && pairs.all(|(a, b)| a == b || (view.same_expression(a, b) && is_live()))
        };
        let original = self
            .originals
            .iter()
            .copied()
            .take(MAX_ORIGINALS)
            .find(same);
        let Some(original) = original else {
            return false;
        };
        let [results, originals] =
            [inst, original].map(|inst| view.func.dfg.inst_results(inst).iter().copied());
        self.hoist.repeats.push((inst, original));
        self.hoist.aliases.extend(results.zip(originals));
        true
    }

    fn take(&mut self, inst: Inst, effect: Effect, may_be_skipped: bool, frequency: f32) -> bool {
        let site = self.site;
        let is_certain = !may_be_skipped && !self.may_have_stopped;
        let is_safe = match effect {
            Effect::Pure | Effect::Read(ReadSafety::Anywhere) => true,
            Effect::Read(ReadSafety::InPlace) => is_certain || reads_vmctx(site.view, inst),
            _ => is_certain && !self.may_have_acted,
        };
        let is_load = site.view.func.dfg.insts[inst].opcode().can_load();
        let objection = if !is_safe {
            Some(Reason::WouldSpeculate)
        } else if frequency == 0.0 && (effect == Effect::Pure || !site.is_forced()) {
            Some(Reason::Cold)
        } else if site.is_forced() || effect == Effect::Pure {
            None
        } else if frequency < MIN_FREQUENCY {
            Some(Reason::Unprofitable)
        } else {
            (is_load && site.history.hoisted_loads + self.hoist.loads >= site.target.registers / 2)
                .then_some(Reason::RegisterPressure)
        };
        if let Some(reason) = objection {
            self.refused.push((inst, reason));
            return false;
        }
        self.hoist.insts.push(inst);
        self.hoist.loads += usize::from(is_load);
        if effect != Effect::Pure {
            self.originals.push(inst);
        }
        true
    }

    /// A repeat needs no place to be certain of, so it can go from anywhere in the loop.
    fn find_repeats_in_inner_loops(&mut self) {
        let (site, view, lp) = (self.site, self.site.view, self.site.lp);
        if self.originals.is_empty() {
            return;
        }
        for inst in site.staying(&site.blocks()[view.nest.own_blocks(lp).len()..]) {
            if self.degrees.of_inst(inst).degree == Degree::INVARIANT {
                self.take_repeat(inst);
            }
        }
        // A read that came too early to be hoisted may repeat one that was.
        let refused = core::mem::take(&mut self.refused);
        self.refused = refused
            .into_iter()
            .filter(|&(inst, _)| !self.take_repeat(inst))
            .collect();
    }
}
