//! Finds out whether a loop's iterations can run side by side, and under which facts.

use crate::analysis::facts::ledger::Ledger;
use crate::analysis::facts::paces::Linear;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::{Place, content_type};
use crate::analysis::memory::area::are_in_different_areas;
use crate::analysis::safety::speculation::Role;
use crate::analysis::vectors::lanes::translate;
use crate::analysis::vectors::needs::{Body, Obstacle};
use crate::analysis::vectors::program::{Program, VECTOR_BITS};
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::verdict::FEWEST_FAST_TRIPS;
use crate::plan::cost::{Change, lanes};
use crate::plan::edits::{Address, Edit, VectorLoop};
use crate::plan::facts::Check;
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::RangeInclusive;
use cranelift_codegen::ir::{Endianness, Inst, Opcode};

/// Each pair of accesses may need a test.
const MAX_ACCESSES: usize = 48;

/// Whether a quick look finds nothing in the way, other than branches and checks.
pub(crate) fn is_conceivable(site: &Site) -> bool {
    let (view, census) = (site.view, site.view.census(site.lp));
    let is_plain = census.barrier.is_none() && faulting(site).is_none();
    let mut params = view.params(site.header());
    site.machine.vectors.is_some()
        && site.may_use(Transform::Vectorize)
        && is_plain
        && params.all(|(_, param)| view.type_of(param).is_int())
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    site.view.nest.is_innermost(site.lp).then_some(())?;
    if faulting(site).is_some() {
        site.explain_later(explain_faults);
        return None;
    }
    propose(site)
        .map_err(|obstacle| refuse(site, obstacle))
        .ok()
}

/// An access that may trap, unless the embedder allows for that.
fn faulting(site: &Site) -> Option<Inst> {
    let faulting = site.view.census(site.lp).faulting;
    faulting.filter(|_| !site.view.options.assume_faults_are_final)
}

fn refuse(site: &Site, (reason, culprit): Obstacle) {
    site.refuse(Transform::Vectorize, culprit.map(Chunk::Inst), reason);
}

/// The reason is the option's only if nothing else is in the way.
fn explain_faults(site: &Site) {
    match propose(site) {
        Err(obstacle) => refuse(site, obstacle),
        Ok(proposal) if site.judge(Transform::Vectorize, &[], &proposal.change) => {
            refuse(site, (Reason::MayFault, faulting(site)))
        }
        Ok(_) => {}
    }
}

/// An access whose address moves on by its own size, or stays put.
struct Stream {
    inst: Inst,
    start: Linear,
    size: i128,
    step: i128,
    is_store: bool,
}

fn propose(site: &Site) -> Result<Proposal, Obstacle> {
    let view = site.view;
    let unit = site.machine.vectors.ok_or((Reason::NoLanes, None))?;
    if let Some(fork) = site.body().steps().iter().find(|step| step.forks()) {
        return Err((Reason::Branches, view.func.layout.last_inst(fork.block)));
    }
    // Such an invariant stays in the body, where its operands would be narrower than any lane.
    if let Some(&cold) = site.invariants.cold().first() {
        return Err((Reason::Cold, Some(cold)));
    }
    let mut ledger = site.ledger().ok_or((site.why_uncounted(), None))?;
    let (body, streams) = survey(site, &mut ledger)?;
    let program = translate(view, site.induction(), &body)?;
    let (group, tally) = lanes::best_group(&program, unit, site.machine)
        .map_err(|culprit| (Reason::NoLanes, culprit))?;
    for (position, first) in streams.iter().enumerate() {
        for second in &streams[position + 1..] {
            keep_order(site, &mut ledger, [first, second], group.into())
                .ok_or((Reason::Dependence, Some(second.inst)))?;
        }
    }
    let addresses = streams.iter().map(|stream| {
        Ok((
            stream.inst,
            address_of(site, stream).ok_or((Reason::Speculation, Some(stream.inst)))?,
        ))
    });
    let addresses: BTreeMap<Inst, Address> = addresses.collect::<Result<_, Obstacle>>()?;
    let (mut conditions, tests) = ledger
        .close(group.max(FEWEST_FAST_TRIPS), group)
        .ok_or((site.why_uncounted(), None))?;

    conditions.spares_one = streams
        .iter()
        .any(|stream| stream.is_store && stream.step == 0);

    let vector = VectorLoop {
        conditions,
        program,
        addresses,
        is_descending: streams.iter().any(|stream| stream.step < 0),
        counters: site.counters(),
    };
    let mut change = Change::growing_by(tally.ops as usize / 2);
    change.grows_by_at_most(growth(&vector));
    change.replaces_body(tally * (1.0 / group as f32));
    change.tests(&vector.conditions);
    if vector.program.only_raises_to_power() {
        change.only_raises_to_power();
    }
    change.adds_on_entry(lanes::setup(&vector.program, group));
    unroll::prospect(site).inspect(|unrolling| change.competes_with(unrolling));
    Ok(Proposal {
        tests,
        copies: group,
        ..Proposal::new(
            Transform::Vectorize,
            Edit::Vectorize(Box::new(vector)),
            change,
        )
    })
}

/// Turns the loop's checks into facts, and sorts what remains.
fn survey(site: &Site, ledger: &mut Ledger) -> Result<(Body, Vec<Stream>), Obstacle> {
    let view = site.view;
    let (mut body, mut streams) = (Body::default(), Vec::<Stream>::new());
    for inst in site
        .staying(site.blocks())
        .filter(|&inst| view.opcode(inst) != Opcode::Jump)
    {
        let blame = |reason| (reason, Some(inst));
        match view.effect(inst) {
            Effect::Pure if !view.opcode(inst).can_load() => body.insts.push(inst),
            Effect::Read(_) | Effect::Store if view.address(inst).is_some() => {
                let stream = stream(site, ledger, inst).map_err(blame)?;
                let trap_code = |inst: Inst| view.data(inst).memflags_trap_code(&view.func.dfg);
                let traps_otherwise = |other: &Stream| {
                    trap_code(inst)
                        .zip(trap_code(other.inst))
                        .is_some_and(|(a, b)| a != b)
                };
                if streams.len() == MAX_ACCESSES
                    || streams.iter().any(|other| other.step * stream.step < 0)
                {
                    return Err(blame(Reason::NotConsecutive));
                } else if streams.iter().any(traps_otherwise) {
                    return Err(blame(Reason::WouldSpeculate));
                }
                match (stream.step, stream.is_store) {
                    // The scalar loop makes the last of these stores, in an iteration spared for it.
                    (0, true) if view.may_stop(inst) => return Err(blame(Reason::Dependence)),
                    (0, true) => {}
                    (step, _) => {
                        body.insts.push(inst);
                        body.fixed_loads.extend((step == 0).then_some(inst));
                    }
                }
                streams.push(stream);
            }
            Effect::Branch | Effect::MayStop => {
                let reason = if view.effect(inst) == Effect::Branch {
                    Reason::Branches
                } else {
                    Reason::NoLanes
                };
                let check = Check::at(site, inst).ok_or(blame(reason))?;
                ledger
                    .require(inst, &check.claims, check.ends_loop)
                    .ok_or(blame(reason))?;
                body.insts
                    .extend(view.func.dfg.has_results(inst).then_some(inst));
            }
            _ => return Err(blame(Reason::NoLanes)),
        }
    }
    let (latch, counters) = (
        view.nest
            .back_edges(view.flow, site.lp)
            .next()
            .ok_or((Reason::UnknownTripCount, None))?,
        site.counters(),
    );
    for (position, param) in view
        .params(site.header())
        .filter(|&(_, param)| view.uses().is_used(param))
    {
        if counters.iter().all(|&(counter, _)| counter != param) {
            body.recurrences.push((
                param,
                view.argument(latch, position)
                    .ok_or((Reason::Dependence, None))?,
            ));
        }
    }
    Ok((body, streams))
}

fn stream(site: &Site, ledger: &mut Ledger, inst: Inst) -> Result<Stream, Reason> {
    let view = site.view;
    let is_big_endian = view
        .data(inst)
        .memflags_data(&view.func.dfg)
        .is_some_and(|flags| flags.explicit_endianness() == Some(Endianness::Big));
    content_type(view.func, inst)
        .filter(|ty| ty.bits() < VECTOR_BITS && !is_big_endian)
        .ok_or(Reason::NoLanes)?;
    let Place { start, size } =
        Place::of(view, &site.induction().formulas, inst).ok_or(Reason::NoLanes)?;
    let start = ledger.paces.of(&start).ok_or(Reason::NotConsecutive)?;
    let step = start
        .step
        .as_constant()
        .filter(|step| [0, size].contains(&step.abs()))
        .ok_or(Reason::NotConsecutive)?;
    ledger.rely_on(&start).ok_or(Reason::MayWrap)?;
    Ok(Stream {
        inst,
        start,
        size,
        step,
        is_store: view.effect(inst) == Effect::Store,
    })
}

/// A group makes all of its first accesses before any of its second ones. This asks that no second
/// one overlap a first one that the original makes later.
fn keep_order(
    site: &Site,
    ledger: &mut Ledger,
    [first, second]: [&Stream; 2],
    group: i128,
) -> Option<()> {
    let view = site.view;
    let is_rewritten = first.is_store && second.is_store && first.step * second.step == 0;
    if !(first.is_store || second.is_store)
        || is_rewritten
        || are_in_different_areas(view, view.slots(), [first.inst, second.inst])
    {
        return Some(());
    }
    let bytes = |stream: &Stream| -> RangeInclusive<i128> {
        let travel = (group - 1) * stream.step;
        travel.min(0)..=travel.max(0) + stream.size - 1
    };
    let avoided = match first.step {
        step if step != second.step || step == 0 => {
            bytes(first).start() - bytes(second).end()..=bytes(first).end() - bytes(second).start()
        }
        step if step > 0 => 1..=group * step - 1,
        step => group * step + 1..=-1,
    };
    let pair = if second.is_store {
        (first.inst, second.inst)
    } else {
        (second.inst, first.inst)
    };
    ledger.keep_apart(pair, &second.start.minus(&first.start)?, avoided)
}

fn address_of(site: &Site, stream: &Stream) -> Option<Address> {
    let view = site.view;
    let address = view.resolve(view.address(stream.inst)?);
    if !view.may_stop(stream.inst) || view.role(address) == Role::Free {
        return Some(Address::Stepped(stream.start.clone()));
    }
    view.recipe([address], |value| site.is_known_on_entry(value))
        .map(Address::Recomputed)
}

fn growth(vector: &VectorLoop) -> usize {
    const FIXED: usize = 16;
    let Program {
        nodes,
        reductions,
        narrowest,
        counters,
    } = &vector.program;
    let group = vector.conditions.group;
    let of_address = |address: &Address| match address {
        Address::Stepped(start) => start.formula.size() + 5,
        Address::Recomputed(recipe) => recipe.len() + 3 * vector.counters.len() + 5,
    };
    let of_nodes: usize = nodes.iter().map(|node| node.size(group)).sum();
    let of_counters: usize = vector
        .counters
        .iter()
        .map(|(_, step)| step.size() + 3)
        .sum();
    FIXED
        + counters
            .iter()
            .map(|(formula, step)| formula.size() + step.size())
            .sum::<usize>()
        + of_nodes
        + of_counters
        + vector.addresses.values().map(of_address).sum::<usize>()
        + reductions.len() * (2 * (VECTOR_BITS / narrowest) as usize + 1)
}
