//! Finds the small branch regions that only choose values.

use crate::analysis::control::body::Step;
use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::{Place, read_alike};
use crate::analysis::safety::speculation::Role;
use crate::analysis::view::View;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::prices::price;
use crate::plan::cost::{Change, longest_recurrence};
use crate::plan::edits::{Choice, Edit};
use crate::plan::site::{Proposal, Site};
use crate::plan::vectors::vectorize;
use crate::reason::Reason;
use alloc::vec::Vec;
use core::iter::successors;
use cranelift_codegen::ir::{Block, Inst, Opcode, Type, Value};

const MAX_BLOCKS: usize = 16;
const MAX_INSTS: usize = 32;
/// A load in an arm is compared with this many instructions in front of the branch.
const MAX_LOOK_BACK: usize = 48;

/// Whether a branch that stays in the loop leads only to joins, and to blocks without a call or a
/// store that may trap.
pub(crate) fn is_conceivable(view: &View, lp: Loop) -> bool {
    let may_run_early = |inst| match view.effect(inst) {
        Effect::Pure | Effect::Branch | Effect::Read(_) => true,
        effect => effect == Effect::Store && !view.may_stop(inst),
    };
    let is_arm_or_join = |edge: &Edge| {
        view.nest.contains(lp, edge.to)
            && (view.flow.incoming(edge.to).len() > 1 || view.insts(edge.to).all(may_run_early))
    };
    let mut ways_on = view
        .nest
        .own_blocks(lp)
        .iter()
        .map(|&block| view.flow.outgoing(block));
    ways_on.any(|edges| edges.len() == 2 && edges.iter().all(is_arm_or_join))
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    if !view.nest.is_innermost(site.lp)
        || site.blocks().len() < 2
        || !is_conceivable(view, site.lp)
        || !site.body().is_acyclic()
    {
        return None;
    }
    let (mut choices, mut whole) = (Vec::<Choice>::new(), Change::growing_by(1));
    let (formulas, mut next_free) = (Formulas::within(site.lp), 0);
    for (index, step) in site
        .body()
        .steps()
        .iter()
        .enumerate()
        .filter(|(_, step)| step.forks())
    {
        let Some((choice, last)) = (index >= next_free)
            .then(|| region(site, &formulas, index))
            .flatten()
        else {
            continue;
        };
        view.work.check().ok()?;
        let name = [Chunk::Region(step.block)];
        // A guard must come out of `select_spectre_guard` itself, and its test with it.
        let confines = view.guards().is_some()
            && view
                .params(choice.join)
                .any(|(_, param)| view.role(param) != Role::Free);
        if confines {
            site.refuse(Transform::IfConvert, name, Reason::Speculation);
        } else if site.try_adding(
            Transform::IfConvert,
            &name,
            &mut whole,
            change(site, step, &choice),
        ) {
            next_free = last + 1;
            choices.push(choice);
        }
    }
    let chunks: Vec<Chunk> = choices
        .iter()
        .map(|choice| Chunk::Region(choice.blocks[0]))
        .collect();
    (!chunks.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(Transform::IfConvert, Edit::IfConvert(choices), whole)
    })
}

/// The region from one fork to its join if all of it may run early, and the position of its last step.
fn region(site: &Site, formulas: &Formulas, fork: usize) -> Option<(Choice, usize)> {
    let (view, steps) = (site.view, site.body().steps());
    let end = site.body().join(fork)?;
    let mut positions = Vec::from([fork]);
    for position in (fork..end).take(4 * MAX_BLOCKS) {
        let step = &steps[position];
        if positions.contains(&position) {
            let is_plain = matches!(
                view.opcode(view.terminator(step.block)),
                Opcode::Brif | Opcode::Jump
            );
            (is_plain && !step.exits && !view.func.layout.is_cold(step.block)).then_some(())?;
            positions.extend(step.next.iter().filter(|&&next| next != end));
        }
    }
    positions.sort_unstable();
    positions.dedup();
    let last = *positions
        .last()
        .filter(|&&last| positions.len() <= MAX_BLOCKS && last < fork + 4 * MAX_BLOCKS)?;
    let blocks: Vec<Block> = positions
        .iter()
        .map(|&position| steps[position].block)
        .collect();
    let join = steps.get(end).map_or(site.header(), |step| step.block);
    let arms = &blocks[1..];
    let has_one_entry = arms
        .iter()
        .flat_map(|&arm| view.flow.incoming(arm))
        .all(|edge| blocks.contains(&edge.from));
    let mut chosen = arms
        .iter()
        .chain([&join])
        .flat_map(|&block| view.params(block));
    (has_one_entry
        && site.size_of(arms) <= MAX_INSTS
        && chosen.all(|(_, param)| can_select(view.type_of(param))))
    .then_some(())?;

    let mut choice = Choice {
        blocks: blocks.clone(),
        join,
        repeats: Vec::new(),
        stores: Vec::new(),
    };
    for inst in site.staying(arms) {
        let follows_store = choice
            .stores
            .last()
            .is_some_and(|&store| view.block_of(store) == view.block_of(inst));
        match view.effect(inst) {
            Effect::Pure | Effect::Branch => {}
            Effect::Read(_) if !follows_store => choice
                .repeats
                .push((inst, earlier_load(site, formulas, blocks[0], inst)?)),
            Effect::Store if !follows_store && !view.may_stop(inst) => choice.stores.push(inst),
            _ => return None,
        }
    }
    (choice.stores.is_empty() || stores_once_on_each_path(site, formulas, &choice))
        .then_some((choice, last))
}

/// Cranelift makes wide minima of `i128` selects, which it cannot compile.
fn can_select(ty: Type) -> bool {
    ty.bits() <= 64 && !ty.is_vector() && !ty.is_dynamic_vector()
}

fn same_access(site: &Site, formulas: &Formulas, a: Inst, b: Inst) -> bool {
    let view = site.view;
    let kind = |inst| (view.opcode(inst), view.func.dfg.ctrl_typevar(inst));
    kind(a) == kind(b)
        && read_alike(view.func, a, b)
        && Place::of(view, formulas, a) == Place::of(view, formulas, b)
}

/// A load of the same that has just run in front of the branch, with no write since.
fn earlier_load(site: &Site, formulas: &Formulas, fork: Block, load: Inst) -> Option<Inst> {
    let view = site.view;
    let blocks = successors(Some(fork), |&block| match view.flow.incoming(block) {
        [only] if block != site.header() => Some(only.from),
        _ => None,
    });
    let earlier = blocks
        .flat_map(|block| view.insts(block).rev())
        .take(MAX_LOOK_BACK);
    let unwritten =
        earlier.take_while(|&inst| !matches!(view.effect(inst), Effect::Store | Effect::Barrier));
    unwritten
        .filter(|&inst| matches!(view.effect(inst), Effect::Read(_)))
        .find(|&inst| same_access(site, formulas, inst, load))
}

/// Whether the stores are alike, and are in exactly the blocks that lead to the join.
fn stores_once_on_each_path(site: &Site, formulas: &Formulas, choice: &Choice) -> bool {
    let (view, first) = (site.view, choice.stores[0]);
    let flags = |inst: Inst| view.data(inst).memflags();
    let are_alike = choice
        .stores
        .iter()
        .all(|&store| same_access(site, formulas, store, first) && flags(store) == flags(first));
    // Whether a path has stored, at the end of each block.
    let mut has_stored = Vec::new();
    for &block in &choice.blocks {
        let sources = view
            .flow
            .incoming(block)
            .iter()
            .filter(|_| block != choice.blocks[0]);
        let mut earlier = sources.filter_map(|edge| {
            has_stored
                .iter()
                .find(|&&(from, _)| from == edge.from)
                .map(|&(_, stored)| stored)
        });
        let before = earlier.next().unwrap_or(false);
        let stores = choice
            .stores
            .iter()
            .any(|&store| view.block_of(store) == block);
        let outgoing = view.flow.outgoing(block);
        let reads = || view.insts(block).any(|inst| view.opcode(inst).can_load());
        let is_right = earlier.all(|other| other == before)
            && !(before && (stores || reads()))
            && (before || stores || outgoing.iter().all(|edge| edge.to != choice.join));
        if !is_right {
            return false;
        }
        has_stored.push((block, before || stores));
    }
    are_alike && can_select(view.func.dfg.ctrl_typevar(first))
}

fn change(site: &Site, fork: &Step, choice: &Choice) -> Change {
    let view = site.view;
    let forks = choice
        .blocks
        .iter()
        .filter(|&&block| view.flow.outgoing(block).len() > 1);
    let conditions: Vec<Value> = forks
        .clone()
        .flat_map(|&block| view.operands(view.terminator(block)))
        .collect();
    let joins = choice.blocks[1..].iter().chain([&choice.join]);
    let mut chosen: Vec<Type> = joins
        .flat_map(|&block| {
            view.params(block)
                .filter(move |&(position, _)| differs(site, choice, block, position))
        })
        .map(|(_, param)| view.type_of(param))
        .collect();
    chosen.extend(
        choice
            .stores
            .first()
            .map(|&store| view.func.dfg.ctrl_typevar(store)),
    );

    let mut change = Change::growing_by(conditions.len() * (chosen.len() + 1));
    for (&block, &condition) in forks.zip(&conditions) {
        change.drops_fork(site.frequency(block));
        // A processor learns the pattern of a branch on counters.
        let is_regular =
            |value| site.is_invariant(value) || site.induction().counters().contains_key(&value);
        if view.recipe([condition], is_regular).is_none() {
            change.drops_guess(site.frequency(block));
        }
    }
    for inst in site
        .staying(&choice.blocks[1..])
        .filter(|&inst| view.effect(inst) == Effect::Pure)
    {
        change.adds(
            price(view, inst),
            fork.frequency - site.frequency(view.block_of(inst)),
        );
    }
    choice
        .repeats
        .iter()
        .for_each(|&(load, _)| site.drop_from(&mut change, load));
    let may_vectorize = vectorize::is_conceivable(site);
    for ty in chosen {
        change.selects(
            site.machine,
            ty,
            conditions.len() as f32 * fork.frequency,
            may_vectorize,
        );
    }
    change.lengthens_chain_to(longest_recurrence(
        view,
        site.lp,
        &mut site.chains.borrow_mut(),
        |join| (join == choice.join).then_some(&conditions[..]),
    ));
    change
}

/// Whether the region's edges into a block pass different values to one of its parameters.
fn differs(site: &Site, choice: &Choice, block: Block, position: usize) -> bool {
    let edges = site
        .view
        .flow
        .incoming(block)
        .iter()
        .filter(|edge| choice.blocks.contains(&edge.from));
    let mut args = edges.map(|&edge| site.view.argument(edge, position));
    args.next()
        .is_some_and(|first| args.any(|arg| arg != first))
}
