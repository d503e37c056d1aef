//! Finds the checks that a loop's own test implies, which can go without a copy of the loop.

use crate::analysis::counters::poly::Poly;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::facts::claims::Claim;
use crate::analysis::facts::ledger::Ledger;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::edits::{Checks, Edit};
use crate::plan::facts::Check;
use crate::plan::site::{Proposal, Site};
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    if view.nest.exits(site.lp).len() < 2 && !view.census(site.lp).may_stop {
        return None;
    }
    let mut ledger = site.ledger()?;
    // A check on the counter is a counted exit too, and comes after the loop's own.
    let exit = &CountedExit::all(view, site.lp, site.induction()).next()?;
    let (mut checks, mut change, mut chunks) =
        (Checks::default(), Change::growing_by(1), Vec::new());
    for inst in view
        .insts_of(site.blocks())
        .filter(|&inst| inst != exit.test.branch())
    {
        let Some(check) = Check::at(site, inst) else {
            continue;
        };
        let stay = exit.test.stay;
        let follows = |inst| {
            stay.to != site.header()
                && view.flow.incoming(stay.to).len() == 1
                && view.flow.dominates(stay.to, view.block_of(inst))
        };
        let follows_test = follows(inst);
        let is_implied = follows_test
            && check
                .claims
                .all
                .iter()
                .all(|claim| is_implied(site, exit, claim));
        let runs = exit
            .constant_trips()
            .map(|trips| trips.saturating_add((!follows_test).into()));
        if is_implied || runs.is_some_and(|runs| passes(&mut ledger, &check, runs)) {
            // What comes before the test runs once more than what follows it.
            check.remove(site, &mut checks, &mut change, |sum| {
                !follows_test || follows(sum)
            });
            chunks.push(Chunk::Inst(inst));
        }
    }
    change.reveals_more();
    (!chunks.is_empty()).then(|| Proposal {
        chunks,
        ..Proposal::new(Transform::Version, Edit::Prove(checks), change)
    })
}

/// Whether constants show that a check passes in this many iterations.
fn passes(ledger: &mut Ledger, check: &Check, iterations: u128) -> bool {
    ledger.examine(&check.claims).is_some_and(|facts| {
        facts.iter().all(|(fact, sides)| {
            ledger.lasts(fact) >= Some(iterations)
                && sides
                    .iter()
                    .all(|side| ledger.is_proved_for(side, iterations))
        })
    })
}

/// Whether a claim holds wherever the exit test has just passed.
fn is_implied(site: &Site, exit: &CountedExit, claim: &Claim) -> bool {
    let induction = site.induction();
    // The test keeps such a counter from wrapping, so it lies between zero and the bound.
    let is_natural = exit.cond == IntCC::SignedLessThan
        && exit.step == 1
        && exit.start.as_constant().is_some_and(|start| start >= 0);
    let stands_for = |formula: &Poly, tested: &Poly| {
        let extension = formula
            .only_atom()
            .filter(|_| formula.offset == 0)
            .and_then(|atom| induction.formulas.extension(site.view, atom));
        formula == tested
            || extension.is_some_and(|extension| {
                extension.narrow == *tested
                    && (is_natural || (!extension.is_signed && exit.cond.unsigned() == exit.cond))
            })
    };
    let Some(counter) = induction.formula(exit.counter) else {
        return false;
    };
    let readings = [
        (claim.cond, &claim.left, &claim.right),
        (claim.cond.swap_args(), &claim.right, &claim.left),
    ];
    readings.into_iter().any(|(cond, value, bound)| {
        let follows = |known: IntCC| known == cond || known == cond.without_equal();
        let is_not_negative =
            is_natural && cond == IntCC::SignedGreaterThanOrEqual && bound.is_zero();
        let is_within = stands_for(bound, &exit.bound)
            && (follows(exit.cond) || (is_natural && follows(exit.cond.unsigned())));
        stands_for(value, &counter) && (is_not_negative || is_within)
    })
}
