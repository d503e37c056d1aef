//! Plans one round: at most one edit for each loop, and none for a loop around an edited one.

use crate::analysis::control::nest::{Loop, PerLoop};
use crate::analysis::ir::work::{OutOfWork, Work};
use crate::analysis::motion::polls;
use crate::analysis::view::View;
use crate::degree::Cause;
use crate::options::Transform;
use crate::plan::admit::admit;
use crate::plan::cost::Machine;
use crate::plan::edits::{Edit, LoopShape, Plan};
use crate::plan::history::{Budget, History, Move, Stage};
use crate::plan::motion::{guard, unsettled};
use crate::plan::screen;
use crate::plan::site::{Proposal, Scene, Scratch, Site};
use crate::plan::table;
use crate::reason::Reason;
use crate::report::{Outcome, Remark};
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Inst};
use smallvec::smallvec;

#[derive(Default)]
pub(crate) struct Planner {
    pub(super) scratch: Scratch,
    /// By loop header.
    histories: SecondaryMap<Block, History>,
    /// Whether an edit may have given inner loops parameters that the input's do not have.
    has_new_params: bool,
    /// Whether an edit has taken paths away, after which any loop may turn out to poll.
    has_lost_paths: bool,
}

/// A remark, with the depth of the copy that it is about.
pub(crate) type Note = (Remark, u32);

impl Planner {
    pub fn start_nest(&mut self) {
        self.histories.clear();
        self.has_new_params = false;
        self.has_lost_paths = false;
        self.scratch.current = None;
        self.scratch.apart.clear();
    }

    /// Makes a new block share the history of the block that it stands for.
    pub fn inherit(&mut self, new: Block, old: Block) {
        self.histories[new] = self.histories[old];
    }

    /// Keeps a loop that seldom runs from being edited again, but for its layout.
    pub fn retire(&mut self, header: Block) {
        self.histories[header].finished = Some(Stage::Tuning);
    }

    /// The polls that the edits have brought to light, and that must be kept from Cranelift.
    pub fn revealed_polls(&mut self, view: &View) -> Result<BTreeSet<Inst>, OutOfWork> {
        if !self.has_lost_paths {
            return Ok(BTreeSet::new());
        }
        // The edits may have used up the work, and cannot be kept unless this finishes.
        let allowance = Work::for_function(view.func).left();
        let mut left = allowance;
        let polls = view.work.on_account(&mut left, || self.exposed_polls(view));
        view.work.charge(allowance - left);
        polls
    }

    /// Returns the plans, inner loops first.
    pub fn plan_round(
        &mut self,
        view: &View,
        machine: Machine,
        stage: Stage,
        budget: &mut Budget,
        notes: &mut Vec<Note>,
    ) -> Vec<Plan> {
        let (mut planned, mut loses_paths) = (Vec::new(), false);
        let mut waiting: PerLoop<bool> = smallvec![false; view.nest.loops().len()];
        let mut polls: PerLoop<Option<Inst>> = smallvec![None; view.nest.loops().len()];
        // The deepest loops run most often, so they have the first claim on the budget.
        for lp in view.nest.deepest_first() {
            let header = view.nest.header(lp);
            let history = self.histories[header];
            // The input's own polls never get here.
            if self.has_lost_paths && stage != Stage::Layout && polls[lp.index()].is_none() {
                polls[lp.index()] = polls::find(view, lp, &mut self.scratch.degrees);
            }
            if !waiting[lp.index()] && history.finished < Some(stage) {
                let scene = Scene {
                    view,
                    machine,
                    budget,
                };
                let mut remarks = Vec::new();
                let proposal = match polls[lp.index()] {
                    Some(poll) => {
                        remarks.push(Remark::refusal(
                            header,
                            Transform::Hoist,
                            Reason::Varies(Cause::Polled(poll)),
                        ));
                        None
                    }
                    None => self.propose(scene, stage, lp, history, &mut remarks),
                };
                if proposal.is_none() || stage == Stage::Layout {
                    self.histories[header].finished = Some(stage);
                }
                notes.extend(
                    remarks
                        .into_iter()
                        .map(|remark| (remark, view.nest.depth(lp))),
                );
                if let Some((made, proposal)) = proposal {
                    // Layout touches no block of another loop.
                    waiting[lp.index()] = stage != Stage::Layout;
                    self.histories[header].record(made);
                    loses_paths |= matches!(
                        made,
                        Move::Unswitch | Move::Flatten | Move::Thread | Move::Prove
                    );
                    self.has_new_params |= matches!(made, Move::Guard | Move::Watch)
                        || (made == Move::Peel && view.nest.parent(lp).is_some());
                    if !proposal.edit.keeps_trip_count() {
                        self.histories[header].group = None;
                    }
                    if let Edit::Version(version) = &proposal.edit {
                        self.histories[header].group = Some(version.conditions.group);
                        self.scratch.apart.extend(
                            version
                                .apart
                                .iter()
                                .map(|&(access, store)| (header, access, store)),
                        );
                    }
                    budget.spent += proposal.change.growth;
                    planned.push((lp, self.plan(view, lp, proposal.edit)));
                }
            }
            if let Some(parent) = view.nest.parent(lp) {
                waiting[parent.index()] |= waiting[lp.index()];
                polls[parent.index()] = polls[parent.index()].or(polls[lp.index()]);
            }
        }
        if !planned.is_empty() {
            self.scratch.current = None;
        }
        self.has_lost_paths |= loses_paths;
        guard::widen_scopes(view, &mut self.scratch.degrees, &polls, &mut planned);
        planned.into_iter().map(|(_, plan)| plan).collect()
    }

    /// The first edit in the table that pays, and the remarks on it or on all that were refused.
    pub(super) fn propose(
        &mut self,
        scene: Scene,
        stage: Stage,
        lp: Loop,
        history: History,
        remarks: &mut Vec<Remark>,
    ) -> Option<(Move, Proposal)> {
        let view = scene.view;
        let header = view.nest.header(lp);
        let mut rows = table::rows(stage, history).peekable();
        if rows.peek().is_none() || !screen::applies(view, stage, lp) {
            return None;
        }
        let is_promising = view.work.check().is_ok()
            && screen::is_promising(scene, stage, lp, history, &mut self.scratch.degrees);
        if is_promising {
            view.work.charge(view.census(lp).size);
        }
        if view.work.check().is_err() {
            remarks.push(Remark::refusal(header, Transform::Hoist, Reason::WorkLimit));
            return None;
        } else if !is_promising && !view.options.explain {
            return None;
        }

        let work_left = view.work.left();
        let site = Site::new(scene, lp, history, &mut self.scratch);
        let found = rows.find_map(|row| Some((row.makes, admit(&site, (row.plan)(&site)?)?)));
        let estimate = found
            .as_ref()
            .filter(|(_, proposal)| !site.is_forced() && !proposal.is_paid_for)
            .map(|(_, proposal)| site.scales().estimate(&proposal.change));
        if matches!(found, Some((Move::Rotate, _))) && is_promising {
            self.histories[header].was_counted |= site.counted_exit().is_some();
        }
        site.explain();
        if found.is_none() && stage == Stage::Motion && view.options.explain {
            unsettled::explain(&site, self.has_new_params);
        }
        let is_finished = view.work.check().is_ok();
        if !is_promising {
            // Asking for reasons must change no decision.
            view.work.restore(work_left);
        }
        match found.filter(|_| is_promising) {
            _ if !is_finished => {
                remarks.push(Remark::refusal(header, Transform::Hoist, Reason::WorkLimit));
                None
            }
            None => {
                remarks.extend(site.take_refusals());
                None
            }
            Some((made, mut proposal)) => {
                // In other stages each row has another turn, and a last word.
                if stage == Stage::Tuning {
                    remarks.extend(site.take_refusals());
                }
                remarks.push(Remark {
                    header,
                    transform: proposal.transform,
                    chunks: core::mem::take(&mut proposal.chunks),
                    tests: core::mem::take(&mut proposal.tests),
                    outcome: Outcome::Applied {
                        copies: proposal.copies,
                    },
                    estimate,
                });
                Some((made, proposal))
            }
        }
    }

    /// `lp` is the loop that was last proposed for.
    fn plan(&self, view: &View, lp: Loop, edit: Edit) -> Plan {
        let invariants = match edit {
            Edit::Layout(_) => Vec::new(),
            _ => self.scratch.invariants.movable().to_vec(),
        };
        Plan {
            shape: LoopShape::of(view, lp),
            invariants,
            edit,
        }
    }
}
