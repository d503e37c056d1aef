//! Picks an invariant branch to take once, in front of the loop.

use super::cost::{GROWTH_PER_SAVING, MIN_SHARE_TO_COPY, work_of_iteration};
use super::edits::{Edit, Unswitch};
use super::site::{Proposal, Site};
use crate::analysis::body::Step;
use crate::analysis::effect::Effect;
use crate::analysis::flow::Edge;
use crate::analysis::inspect::{same_destination, terminator};
use crate::degree::Chunk;
use crate::options::Transform;
use crate::report::Reason;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode};

/// A predictable branch, with its test and the jump that ends one arm.
const BRANCH_WORK: f32 = 3.0;
/// Each one can double the number of loops.
const MAX_UNSWITCHES: u32 = 3;
const MAX_OUTCOMES: usize = 16;

pub(super) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let branch_of = |step: &Step| terminator(view.func, step.block);
    let is_invariant = |step: &&Step| {
        let branch = branch_of(step);
        view.effect(branch) == Effect::Branch
            && view
                .operands(branch)
                .all(|condition| site.is_invariant(condition))
    };
    let own_steps = site
        .body()
        .steps()
        .iter()
        .filter(|step| step.child.is_none());
    let steps: Vec<&Step> = own_steps
        .filter(|step| step.forks())
        .filter(is_invariant)
        .collect();
    let hottest = steps
        .iter()
        .copied()
        .reduce(|a, b| if b.frequency > a.frequency { b } else { a })?;

    let decided = steps
        .iter()
        .filter(|step| decides(site, branch_of(hottest), branch_of(step)));
    let chunks: Vec<_> = decided
        .clone()
        .map(|step| Chunk::Region(step.block))
        .collect();
    let Some(outcomes) = outcomes(site, hottest) else {
        site.refuse(Transform::Unswitch, chunks, Reason::OverBudget);
        return None;
    };
    let copies = outcomes.len() - 1;
    // Each loop also gets a preheader.
    let growth = copies * site.staying(site.blocks()).count() + outcomes.len() + 1;
    site.unless(Transform::Unswitch, &chunks, || {
        let saving = BRANCH_WORK * decided.clone().map(|step| step.frequency).sum::<f32>();
        if saving == 0.0 {
            Some(Reason::Cold)
        } else if saving < MIN_SHARE_TO_COPY * work_of_iteration(view, site.body())
            || growth as f32 > GROWTH_PER_SAVING * saving
            || site.history.unswitches >= MAX_UNSWITCHES
        {
            Some(Reason::Unprofitable)
        } else {
            site.screen
                .objection_to_restructuring(saving)
                .or_else(|| site.ends_within(2).then_some(Reason::ShortLoop))
        }
    })?;
    let unswitch = Unswitch {
        outcomes,
        branches: decided.map(|step| branch_of(step)).collect(),
    };
    Some(Proposal {
        chunks,
        copies: copies as u32,
        ..Proposal::new(Transform::Unswitch, Edit::Unswitch(unswitch), growth)
    })
}

/// Whether `other` always takes the edge with the same index as `branch` does.
fn decides(site: &Site, branch: Inst, other: Inst) -> bool {
    let view = site.view;
    let is_brif = |inst: Inst| view.func.dfg.insts[inst].opcode() == Opcode::Brif;
    branch == other
        || (is_brif(branch)
            && is_brif(other)
            && view
                .operands(branch)
                .zip(view.operands(other))
                .all(|(a, b)| view.same_expression(a, b)))
}

fn outcomes(site: &Site, step: &Step) -> Option<Vec<Vec<Edge>>> {
    let func = site.view.func;
    let edges = site.view.flow.outgoing(step.block);
    // The two edges of a `brif` stay apart, as other branches may tell them apart.
    let may_merge = func.dfg.insts[edges[0].branch].opcode() != Opcode::Brif;
    let mut outcomes: Vec<Vec<Edge>> = Vec::new();
    for &edge in edges {
        let same = |outcome: &Vec<Edge>| {
            may_merge && same_destination(func, outcome[0].call(func), edge.call(func))
        };
        match outcomes.iter().position(same) {
            Some(known) => outcomes[known].push(edge),
            None if outcomes.len() == MAX_OUTCOMES => return None,
            None => outcomes.push(alloc::vec![edge]),
        }
    }
    Some(outcomes)
}
