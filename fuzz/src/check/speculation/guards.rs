//! Whether a `select_spectre_guard` tests something that its address is made from.

use super::data_flow::DataFlow;
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, Value};
use std::collections::BTreeSet;

/// A search that gets this long is given up, in the guard's favour.
const MAX_STATES: usize = 2_000;

type Values = BTreeSet<Value>;

/// Whether `inst` is a guard whose condition and address are computed from one variable.
pub(super) fn is_tied(flow: &DataFlow, inst: Inst) -> bool {
    flow.opcode(inst) == Opcode::SelectSpectreGuard && {
        let [tested, used] = sides(flow, inst);
        let is_variable = |&value: &Value| !flow.sources(value).iter().all(|&v| flow.is_literal(v));
        let shared = tested.intersection(&used);
        shared
            .filter(|&&value| flow.computation(value).is_none())
            .any(is_variable)
    }
}

/// Follows both sides of a guard back through block parameters, along the same edges, until they
/// meet. They may meet in a constant, as they do in a peeled iteration. An address that is
/// only a constant on some path has no index to test there.
pub(super) fn is_tied_on_every_path(flow: &DataFlow, guard: Inst) -> bool {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![sides(flow, guard)]);
    while let Some(sides) = pending.pop() {
        let is_null = sides[1].iter().all(|&root| flow.is_literal(root));
        if is_null || meet(flow, &sides) || !seen.insert(sides.clone()) {
            continue;
        }
        let joins = sides.iter().flatten().filter_map(|&v| flow.join_of(v));
        let Some(latest) = joins.max_by_key(|&block| flow.rank[block]) else {
            return false;
        };
        if seen.len() > MAX_STATES {
            break;
        }
        for &edge in &flow.incoming[latest] {
            pending.push(sides.each_ref().map(|side| {
                let passed = side.iter().filter_map(|&value| match flow.join_of(value) {
                    Some(block) if block == latest => flow.argument(edge, value),
                    _ => Some(value),
                });
                roots(flow, passed)
            }));
        }
    }
    true
}

/// Whether two sides have a root in common. Equal constants count as one if they have the width of
/// a narrow index, or if nothing but a bound and a base is left to be one.
fn meet(flow: &DataFlow, [tested, used]: &[Values; 2]) -> bool {
    let dfg = &flow.func.dfg;
    let variables = |side: &Values| side.iter().filter(|&&root| !flow.is_literal(root)).count();
    let is_constant_index = variables(tested) <= 1 && variables(used) <= 1;
    let index = |&root: &Value| {
        let (literal, ty) = (flow.definition(root)?, dfg.value_type(root));
        // The null address is a zero, and so is what a mispredicted branch brings.
        let is_zero =
            matches!(dfg.insts[literal], InstructionData::UnaryImm { imm, .. } if imm.bits() == 0);
        let may_be_index = ty.bits() == 32 || (is_constant_index && !is_zero);
        (flow.is_literal(root) && may_be_index).then(|| (dfg.insts[literal], ty))
    };
    !tested.is_disjoint(used)
        || tested
            .iter()
            .filter_map(index)
            .any(|number| used.iter().any(|root| index(root) == Some(number)))
}

/// What the condition is computed from, and what the address is.
fn sides(flow: &DataFlow, guard: Inst) -> [Values; 2] {
    [
        roots(flow, flow.operands(guard).take(1)),
        roots(flow, flow.operands(guard).skip(1)),
    ]
}

/// The parameters, loads, calls and constants that `values` are computed from.
fn roots(flow: &DataFlow, values: impl Iterator<Item = Value>) -> Values {
    let (mut seen, mut roots) = (Values::new(), Values::new());
    let mut pending: Vec<_> = values.collect();
    while let Some(value) = pending.pop() {
        if !seen.insert(value) {
            continue;
        }
        match flow.computation(value) {
            Some(inst) if flow.operands(inst).next().is_some() => {
                pending.extend(flow.operands(inst));
            }
            _ => _ = roots.insert(value),
        }
    }
    roots
}
