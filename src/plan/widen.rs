//! Gives an extended counter a wide header parameter of its own, where it provably does not wrap.
//!
//! Take a loop that goes on only while `x < n`, where `x` steps by one. Each iteration after the
//! first follows a test that showed `x` to be below the largest value of its type, so `x` never
//! wraps. Nor does a variable that starts a constant below it. Extending such a variable therefore
//! gives its extended start plus the number of steps, which is an induction variable itself.

use super::edits::{Carrier, Edit, Family, Progression};
use super::site::{Proposal, Site};
use crate::analysis::induction::Induction;
use crate::analysis::inspect::unsigned;
use crate::analysis::poly::Poly;
use crate::analysis::trips::CountedExit;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::report::Reason;
use alloc::boxed::Box;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Inst, Opcode, Value, types};

pub(super) fn plan(
    site: &Site,
    induction: &Induction,
    exit: Option<&CountedExit>,
    will_unroll: bool,
) -> Option<Proposal> {
    let view = site.view;
    let (mut chunks, mut members) = (Vec::new(), Vec::new());
    for inst in site.staying(site.blocks()) {
        let Some(narrow) = extended_variable(site, induction, inst) else {
            continue;
        };
        match exit.and_then(|exit| first_wide_value(site, induction, exit, inst, narrow)) {
            Some(first) => {
                chunks.push(Chunk::Inst(inst));
                members.push((view.func.dfg.first_result(inst), first));
            }
            None => site.refuse(
                Transform::StrengthReduce,
                [Chunk::Inst(inst)],
                Reason::MayWrap,
            ),
        }
    }
    let &(_, base) = members.first()?;
    // The new addition replaces only an extension, unless unrolling then folds it into offsets.
    site.unless(Transform::StrengthReduce, &chunks, || {
        (!will_unroll).then_some(Reason::Unprofitable)
    })?;

    members.iter_mut().for_each(|(_, first)| *first -= base);
    let [start, step] = [base, 1].map(|n| Poly::constant(types::I64, n));
    let growth = 3 + view.nest.back_edges(view.flow, site.lp).count() + 2 * members.len();
    let family = Family {
        carrier: Carrier::New(Box::new(Progression { start, step })),
        members,
    };
    Some(Proposal {
        chunks,
        ..Proposal::new(Transform::StrengthReduce, Edit::Widen(family), growth)
    })
}

/// The induction variable that a live instruction extends to 64 bits.
fn extended_variable(site: &Site, induction: &Induction, inst: Inst) -> Option<Value> {
    let (view, dfg) = (site.view, &site.view.func.dfg);
    let extends = matches!(dfg.insts[inst].opcode(), Opcode::Sextend | Opcode::Uextend);
    let narrow = view
        .operands(inst)
        .next()
        .filter(|_| extends && dfg.ctrl_typevar(inst) == types::I64)?;
    induction.stride_of(&induction.formula(narrow)?)?;
    view.uses().is_live(inst).then_some(narrow)
}

/// The extension's result in the first iteration, if it then steps by one.
fn first_wide_value(
    site: &Site,
    induction: &Induction,
    exit: &CountedExit,
    extension: Inst,
    narrow: Value,
) -> Option<i128> {
    let formula = induction.formula(narrow)?;
    let stride = induction.stride_of(&formula)?;
    let follows_counter = formula.ty == exit.bound.ty
        && exit.step == 1
        && stride.step.as_constant() == Some(1)
        && stride.from_iteration == 1;
    let [first, counter] = [
        induction.on_entry(&formula)?.as_constant()?,
        exit.start.as_constant()?,
    ];
    let is_signed = site.view.func.dfg.insts[extension].opcode() == Opcode::Sextend;
    let [first, counter] = match exit.cond {
        // A variable that is never negative extends the same both ways.
        IntCC::SignedLessThan if is_signed || first >= 0 => [first, counter],
        IntCC::UnsignedLessThan if !is_signed => {
            [first, counter].map(|n| unsigned(n, formula.ty) as i128)
        }
        _ => return None,
    };
    (follows_counter && first <= counter).then_some(first)
}
