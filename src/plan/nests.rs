//! Chooses the nests of a function that go on the bench.
//!
//! A nest without a call on its usual path goes whole, unless the screen rules it all out. A loop with one takes long enough
//! for its branches and counters not to matter, and is often most of a large function. It goes only
//! if something pays to leave it, and otherwise the loops inside it are looked at.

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
use alloc::vec::Vec;
use core::cmp::Reverse;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Inst};

impl Planner {
    /// The nests to work on, those with the deepest loops first, and the reasons for the others.
    pub fn choose_nests(
        &mut self,
        view: &View,
        machine: Machine,
        budget: &Budget,
        remarks: &mut Vec<Remark>,
    ) -> Result<Vec<Loop>, OutOfWork> {
        let nest = view.nest;
        self.start_nest();
        let mut polls = Polls::of_tight_loops(view, self);
        view.work.check()?;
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
            let poll = is_wanted.then(|| polls.held_by(view, lp, self)).flatten();
            if is_wanted && view.census(lp).barrier.is_some() && view.work.check().is_err() {
                remarks.push(Remark::refusal(
                    nest.header(lp),
                    Transform::Hoist,
                    Reason::WorkLimit,
                ));
            } else if let Some(poll) = poll {
                remarks.push(Remark {
                    chunks: Vec::from_iter(
                        view.func
                            .layout
                            .inst_block(poll)
                            .filter(|&block| nest.contains(lp, block))
                            .map(|_| Chunk::Inst(poll)),
                    ),
                    ..Remark::refusal(
                        nest.header(lp),
                        Transform::Hoist,
                        Reason::Varies(Cause::Polled(poll)),
                    )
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
        Ok(chosen)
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

/// The polls that keep loops from being edited.
struct Polls {
    /// By the loop's index, once it has been asked: a read that it or a loop inside it polls.
    known: Vec<Option<Option<Inst>>>,
    /// A poll that nothing in its loop clobbers, and the blocks from which such a one is reached.
    unclobbered: Option<(Inst, EntitySet<Block>)>,
}

impl Polls {
    /// Cranelift would forward an earlier load to such a poll, if an edit made one dominate it.
    fn of_tight_loops(view: &View, planner: &mut Planner) -> Self {
        let mut this = Self {
            known: alloc::vec![None; view.nest.loops().len()],
            unclobbered: None,
        };
        let mut pending = Vec::new();
        for lp in view
            .nest
            .loops()
            .rev()
            .filter(|&lp| view.census(lp).barrier.is_none())
        {
            if let Some(poll) = this.within(view, lp, planner) {
                this.unclobbered
                    .get_or_insert_with(|| (poll, EntitySet::new()));
                pending.push(view.nest.header(lp));
            }
        }
        while let Some((block, (_, reaches))) = pending.pop().zip(this.unclobbered.as_mut()) {
            if reaches.insert(block) {
                pending.extend(view.flow.incoming(block).iter().map(|edge| edge.from));
            }
        }
        this
    }

    fn held_by(&mut self, view: &View, lp: Loop, planner: &mut Planner) -> Option<Inst> {
        self.within(view, lp, planner).or_else(|| {
            let (poll, reaches) = self.unclobbered.as_ref()?;
            (view.census(lp).has_read && reaches.contains(view.nest.header(lp))).then_some(*poll)
        })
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
                self.known[next.index()] =
                    Some(inner.or_else(|| polls::find(view, next, &mut planner.scratch.degrees)));
                pending.pop();
            }
        }
        self.known[lp.index()].flatten()
    }
}
