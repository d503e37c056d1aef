//! Picks an invariant branch to take once, in front of the loop.

use crate::analysis::control::body::Step;
use crate::analysis::control::flow::Edge;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::same_destination;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{Edit, Unswitch};
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode};

const MAX_OUTCOMES: usize = 16;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let branch_of = |step: &Step| view.terminator(step.block);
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
    let mut change = Change::growing_by(copies * site.size_of(site.blocks()) + outcomes.len() + 1);
    decided
        .clone()
        .for_each(|step| change.drops_fork(step.frequency));
    // The comparison goes too, since Cranelift keeps it next to its branch.
    change.saves(Tally::OP, hottest.frequency);
    change.adds_on_entry(Tally::OP * 2.0);
    if hottest.frequency == 0.0 && !site.is_forced() {
        site.refuse(Transform::Unswitch, chunks, Reason::Cold);
        return None;
    }
    let unswitch = Unswitch {
        outcomes,
        branches: decided.map(|step| branch_of(step)).collect(),
    };
    Some(Proposal {
        chunks,
        copies: copies as u32,
        ..Proposal::new(Transform::Unswitch, Edit::Unswitch(unswitch), change)
    })
}

/// Whether `other` always takes the edge with the same index as `branch` does.
fn decides(site: &Site, branch: Inst, other: Inst) -> bool {
    let view = site.view;
    let is_brif = |inst: Inst| view.opcode(inst) == Opcode::Brif;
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
