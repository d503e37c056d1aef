//! Picks the derived induction variables that are cheaper to step than to recompute.
//!
//! Variables that differ only by a constant form a family, which needs one header parameter. That
//! costs an addition and a register, so it pays only for arithmetic that an address cannot absorb.

use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::safety::speculation::Role;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::Change;
use crate::plan::cost::prices::{Tally, price};
use crate::plan::edits::{Carrier, Edit, Family, Progression};
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode, Value};

const MAX_FAMILIES: usize = 64;

/// An induction variable of the first iteration on.
struct Variable {
    start: Poly,
    step: Poly,
    /// The header parameters in its formula.
    counters: Vec<Value>,
    /// Its share of the instructions that would die with it.
    work: Tally,
    usage: Usage,
}

/// What reads a variable in the loop, besides other induction variables.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Usage {
    None,
    Address,
    Other,
}

type Variables = BTreeMap<Value, Variable>;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let induction = site.tunable_induction()?;
    let view = site.view;
    may_have_families(induction).then_some(())?;
    let mut variables = variables(site, induction);
    find_usage(site, &mut variables);
    let groups = groups(&variables, induction);
    if groups.is_empty() {
        return None;
    }
    share_work(site, &mut variables);

    let factor = unroll::expected_factor(site);
    let (mut families, mut chunks, mut whole) = (Vec::new(), Vec::new(), Change::growing_by(1));
    let latches = view.nest.back_edges(view.flow, site.lp).count();
    for Group { carrier, members } in groups {
        let names: Vec<_> = members
            .iter()
            .filter_map(|&member| view.producer(member))
            .map(Chunk::Inst)
            .collect();
        let first = &variables[&carrier.unwrap_or(members[0])];
        let mut change = change(site, &variables, carrier, &members, factor);
        change.growth = first.start.size() + first.step.size() + latches + 4 * members.len();
        let mut with_it = whole;
        if !site.try_adding(Transform::StrengthReduce, &names, &mut with_it, change) {
            continue;
        }
        if view.guards().is_some_and(|guards| {
            members
                .iter()
                .any(|&member| guards.role(member) == Role::Links)
        }) {
            site.refuse(Transform::StrengthReduce, names, Reason::Speculation);
            continue;
        }
        whole = with_it;
        let distance = |member: Value| {
            variables[&member]
                .start
                .offset
                .wrapping_sub(first.start.offset)
        };
        families.push(Family {
            carrier: carrier.map_or_else(
                || {
                    Carrier::New(Box::new(Progression {
                        start: first.start.clone(),
                        step: first.step.clone(),
                    }))
                },
                Carrier::Existing,
            ),
            members: members
                .iter()
                .map(|&member| (member, distance(member)))
                .collect(),
        });
        chunks.extend(names);
    }
    (!families.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(
            Transform::StrengthReduce,
            Edit::StrengthReduce(families),
            whole,
        )
    })
}

/// Whether two counters step alike, or anything but a constant is applied to one. If not, each
/// variable is a constant away from its own counter.
fn may_have_families(induction: &Induction) -> bool {
    let counters = induction.counters();
    let mut steps = counters.values().map(|counter| &counter.stride.step);
    if counters.is_empty() {
        return false;
    } else if counters.len() > MAX_FAMILIES || counters.values().any(|counter| !counter.basic) {
        return true;
    }
    while let Some(step) = steps.next() {
        if steps.clone().any(|other| other == step) {
            return true;
        }
    }
    induction
        .variables()
        .iter()
        .any(|(_, formula, _)| formula.only_atom().is_none())
}

fn variables(site: &Site, induction: &Induction) -> Variables {
    let variables = induction
        .variables()
        .iter()
        .filter(|&&(value, _, ref stride)| {
            stride.from_iteration == 1 && site.view.uses().is_used(value)
        });
    let described = variables.filter_map(|(value, formula, stride)| {
        let counters = formula
            .atoms()
            .filter(|&atom| !site.is_invariant(atom))
            .collect();
        Some((
            *value,
            Variable {
                start: induction.on_entry(formula)?,
                step: stride.step.clone(),
                counters,
                work: Tally::NOTHING,
                usage: Usage::None,
            },
        ))
    });
    described.collect()
}

fn find_usage(site: &Site, variables: &mut Variables) {
    let view = site.view;
    let note = |variables: &mut Variables, value: Value, usage: Usage| {
        if let Some(variable) = variables.get_mut(&value) {
            variable.usage = variable.usage.max(usage);
        }
    };
    for &block in site.blocks() {
        for (position, param) in view
            .params(block)
            .filter(|&(_, param)| view.uses().is_used(param))
        {
            for &edge in view.flow.incoming(block) {
                if let Some(arg) = view
                    .argument(edge, position)
                    .filter(|_| !variables.contains_key(&param))
                {
                    note(variables, arg, Usage::Other);
                }
            }
        }
        for inst in view.insts(block).filter(|&inst| view.uses().is_live(inst)) {
            if view
                .results(inst)
                .iter()
                .any(|result| variables.contains_key(result))
            {
                continue;
            }
            // The address is the last operand of a load or store.
            let last = view.names(inst).len().wrapping_sub(1);
            for (position, operand) in view.operands(inst).enumerate() {
                let is_address = position == last && view.address(inst).is_some();
                note(
                    variables,
                    operand,
                    if is_address {
                        Usage::Address
                    } else {
                        Usage::Other
                    },
                );
            }
        }
    }
}

/// Used variables that differ by constants, and the counter that already carries them, if any.
struct Group {
    carrier: Option<Value>,
    members: Vec<Value>,
}

fn groups(variables: &Variables, induction: &Induction) -> Vec<Group> {
    let is_kin = |a: Value, b: Value| {
        let (a, b) = (&variables[&a], &variables[&b]);
        a.step == b.step && a.start.terms == b.start.terms
    };
    let basic = induction
        .counters()
        .iter()
        .filter(|(param, counter)| counter.basic && variables.contains_key(param));
    let basic: Vec<Value> = basic.map(|(&param, _)| param).take(MAX_FAMILIES).collect();
    let mut groups: Vec<Group> = Vec::new();
    for (&value, variable) in variables
        .iter()
        .filter(|(_, variable)| variable.usage != Usage::None)
    {
        let carrier = basic
            .iter()
            .copied()
            .find(|&counter| is_kin(counter, value));
        if carrier.is_some_and(|carrier| variable.counters == [carrier]) {
            continue;
        }
        match groups
            .iter()
            .position(|group| is_kin(group.members[0], value))
        {
            Some(known) => groups[known].members.push(value),
            None if groups.len() < MAX_FAMILIES => groups.push(Group {
                carrier,
                members: alloc::vec![value],
            }),
            None => {}
        }
    }
    groups
}

/// Charges each instruction's work to the variables that read it, in equal shares.
fn share_work(site: &Site, variables: &mut Variables) {
    let view = site.view;
    let header = site.header();
    let back_edges = view.nest.back_edges(view.flow, site.lp);
    let stepped: BTreeSet<Value> = back_edges
        .flat_map(|edge| {
            view.params(header)
                .filter_map(move |(position, _)| view.argument(edge, position))
        })
        .collect();
    for inst in view.insts_of(site.blocks()) {
        let &[result] = view.results(inst) else {
            continue;
        };
        let share = |operand| {
            Some(variables.get(&operand)?.work * (1.0 / view.uses().count(operand).max(1) as f32))
        };
        let work = price(view, inst) + view.operands(inst).filter_map(share).sum::<Tally>();
        if let Some(variable) = variables
            .get_mut(&result)
            .filter(|_| !stepped.contains(&result))
        {
            variable.work = work;
        }
    }
}

/// What it changes to carry a family in one parameter, in a loop that will be unrolled by `factor`.
fn change(
    site: &Site,
    variables: &Variables,
    carrier: Option<Value>,
    members: &[Value],
    factor: u32,
) -> Change {
    let first = &variables[&members[0]];
    let only_addresses = members
        .iter()
        .all(|member| variables[member].usage == Usage::Address);
    let mut change = Change::default();
    match carrier {
        // The counter that is merged away loses its addition and its register.
        Some(_) => {
            change.saves(Tally::OP, 1.0);
            change.frees(first.start.ty);
        }
        // Unrolling turns constant steps into offsets, and spares the index its own addition.
        None if only_addresses => {
            let folds = first.step.as_constant().is_some();
            change.adds(Tally::OP, if folds { 1.0 / factor as f32 } else { 1.0 });
            change.saves(Tally::OP, 1.0 - 1.0 / factor as f32);
        }
        None => change.adds(Tally::OP, 1.0),
    }
    // A family with an invariant base takes over that base's register.
    if carrier.is_none() && first.start.terms.is_empty() {
        change.keeps(first.start.ty);
    }
    let base = &variables[&carrier.unwrap_or(members[0])].start;
    for member in members {
        let variable = &variables[member];
        let remaining = match variable.usage {
            Usage::Address => absorbed_by_address(site, *member).min(variable.work.ops),
            _ => f32::from(variable.start.offset != base.offset),
        };
        change.saves(variable.work - Tally::OP * remaining, 1.0);
    }
    change
}

/// The instructions of an address that the load or store does itself.
fn absorbed_by_address(site: &Site, mut value: Value) -> f32 {
    let view = site.view;
    let opcode = |inst: Inst| view.opcode(inst);
    let mut absorbed = 0.0;
    while let Some(sum) = view
        .producer(value)
        .filter(|&inst| opcode(inst) == Opcode::Iadd && view.is_defined_in(site.lp, value))
    {
        let mut computed = view
            .operands(sum)
            .filter(|&operand| view.constant(operand).is_none());
        match (computed.next(), computed.next()) {
            (Some(only), None) => (value, absorbed) = (only, absorbed + 1.0),
            _ if !site.machine.has_scaled_index => break,
            _ => {
                let is_scaling = |inst: Inst| {
                    let factor = view
                        .operands(inst)
                        .find_map(|operand| view.constant(operand));
                    matches!(
                        (opcode(inst), factor),
                        (Opcode::Ishl, Some(1..=3)) | (Opcode::Imul, Some(2 | 4 | 8))
                    )
                };
                let scales = view
                    .operands(sum)
                    .filter_map(|operand| view.producer(operand))
                    .any(is_scaling);
                return absorbed + 1.0 + f32::from(scales);
            }
        }
    }
    absorbed
}
