//! Finds a counter that only counts, and another induction variable that can count for it.

use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::counters::trips::CountedExit;
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{Edit, NewTest};
use crate::plan::site::{Proposal, Site};
use crate::reason::Reason;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::Value;

/// No target maps this many consecutive bytes of address space.
const UNMAPPABLE_BYTES: u128 = 1 << 62;
/// A sweep in steps no longer than this cannot jump the gap in the address space.
const MAX_SWEEP_STEP: u128 = 1 << 20;
/// What it takes to compute the limit, or the counter at one exit, besides their polynomials.
const FIXED_GROWTH: usize = 24;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let induction = site
        .tunable_induction()
        .filter(|induction| induction.counters().len() > 1)?;
    let (view, exit) = (site.view, site.counted_exit()?);
    let steps = induction
        .counters()
        .iter()
        .filter(|(_, counter)| counter.basic);
    let steps: BTreeMap<Value, i128> = steps
        .filter_map(|(&param, counter)| Some((param, counter.stride.step.as_constant()?)))
        .collect();
    let formula = induction.formula(exit.counter)?;
    let counter = only_counter(site, &formula)
        .filter(|counter| steps.len() > 1 && steps.contains_key(counter))?;
    let escaping = uses_after_loop(site, induction, exit, counter)?;

    let has_other_exits = view.nest.exits(site.lp).len() > 1;
    let pointers = steps
        .iter()
        .map(|(&param, &step)| (param, step))
        .filter(|&(param, step)| {
            // At another exit the counter is recovered by dividing by the step.
            let can_recover =
                escaping.is_empty() || !has_other_exits || step.unsigned_abs().is_power_of_two();
            param != counter && step != 0 && can_recover && view.uses().is_used(param)
        });
    pointers.clone().next()?;
    let proven = pointers
        .filter(|_| exit.is_exact())
        .find_map(|pointer| Some((pointer, proof(site, induction, exit, pointer)?)));
    let Some((pointer, Proof { trip_limit })) = proven else {
        site.refuse(Transform::ReplaceTest, [], Reason::MayWrap);
        return None;
    };
    let per_exit = FIXED_GROWTH
        + escaping
            .iter()
            .map(|(_, formula)| formula.size() + 4)
            .sum::<usize>();
    let exits = if escaping.is_empty() {
        0
    } else {
        view.nest.exits(site.lp).len()
    };
    let growth = FIXED_GROWTH + exit.start.size() + exit.bound.size() + exits * per_exit;
    let mut change = Change::growing_by(growth);
    change.saves(Tally::OP, 1.0 / unroll::expected_factor(site) as f32);
    change.frees(exit.bound.ty);
    // The limit is a chain of comparisons and a product, which the first test waits for.
    let limit = if exit.constant_trips().is_some() {
        Tally::OP
    } else {
        Tally::OP * 8.0 + Tally::waiting(2.0)
    };
    change.adds_on_entry(limit);
    let test = NewTest {
        exit: exit.clone(),
        counter: (counter, steps[&counter]),
        pointer,
        trip_limit,
        escaping,
    };
    Some(Proposal::new(
        Transform::ReplaceTest,
        Edit::ReplaceTest(test),
        change,
    ))
}

/// The one header parameter in a formula.
fn only_counter(site: &Site, formula: &Poly) -> Option<Value> {
    let mut counters = formula.atoms().filter(|&atom| !site.is_invariant(atom));
    let first = counters.next()?;
    counters.all(|counter| counter == first).then_some(first)
}

/// The values made from `counter` that are used after the loop, or `None` if the loop itself uses
/// one for anything but counting.
fn uses_after_loop(
    site: &Site,
    induction: &Induction,
    exit: &CountedExit,
    counter: Value,
) -> Option<Vec<(Value, Poly)>> {
    let view = site.view;
    let made_from_counter = induction
        .variables()
        .iter()
        .filter(|(_, formula, _)| only_counter(site, formula) == Some(counter));
    let mut family: BTreeMap<Value, (&Poly, u32)> = made_from_counter
        .map(|(value, formula, _)| (*value, (formula, view.uses().count(*value))))
        .collect();

    // The instructions that die with the old test.
    let mut test = alloc::vec![exit.test.branch()];
    let mut condition = view.operands(exit.test.branch()).next();
    while let Some(value) =
        condition.filter(|&value| !family.contains_key(&value) && view.uses().count(value) == 1)
    {
        let inst = view
            .producer(value)
            .filter(|_| test.len() < 3 && !site.is_invariant(value));
        test.extend(inst);
        condition = inst.and_then(|inst| view.operands(inst).next());
    }

    let mut note_use = |value: Value, user: Option<Value>, is_test: bool| {
        let only_counts = is_test || user.is_some_and(|user| family.contains_key(&user));
        family.get_mut(&value).is_none_or(|(_, uses_left)| {
            *uses_left -= 1;
            only_counts
        })
    };
    for &block in site.blocks() {
        for (position, param) in view
            .params(block)
            .filter(|&(_, param)| view.uses().is_used(param))
        {
            let mut args = view
                .flow
                .incoming(block)
                .iter()
                .filter_map(|&edge| view.argument(edge, position));
            args.all(|arg| note_use(arg, Some(param), false))
                .then_some(())?;
        }
        for inst in view.insts(block).filter(|&inst| view.uses().is_live(inst)) {
            let user = view.results(inst).first().copied();
            view.operands(inst)
                .all(|operand| note_use(operand, user, test.contains(&inst)))
                .then_some(())?;
        }
    }
    let escaping = family
        .into_iter()
        .filter(|(_, (_, uses_left))| *uses_left > 0);
    Some(
        escaping
            .map(|(value, (formula, _))| (value, formula.clone()))
            .collect(),
    )
}

/// Shows that the pointer takes a different value in each iteration.
struct Proof {
    trip_limit: Option<i128>,
}

fn proof(
    site: &Site,
    induction: &Induction,
    exit: &CountedExit,
    (pointer, step): (Value, i128),
) -> Option<Proof> {
    let view = site.view;
    let (counter_bits, pointer_bits) = (exit.bound.ty.bits(), view.type_of(pointer).bits());
    // The pointer first repeats after 2 to the power of this many steps.
    let period_bits = pointer_bits - step.trailing_zeros();
    let trip_bits = exit
        .constant_trips()
        .map_or(counter_bits, |trips| u128::BITS - trips.leading_zeros());
    if counter_bits.max(pointer_bits) > 64 {
        return None;
    } else if trip_bits <= period_bits {
        return Some(Proof { trip_limit: None });
    }

    let own_terms = Poly::atom(view.type_of(pointer), pointer).terms;
    let mut always_run = site
        .blocks()
        .iter()
        .filter(|&&block| view.runs_every_trip(site.lp, block))
        .flat_map(|&block| view.insts(block));
    let sweeps_memory = always_run.any(|inst| {
        let formula = view
            .address(inst)
            .and_then(|address| induction.formula(view.resolve(address)));
        formula.is_some_and(|formula| formula.terms == own_terms) && view.uses().is_live(inst)
    });
    (sweeps_memory
        && pointer_bits == 64
        && counter_bits == 64
        && step.unsigned_abs() <= MAX_SWEEP_STEP)
        .then(|| Proof {
            trip_limit: Some((UNMAPPABLE_BYTES / step.unsigned_abs()) as i128),
        })
}
