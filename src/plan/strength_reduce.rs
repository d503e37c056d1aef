//! Picks the derived induction variables that are cheaper to step than to recompute.
//!
//! Variables that differ only by a constant form a family, which needs one header parameter. That
//! costs an addition and a register, so it pays only for arithmetic that an address cannot absorb.

use super::cost::is_shift;
use super::edits::{Carrier, Edit, Family, Progression};
use super::site::{Proposal, Site};
use crate::analysis::access::address;
use crate::analysis::induction::Induction;
use crate::analysis::poly::Poly;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::report::Reason;
use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode, Value};

/// Registers that a loop needs for the values that it is in the middle of computing.
const TEMPORARIES: usize = 2;
const MAX_FAMILIES: usize = 64;

/// An induction variable of the first iteration on.
struct Variable {
    start: Poly,
    step: Poly,
    /// The header parameters in its formula.
    counters: Vec<Value>,
    /// Its share of the instructions that would die with it.
    work: f32,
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

pub(super) fn plan(site: &Site, induction: &Induction, will_unroll: bool) -> Option<Proposal> {
    if site.has_had(Transform::StrengthReduce) {
        return None;
    }
    let view = site.view;
    let mut variables = variables(site, induction);
    find_usage(site, &mut variables);
    let groups = groups(&variables, induction);
    if groups.is_empty() {
        return None;
    }
    share_work(site, &mut variables);

    let mut spare_registers = site
        .lasting_registers()
        .saturating_sub(registers_in_use(site) + TEMPORARIES);
    let (mut families, mut chunks, mut growth) = (Vec::new(), Vec::new(), 1);
    let latches = view.nest.back_edges(view.flow, site.lp).count();
    for Group { carrier, members } in groups {
        let names: Vec<_> = members
            .iter()
            .filter_map(|&member| view.producer(member))
            .map(Chunk::Inst)
            .collect();
        let first = &variables[&carrier.unwrap_or(members[0])];
        // A family with an invariant base takes over that base's register.
        let needs_register = carrier.is_none() && first.start.terms.is_empty();
        let objection = || {
            if gain(site, &variables, carrier, &members, will_unroll) < 1.0 {
                Some(Reason::Unprofitable)
            } else {
                (needs_register && spare_registers == 0).then_some(Reason::RegisterPressure)
            }
        };
        if site
            .unless(Transform::StrengthReduce, &names, objection)
            .is_none()
        {
            continue;
        }
        spare_registers = spare_registers.saturating_sub(needs_register.into());
        let distance = |member: Value| {
            variables[&member]
                .start
                .offset
                .wrapping_sub(first.start.offset)
        };
        growth += first.start.size() + first.step.size() + latches + 4 * members.len();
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
            growth,
        )
    })
}

fn variables(site: &Site, induction: &Induction) -> Variables {
    let variables = induction.variables().filter(|&(value, _, ref stride)| {
        stride.from_iteration == 1 && site.view.uses().is_used(value)
    });
    let described = variables.filter_map(|(value, formula, stride)| {
        let counters = formula
            .atoms()
            .filter(|&atom| !site.is_invariant(atom))
            .collect();
        Some((
            value,
            Variable {
                start: induction.on_entry(formula)?,
                step: stride.step,
                counters,
                work: 0.0,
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
                .func
                .dfg
                .inst_results(inst)
                .iter()
                .any(|result| variables.contains_key(result))
            {
                continue;
            }
            // The address is the last operand of a load or store.
            let last = view.func.dfg.inst_args(inst).len().wrapping_sub(1);
            for (position, operand) in view.operands(inst).enumerate() {
                let is_address = position == last && address(view.func, inst).is_some();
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
        let &[result] = view.func.dfg.inst_results(inst) else {
            continue;
        };
        let share = |operand| {
            Some(variables.get(&operand)?.work / view.uses().count(operand).max(1) as f32)
        };
        let work = own_work(site, inst) + view.operands(inst).filter_map(share).sum::<f32>();
        if let Some(variable) = variables
            .get_mut(&result)
            .filter(|_| !stepped.contains(&result))
        {
            variable.work = work;
        }
    }
}

/// A multiplication counts double, as cores issue fewer of them per cycle than additions.
fn own_work(site: &Site, inst: Inst) -> f32 {
    let multiplies =
        site.view.func.dfg.insts[inst].opcode() == Opcode::Imul && !is_shift(site.view, inst);
    if multiplies { 2.0 } else { 1.0 }
}

/// The instructions saved per iteration.
fn gain(
    site: &Site,
    variables: &Variables,
    carrier: Option<Value>,
    members: &[Value],
    will_unroll: bool,
) -> f32 {
    let first = &variables[&members[0]];
    // Unrolling turns constant steps into offsets, and spares the index its own addition.
    let steps_for_free = will_unroll && first.step.as_constant().is_some();
    let mut gain = match carrier {
        // The counter that is merged away loses its addition and its register.
        Some(_) => 2.0,
        None if steps_for_free
            && members
                .iter()
                .all(|member| variables[member].usage == Usage::Address) =>
        {
            1.0
        }
        None => -1.0,
    };
    let base = &variables[&carrier.unwrap_or(members[0])].start;
    for member in members {
        let variable = &variables[member];
        gain += match variable.usage {
            Usage::Address => (variable.work - absorbed_by_address(site, *member)).max(0.0),
            _ => variable.work - f32::from(variable.start.offset != base.offset),
        };
    }
    gain
}

/// The instructions of an address that the load or store does itself.
fn absorbed_by_address(site: &Site, mut value: Value) -> f32 {
    let view = site.view;
    let opcode = |inst: Inst| view.func.dfg.insts[inst].opcode();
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
            _ if !site.target.has_scaled_index => break,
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

/// The integer values that stay in registers all through the loop.
fn registers_in_use(site: &Site) -> usize {
    let view = site.view;
    let operands = site
        .staying(site.blocks())
        .flat_map(|inst| view.operands(inst));
    let invariants =
        operands.filter(|&value| site.is_invariant(value) && view.constant(value).is_none());
    let params = view
        .params(site.header())
        .map(|(_, param)| param)
        .filter(|&param| view.uses().is_used(param));
    invariants
        .chain(params)
        .filter(|&value| view.func.dfg.value_type(value).is_int())
        .collect::<BTreeSet<_>>()
        .len()
}
