//! Finds chains of one associative operation that mix several invariants with varying operands.

use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::{latency, price};
use crate::plan::edits::{Edit, Operand, Regrouping};
use crate::plan::site::{Proposal, Site};
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode, Value};
use smallvec::SmallVec;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    if !view.nest.is_innermost(site.lp) || view.nest.has_tangle(site.lp) || !may_meet(site) {
        return None;
    }

    let mut inside_chains = BTreeSet::new();
    let mut regroupings = Vec::new();
    let insts: Vec<Inst> = site
        .staying(site.blocks())
        .filter(|&inst| is_link(view.opcode(inst)))
        .collect();
    for &root in insts.iter().rev() {
        if !inside_chains.contains(&root) && view.uses().is_live(root) {
            regroupings.extend(regroup(site, root, &mut inside_chains));
        }
    }
    regroupings.reverse();
    let chunks = regroupings
        .iter()
        .map(|regrouping| Chunk::Inst(regrouping.root))
        .collect();
    // A chain is replaced by one of the same length, with at most one negation more.
    let mut change = Change::growing_by(regroupings.len() + 1);
    for regrouping in &regroupings {
        let links = (regrouping.invariant.len() - 1) as f32;
        let (root, ty) = (regrouping.root, view.func.dfg.ctrl_typevar(regrouping.root));
        change.saves(price(view, root), links);
        let computed = regrouping
            .invariant
            .iter()
            .filter(|operand| view.constant(operand.value).is_none());
        computed.skip(1).for_each(|_| change.frees(ty));
        if regrouping
            .varying
            .last()
            .is_some_and(|last| view.producer(last.value).is_none())
        {
            change.shortens_chain(links * latency(view, root));
        }
    }
    (!regroupings.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(
            Transform::Reassociate,
            Edit::Reassociate(regroupings),
            change,
        )
    })
}

/// Whether two computed invariants may be in one chain, whatever else uses its links.
fn may_meet(site: &Site) -> bool {
    let view = site.view;
    // The links that have one so far.
    let mut holders = BTreeSet::new();
    let mut links = site
        .staying(site.blocks())
        .filter(|&inst| is_link(view.opcode(inst)));
    links.any(|link| {
        let brings_one = |&value: &Value| match site.is_invariant(value) {
            true => view.constant(value).is_none(),
            false => holders.contains(&value),
        };
        let invariants = view.operands(link).filter(brings_one).count();
        holders.extend((invariants > 0).then(|| view.first_result(link)));
        invariants > 1
    })
}

/// The associative and commutative operation that an instruction is a link of.
fn operation(site: &Site, inst: Inst) -> Option<Opcode> {
    let dfg = &site.view.func.dfg;
    let opcode = match site.view.opcode(inst) {
        Opcode::Iadd | Opcode::Isub => Opcode::Iadd,
        opcode if is_link(opcode) => opcode,
        _ => return None,
    };
    dfg.ctrl_typevar(inst).is_int().then_some(opcode)
}

fn regroup(site: &Site, root: Inst, inside_chains: &mut BTreeSet<Inst>) -> Option<Regrouping> {
    let view = site.view;
    let opcode = operation(site, root)?;
    let [mut invariant, mut varying]: [SmallVec<[Operand; 8]>; 2] = Default::default();
    let mut links = SmallVec::<[_; 8]>::from_slice(&[(root, false)]);
    while let Some((link, negated)) = links.pop() {
        let subtracts = view.opcode(link) == Opcode::Isub;
        for (position, value) in view.operands(link).enumerate() {
            let operand = Operand {
                value,
                negated: negated ^ (subtracts && position == 1),
            };
            let inner = view.producer(value).filter(|&inner| {
                operation(site, inner) == Some(opcode) && view.is_defined_in(site.lp, value)
            });
            match inner {
                _ if site.is_invariant(value) => invariant.push(operand),
                Some(inner) if view.uses().count(value) == 1 => {
                    inside_chains.insert(inner);
                    links.push((inner, operand.negated));
                }
                _ => varying.push(operand),
            }
        }
    }
    // A constant is left where it is, since it often ends up in an address for nothing.
    let computed = invariant
        .iter()
        .filter(|operand| view.constant(operand.value).is_none())
        .count();
    // A header parameter comes last, which keeps the chain from one iteration to the next short.
    varying.sort_by_key(|operand| view.producer(operand.value).is_none());
    (computed > 1 && !varying.is_empty()).then(|| Regrouping {
        root,
        opcode,
        invariant: invariant.into_vec(),
        varying: varying.into_vec(),
    })
}

/// Whether an opcode is associative and commutative, or a subtraction.
pub(crate) fn is_link(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(opcode, Iadd | Isub | Imul | Band | Bor | Bxor)
}
