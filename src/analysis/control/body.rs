//! One iteration of a loop as an acyclic graph of steps: which steps run, and how often.
//!
//! Exits are left out of the graph. What matters is whether an iteration that went on to the next
//! one ran a step, and such an iteration took no exit.

use crate::analysis::control::flow::{Edge, Flow};
use crate::analysis::control::nest::{Loop, Nest};
use crate::analysis::ir::work::{OutOfWork, Work};
use alloc::vec::Vec;
use core::iter::successors;
use cranelift_codegen::ir::{Block, Function};
use smallvec::SmallVec;

/// One of the loop's own blocks, or a whole child loop.
pub(crate) struct Step {
    /// The block, or the child's header.
    pub block: Block,
    pub child: Option<Loop>,
    /// Whether it can leave the loop.
    pub exits: bool,
    /// An estimate of the share of iterations that run it; 0 if it is cold.
    pub frequency: f32,
    /// The positions of the steps that can follow. The end of the iteration comes after the last.
    pub next: SmallVec<[usize; 2]>,
    /// The first step that every path from here runs.
    join: usize,
}

impl Step {
    pub fn forks(&self) -> bool {
        self.next.len() > 1
    }
}

pub(crate) struct Body {
    steps: Vec<Step>,
    /// False if an irreducible cycle runs through the steps, which then have no joins.
    acyclic: bool,
}

impl Body {
    pub fn compute(func: &Function, flow: &Flow, nest: &Nest, lp: Loop, work: &Work) -> Self {
        let blocks = nest.steps(lp);
        let position = |edge: &Edge| {
            let found = blocks.binary_search_by_key(&flow.rank(edge.to), |&block| flow.rank(block));
            found.ok().map(|position| {
                if position == 0 {
                    blocks.len()
                } else {
                    position
                }
            })
        };
        let steps = blocks.iter().map(|&block| {
            let child = nest.child_at(lp, block);
            let edges = child.map_or(flow.outgoing(block), |child| nest.exits(child));
            work.charge(edges.len());
            let next: SmallVec<_> = edges.iter().filter_map(position).collect();
            let exits = next.len() < edges.len();
            Step {
                block,
                child,
                exits,
                frequency: 0.0,
                next,
                join: blocks.len(),
            }
        });
        let mut body = Self {
            steps: steps.collect(),
            acyclic: !nest.has_tangle(lp),
        };
        body.estimate_frequencies(func);
        body.acyclic = body.acyclic && body.find_joins(work).is_ok();
        body
    }

    fn estimate_frequencies(&mut self, func: &Function) {
        let steps = &mut self.steps;
        let is_warm =
            |step: Option<&Step>| step.is_none_or(|step| !func.layout.is_cold(step.block));
        steps[0].frequency = if is_warm(steps.first()) { 1.0 } else { 0.0 };
        for index in 0..steps.len() {
            let mut warm = steps[index].next.clone();
            warm.retain(|next| is_warm(steps.get(*next)));
            let share = steps[index].frequency / warm.len() as f32;
            for next in warm.into_iter().filter(|&next| next > index) {
                if let Some(next) = steps.get_mut(next) {
                    next.frequency += share;
                }
            }
        }
    }

    /// Finds immediate post-dominators, which in an acyclic graph takes one backward sweep. It
    /// pays for [`controlled_by`](Self::controlled_by) too.
    fn find_joins(&mut self, work: &Work) -> Result<(), OutOfWork> {
        for index in (0..self.steps.len()).rev() {
            let meet = |mut a: usize, mut b: usize| {
                while a != b && work.spend(1).is_ok() {
                    (a, b) = (self.steps[a.min(b)].join, a.max(b));
                }
                a
            };
            if let Some(join) = self.steps[index].next.iter().copied().reduce(meet) {
                self.steps[index].join = join;
            }
            work.check()?;
            self.controlled_by(index).try_for_each(|_| work.spend(1))?;
        }
        Ok(())
    }

    pub fn is_acyclic(&self) -> bool {
        self.acyclic
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The position where the paths from a step meet again.
    pub fn join(&self, step: usize) -> Option<usize> {
        self.acyclic.then(|| self.steps[step].join)
    }

    /// The forks that decide, directly or not, whether one of the `wanted` steps runs.
    pub fn deciders(&self, wanted: impl Fn(&Step) -> bool) -> Vec<usize> {
        let mut matters: Vec<bool> = self.steps.iter().map(wanted).collect();
        let mut deciders = Vec::new();
        for index in (0..self.steps.len())
            .rev()
            .filter(|&at| self.steps[at].forks())
        {
            if !self.acyclic || self.controlled_by(index).any(|step| matters[step]) {
                matters[index] = true;
                deciders.push(index);
            }
        }
        deciders
    }

    /// The steps that are directly control dependent on a step of an acyclic body.
    pub fn controlled_by(&self, step: usize) -> impl Iterator<Item = usize> + '_ {
        let join = self.steps[step].join;
        self.steps[step].next.iter().flat_map(move |&next| {
            let chain = successors(Some(next), |&on| self.steps.get(on).map(|step| step.join));
            chain.take_while(move |&on| on != join)
        })
    }
}
