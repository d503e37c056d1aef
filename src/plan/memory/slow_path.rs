//! Finds a loop whose only barriers are in cold blocks, and what could leave it without them.

use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::degrees::Reads;
use crate::analysis::motion::polls;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::edits::{Edit, SlowPath};
use crate::plan::site::{POLL_GROWTH, Proposal, REPAIR_GROWTH, Site};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst};

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let (view, census) = (site.view, site.view.census(site.lp));
    let is_plain = view.nest.is_innermost(site.lp)
        && !view.nest.has_tangle(site.lp)
        && !view.func.layout.is_cold(site.header());
    if !is_plain || census.barrier.is_none() || census.warm_barrier.is_some() || !census.has_read {
        return None;
    }
    let has_barrier = |block: Block| {
        view.insts(block)
            .any(|inst| view.effect(inst) == Effect::Barrier)
    };
    let starts: Vec<Block> = site
        .blocks()
        .iter()
        .copied()
        .filter(|&block| has_barrier(block))
        .collect();
    let mut probe = site.probe(Reads::MustBeWritten);
    let mut polls = polls::deciding(view, site.lp, &mut probe, |block| starts.contains(&block));
    polls.retain(|&read| !view.is_readonly(read));

    let is_freed = |&inst: &Inst| match view.effect(inst) {
        Effect::Read(_) => {
            !polls.contains(&inst) && !view.is_readonly(inst) && probe.probe_operands(view, inst)
        }
        Effect::MayStop => {
            probe.probe_inst(view, inst) && !site.degrees().of_inst(inst).degree.settles()
        }
        _ => false,
    };
    let warm = site
        .body()
        .steps()
        .iter()
        .filter(|step| step.frequency > 0.0);
    let freed: Vec<Inst> = warm
        .flat_map(|step| view.insts(step.block))
        .filter(is_freed)
        .collect();
    if !freed
        .iter()
        .any(|&inst| matches!(view.effect(inst), Effect::Read(_)))
    {
        return None;
    }

    let tail = tail(site, &starts);
    let mut change =
        Change::growing_by(site.size_of(&tail) + 2 * POLL_GROWTH * polls.len() + REPAIR_GROWTH);
    freed
        .iter()
        .for_each(|&inst| site.drop_from(&mut change, inst));
    Some(Proposal {
        chunks: freed.into_iter().map(Chunk::Inst).collect(),
        ..Proposal::new(
            Transform::SlowPath,
            Edit::SlowPath(SlowPath {
                starts,
                tail,
                polls,
            }),
            change,
        )
    })
}

/// The blocks that an iteration may still run once it has reached one of `starts`.
fn tail(site: &Site, starts: &[Block]) -> Vec<Block> {
    let steps = site.body().steps();
    let mut reached = alloc::vec![false; steps.len() + 1];
    let mut tail = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        if reached[index] || starts.contains(&step.block) {
            step.next.iter().for_each(|&next| reached[next] = true);
            tail.push(step.block);
        }
    }
    tail
}
