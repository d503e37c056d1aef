//! Gives an extended counter a wide header parameter of its own, where it provably does not wrap.
//!
//! Take a loop that goes on only while `x < n`, where `x` steps by one. Each iteration after the
//! first follows a test that showed `x` to be below the largest value of its type, so `x` never
//! wraps. Nor does a variable that starts a constant below it. Extending such a variable therefore
//! gives its extended start plus the number of steps, which is an induction variable itself.

use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::ir::inspect::unsigned;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{Carrier, Edit, Family, Progression};
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::boxed::Box;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Inst, Opcode, Value, types};

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    if view.census(site.lp).is_sandboxed() {
        site.explain_later(explain_sandbox);
        return None;
    }
    let induction = site.tunable_induction()?;
    induction.counters().first_key_value()?;
    let exit = site.counted_exit();
    let (mut chunks, mut members) = (Vec::new(), Vec::new());
    for inst in site.staying(site.blocks()) {
        let Some(narrow) = extended_variable(site, induction, inst) else {
            continue;
        };
        match exit.and_then(|exit| first_wide_value(site, induction, exit, inst, narrow)) {
            // Only the exit test would keep the wide counter in range, and that can be mispredicted.
            _ if view.is_confining(inst) => site.refuse(
                Transform::StrengthReduce,
                [Chunk::Inst(inst)],
                Reason::Speculation,
            ),
            Some(first) => {
                chunks.push(Chunk::Inst(inst));
                members.push((view.first_result(inst), first));
            }
            None => site.refuse(
                Transform::StrengthReduce,
                [Chunk::Inst(inst)],
                Reason::MayWrap,
            ),
        }
    }
    let &(_, base) = members.first()?;
    members.iter_mut().for_each(|(_, first)| *first -= base);
    let [start, step] = [base, 1].map(|n| Poly::constant(types::I64, n));
    let growth = 3 + view.nest.back_edges(view.flow, site.lp).count() + 2 * members.len();
    let mut change = Change::growing_by(growth);
    // Unrolling folds the steps into offsets, and then the narrow counter's too.
    let factor = unroll::expected_factor(site) as f32;
    change.saves(Tally::OP, members.len() as f32 + (1.0 - 1.0 / factor));
    change.adds(Tally::OP, 1.0 / factor);
    change.keeps(types::I64);
    let family = Family {
        carrier: Carrier::New(Box::new(Progression { start, step })),
        members,
    };
    Some(Proposal {
        chunks,
        ..Proposal::new(Transform::StrengthReduce, Edit::Widen(family), change)
    })
}

/// Every extension in such a loop may confine an access.
fn explain_sandbox(site: &Site) {
    let induction = site.tunable_induction();
    let Some(induction) = induction.filter(|induction| !induction.counters().is_empty()) else {
        return;
    };
    site.staying(site.blocks())
        .filter(|&inst| extended_variable(site, induction, inst).is_some())
        .for_each(|inst| {
            site.refuse(
                Transform::StrengthReduce,
                [Chunk::Inst(inst)],
                Reason::Speculation,
            )
        });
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
    let is_signed = site.view.opcode(extension) == Opcode::Sextend;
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
