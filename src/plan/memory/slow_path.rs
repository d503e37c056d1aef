//! Finds a loop whose only barriers are in cold blocks, and what could leave it without them.

use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::degrees::Reads;
use crate::analysis::motion::polls;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::edits::{Edit, SlowPath};
use crate::plan::site::{POLL_GROWTH, Proposal, REPAIR_GROWTH, Site};
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Value, ValueDef};

/// A cast on entry, one after the call, and one back.
const FLOAT_GROWTH: usize = 3;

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
    let starts: BTreeSet<Block> = site
        .blocks()
        .iter()
        .copied()
        .filter(|&block| has_barrier(block))
        .collect();
    let mut probe = site.probe(Reads::MustBeWritten);
    let mut polls = polls::deciding(view, site.lp, &mut probe, |block| starts.contains(&block));
    polls.retain(|&read| !view.is_readonly(read));

    let is_poll: BTreeSet<Inst> = polls.iter().copied().collect();
    let is_freed = |&inst: &Inst| match view.effect(inst) {
        Effect::Read(_) => {
            !is_poll.contains(&inst) && !view.is_readonly(inst) && probe.probe_operands(view, inst)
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
    let warm = warm.flat_map(|step| view.insts(step.block));
    let freed: Vec<Inst> = warm.clone().filter(is_freed).collect();
    if !freed
        .iter()
        .any(|&inst| matches!(view.effect(inst), Effect::Read(_)))
    {
        return None;
    }

    let tail = tail(site, &starts);
    let (floats, float_users) = floats_from_outside(site, warm);
    let params = view.func.dfg.block_params(site.header()).iter();
    let carried = params.filter(|&&param| SlowPath::bits_of(view.type_of(param)).is_some());
    let mut change = Change::growing_by(
        site.size_of(&tail)
            + 2 * POLL_GROWTH * polls.len()
            + FLOAT_GROWTH * (floats.len() + carried.count())
            + REPAIR_GROWTH,
    );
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
                floats,
                float_users,
            }),
            change,
        )
    })
}

/// The floats from outside the loop that its varying instructions read, and those instructions.
/// What settles keeps its operands, and so does a store, whose value Cranelift may forward. Then it
/// can still move such code out of the whole nest.
fn floats_from_outside(site: &Site, insts: impl Iterator<Item = Inst>) -> (Vec<Value>, Vec<Inst>) {
    let view = site.view;
    let is_held = |&value: &Value| {
        SlowPath::bits_of(view.type_of(value)).is_some()
            && !view.is_defined_in(site.lp, value)
            && !matches!(view.definition(value), ValueDef::Result(inst, _) if view.is_constant(inst))
    };
    let (mut floats, mut users) = (Vec::new(), Vec::new());
    let stays = |&inst: &Inst| {
        view.effect(inst) != Effect::Store && !site.degrees().of_inst(inst).degree.settles()
    };
    for inst in insts.filter(stays) {
        let known = floats.len();
        floats.extend(view.operands(inst).filter(is_held));
        if floats.len() > known {
            users.push(inst);
        }
    }
    floats.sort_unstable();
    floats.dedup();
    (floats, users)
}

/// The blocks that an iteration may still run once it has reached one of `starts`.
fn tail(site: &Site, starts: &BTreeSet<Block>) -> Vec<Block> {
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
