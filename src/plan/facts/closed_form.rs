//! Finds a loop that does nothing but count and add up its counters.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::facts::claims::Claims;
use crate::analysis::facts::fact::Conditions;
use crate::analysis::facts::ledger::Ledger;
use crate::analysis::facts::polynomial::Orders;
use crate::analysis::ir::effect::Effect;
use crate::analysis::safety::speculation::Role;
use crate::analysis::view::View;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::{Tally, price};
use crate::plan::cost::verdict::FEWEST_FAST_TRIPS;
use crate::plan::edits::{ClosedForm, Count, Edit};
use crate::plan::facts::Check;
use crate::plan::site::{Proposal, Site};
use alloc::boxed::Box;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode};

/// The body is evaluated up to three times over, and searched by recursion.
const MAX_SIZE: usize = 160;
/// The binomial coefficients, and the count for a loop that is proved to end.
const FIXED_GROWTH: usize = 24;

/// Whether a loop is small and innermost, and touches no memory.
pub(crate) fn is_conceivable(view: &View, lp: Loop) -> bool {
    let census = view.census(lp);
    view.nest.is_innermost(lp)
        && census.size <= MAX_SIZE
        && census.barrier.is_none()
        && !census.has_store
        && !census.has_read
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let is_straight =
        is_conceivable(view, site.lp) && site.body().steps().iter().all(|step| !step.forks());
    let mut ledger = is_straight.then(|| site.ledger())??;
    let mut checks = 0;
    for inst in site.staying(site.blocks()) {
        match (view.opcode(inst), view.effect(inst)) {
            (Opcode::Select, _) => _ = assume_first_arm(site, &mut ledger, inst),
            (Opcode::Jump, _) | (_, Effect::Pure) => {}
            _ => {
                let check = Check::at(site, inst)?;
                ledger.require(inst, &check.claims, check.ends_loop)?;
                checks += 1;
            }
        }
    }

    let latch = view.nest.back_edges(view.flow, site.lp).next()?;
    let mut orders = Orders::new(&mut ledger, site.lp);
    let used = view
        .params(site.header())
        .filter(|&(_, param)| view.uses().is_used(param));
    let params = used.map(|(position, param)| {
        Some((
            param,
            view.argument(latch, position)?,
            orders.of_atom(param)?,
        ))
    });
    let params: Vec<_> = params.collect::<Option<_>>()?;
    let recipe = view.recipe(params.iter().map(|&(_, next, _)| next), |value| {
        site.is_known_on_entry(value)
    })?;
    // The formula would leave out an extension that confines an address.
    if params
        .iter()
        .any(|&(param, ..)| view.role(param) != Role::Free)
    {
        return None;
    }

    let order = params.iter().map(|&(.., order)| order as usize).max()?;
    let formulas: usize = params
        .iter()
        .map(|&(.., order)| (order * (order + 7) / 2) as usize)
        .sum();
    let mut change = Change::growing_by(FIXED_GROWTH + order * recipe.len() + formulas);
    change.replaces_body(Tally::NOTHING);
    change.ends_loop();
    change.adds_on_entry(
        recipe.iter().map(|&inst| price(view, inst)).sum::<Tally>()
            + Tally::MULTIPLY * order as f32,
    );
    let (conditions, mut tests) = ledger.close(FEWEST_FAST_TRIPS, 1)?;
    let count = match site.counted_exit().filter(|exit| {
        exit.is_exact()
            && exit.bound.ty.bits() <= 64
            && checks == 1
            && is_only_fact(&conditions, site, exit)
    }) {
        Some(exit) => {
            tests.clear();
            change.growth += exit.start.size() + exit.bound.size();
            Count::Proved(exit.clone())
        }
        None => {
            change.tests(&conditions);
            Count::Tested(conditions)
        }
    };
    let edit = Edit::ClosedForm(Box::new(ClosedForm {
        count,
        recipe,
        params,
    }));
    Some(Proposal {
        tests,
        ..Proposal::new(Transform::ClosedForm, edit, change)
    })
}

/// The count of an inner loop that has gone is zero unless its start is below its bound.
fn assume_first_arm(site: &Site, ledger: &mut Ledger, select: Inst) -> Option<()> {
    let (view, induction) = (site.view, site.induction());
    let mut operands = view.operands(select);
    let (condition, first, second) = (operands.next()?, operands.next()?, operands.next()?);
    let formula = induction
        .formula(first)
        .filter(|_| view.constant(second) == Some(0))?;
    ledger.require(
        select,
        &Claims::of_condition(view, induction, condition, true)?,
        false,
    )?;
    ledger.paces.note_equal(view.first_result(select), formula);
    Some(())
}

/// Whether nothing needs a test but the exit.
fn is_only_fact(conditions: &Conditions, site: &Site, exit: &CountedExit) -> bool {
    let counter = site.induction().formula(exit.counter);
    conditions.facts().all(|fact| {
        Some(&fact.value) == counter.as_ref()
            && (fact.cond, &fact.bound) == (exit.cond, &exit.bound)
    })
}
