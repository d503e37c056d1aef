//! Chooses the nests of a function that go on the bench.
//!
//! A nest without a call on its usual path goes whole, unless the screen rules it all out. A loop
//! with one takes long enough for its branches and counters not to matter, and is often most of a
//! large function. It goes only if something pays to leave it, and otherwise the loops inside it
//! are looked at.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::work::OutOfWork;
use crate::analysis::motion::polls;
use crate::analysis::view::View;
use crate::degree::{Cause, Chunk};
use crate::options::Transform;
use crate::plan::cost::Machine;
use crate::plan::history::{Budget, History, Stage};
use crate::plan::planner::Planner;
use crate::plan::screen;
use crate::plan::site::Scene;
use crate::reason::Reason;
use crate::report::Remark;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::cmp::Reverse;
use cranelift_codegen::ir::{Block, Inst};

pub(crate) struct Choice {
    /// Those with the deepest loops first.
    pub nests: Vec<Loop>,
    /// The loads that must be kept from Cranelift's alias analysis, if anything is edited.
    pub exposed_polls: BTreeSet<Inst>,
}

impl Planner {
    /// Also gives the reasons for the other nests.
    pub fn choose_nests(
        &mut self,
        view: &View,
        machine: Machine,
        budget: &Budget,
        remarks: &mut Vec<Remark>,
    ) -> Result<Choice, OutOfWork> {
        let nest = view.nest;
        self.start_nest();
        let mut polls = Polls::new(view);
        let scene = Scene {
            view,
            machine,
            budget,
        };
        let mut chosen = Vec::new();
        let mut loops = nest.loops();
        while let Some(lp) = loops.next() {
            let barrier = view.census(lp).warm_barrier.filter(|_| !view.options.force);
            let mut refusals = Vec::new();
            let is_wanted = match barrier {
                Some(_) => self
                    .propose(scene, Stage::Motion, lp, History::default(), &mut refusals)
                    .is_some(),
                None => self.is_promising(scene, lp),
            };
            let poll = is_wanted.then(|| polls.within(view, lp, self)).flatten();
            if is_wanted && view.census(lp).barrier.is_some() && view.work.check().is_err() {
                remarks.push(Remark::refusal(
                    nest.header(lp),
                    Transform::Hoist,
                    Reason::WorkLimit,
                ));
            } else if let Some(poll) = poll {
                let is_inside = nest.contains(lp, view.block_of(poll));
                remarks.push(Remark {
                    chunks: Vec::from_iter(is_inside.then_some(Chunk::Inst(poll))),
                    ..polled(nest.header(lp), poll)
                });
            } else if is_wanted {
                chosen.push(lp);
                nest.inner_loops(lp).for_each(|_| _ = loops.next());
            } else {
                remarks.append(&mut refusals);
                for stage in Stage::ALL
                    .into_iter()
                    .filter(|_| barrier.is_none() && view.options.explain)
                {
                    self.propose(scene, stage, lp, History::default(), remarks);
                }
                let tuning = barrier.filter(|_| nest.is_innermost(lp) && view.options.explain);
                remarks.extend(tuning.map(|barrier| Remark {
                    chunks: Vec::from([Chunk::Inst(barrier)]),
                    ..Remark::refusal(nest.header(lp), Transform::Unroll, Reason::SlowBody)
                }));
            }
        }
        let depth = |&lp: &Loop| {
            nest.inner_loops(lp)
                .map(|inner| nest.depth(inner))
                .fold(nest.depth(lp), u32::max)
        };
        chosen.sort_by_cached_key(|lp| Reverse(depth(lp)));
        let exposed_polls = match chosen.is_empty() {
            true => BTreeSet::new(),
            false => polls.exposed(view, self)?,
        };
        // Only such a read itself is kept from Cranelift, and not what an edit would make of it.
        chosen.retain(|&lp| {
            let mut reads = view
                .insts_of(nest.blocks(lp))
                .take_while(|_| !exposed_polls.is_empty());
            let poll = reads.find(|read| exposed_polls.contains(read));
            remarks.extend(poll.map(|poll| polled(nest.header(lp), poll)));
            poll.is_none()
        });
        Ok(Choice {
            nests: chosen,
            exposed_polls,
        })
    }

    /// [`Choice::exposed_polls`] by itself.
    pub fn exposed_polls(&mut self, view: &View) -> Result<BTreeSet<Inst>, OutOfWork> {
        Polls::new(view).exposed(view, self)
    }

    /// Whether any stage could gain anything in a loop, or in one inside it.
    fn is_promising(&mut self, scene: Scene, outermost: Loop) -> bool {
        let view = scene.view;
        let loops = view.nest.inner_loops(outermost).rev().chain([outermost]);
        let mut questions =
            loops.flat_map(|lp| Stage::ALL.into_iter().rev().map(move |stage| (stage, lp)));
        questions.any(|(stage, lp)| {
            view.work.spend(1).is_err()
                || (screen::applies(view, stage, lp)
                    && screen::is_promising(
                        scene,
                        stage,
                        lp,
                        History::default(),
                        &mut self.scratch.degrees,
                    ))
        })
    }
}

fn polled(header: Block, poll: Inst) -> Remark {
    Remark::refusal(
        header,
        Transform::Hoist,
        Reason::Varies(Cause::Polled(poll)),
    )
}

/// The polls that keep loops from being edited.
struct Polls {
    /// By the loop's index, once it has been asked: a read that it or a loop inside it polls.
    known: Vec<Option<Option<Inst>>>,
    tangled: BTreeSet<Inst>,
    /// The search has an allowance of its own, since nothing may be edited unless it finishes.
    work_left: usize,
}

impl Polls {
    fn new(view: &View) -> Self {
        let tangled = polls::in_tangles(view);
        let mut known = alloc::vec![None; view.nest.loops().len()];
        for &poll in &tangled {
            if let Some(lp) = view.nest.innermost(view.block_of(poll)) {
                known[lp.index()] = Some(Some(poll));
            }
        }
        Self {
            known,
            tangled,
            work_left: view.work.left(),
        }
    }

    /// The polls that nothing in their loops clobbers. Cranelift would forward an earlier access to
    /// one, if an edit anywhere made that dominate it or have the same address.
    fn exposed(mut self, view: &View, planner: &mut Planner) -> Result<BTreeSet<Inst>, OutOfWork> {
        let mut exposed = core::mem::take(&mut self.tangled);
        for lp in view.nest.loops().rev() {
            if !view.census(lp).has_fence && self.within(view, lp, planner).is_some() {
                let degrees = &mut planner.scratch.degrees;
                view.work.on_account(&mut self.work_left, || {
                    exposed.extend(polls::unclobbered(view, lp, degrees))
                });
            }
        }
        (self.work_left > 0).then_some(exposed).ok_or(OutOfWork)
    }

    fn within(&mut self, view: &View, lp: Loop, planner: &mut Planner) -> Option<Inst> {
        let mut pending = Vec::from([lp]);
        while let Some(&next) = pending.last().filter(|_| self.known[lp.index()].is_none()) {
            let children = view
                .nest
                .steps(next)
                .iter()
                .filter_map(|&step| view.nest.child_at(next, step));
            let unknown = pending.len();
            pending.extend(
                children
                    .clone()
                    .filter(|child| self.known[child.index()].is_none()),
            );
            if pending.len() == unknown {
                let inner = children
                    .filter_map(|child| self.known[child.index()])
                    .flatten()
                    .next();
                let find = || polls::find(view, next, &mut planner.scratch.degrees);
                self.known[next.index()] =
                    Some(inner.or_else(|| view.work.on_account(&mut self.work_left, find)));
                pending.pop();
            }
        }
        self.known[lp.index()].flatten()
    }
}
