//! Recognises the exit tests and checks of a loop, whatever form they take.

use crate::analysis::control::flow::Edge;
use crate::analysis::facts::claims::Claims;
use crate::analysis::safety::speculation::Role;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::Checks;
use crate::plan::site::Site;
use cranelift_codegen::ir::{Inst, Opcode};

pub(crate) struct Check {
    pub inst: Inst,
    pub claims: Claims,
    /// For a branch, the edge that it takes when the check passes.
    pub onward: Option<Edge>,
    /// Whether it is an ordinary way out of the loop, and not a failure.
    pub ends_loop: bool,
}

impl Check {
    /// An instruction as a check: a trap on a condition, an exit test, or a branch to cold code.
    pub fn at(site: &Site, inst: Inst) -> Option<Self> {
        let view = site.view;
        let (claims, onward, ends_loop) = match view.opcode(inst) {
            Opcode::Brif => {
                let block = view.block_of(inst);
                let is_cold = |edge: Edge| view.func.layout.is_cold(edge.to);
                let &[first, second] = view.flow.outgoing(block) else {
                    return None;
                };
                let (onward, other) = match view.exit_test(site.lp, block) {
                    Some(test) => (test.stay, test.leave),
                    None if is_cold(first) == is_cold(second) => return None,
                    None if is_cold(first) => (second, first),
                    None => (first, second),
                };
                (
                    Claims::of_edge(view, site.induction(), onward)?,
                    Some(onward),
                    !is_cold(other),
                )
            }
            Opcode::Trapz | Opcode::Trapnz | Opcode::UaddOverflowTrap => {
                (Claims::of_check(view, site.induction(), inst)?, None, false)
            }
            _ => return None,
        };
        // A Spectre guard relies on its sum not overflowing, whatever is predicted.
        let links = |&sum: &Inst| {
            view.guards()
                .is_some_and(|guards| guards.role_of_inst(view, sum) == Role::Links)
        };
        (!claims.exact.iter().any(links)).then_some(Self {
            inst,
            claims,
            onward,
            ends_loop,
        })
    }

    /// Notes that it goes. A sum loses its overflow flag too, if the claims `cover` each time it runs.
    pub fn remove(
        &self,
        site: &Site,
        checks: &mut Checks,
        change: &mut Change,
        cover: impl Fn(Inst) -> bool,
    ) {
        let view = site.view;
        checks.edges.extend(self.onward);
        checks.traps.extend(
            matches!(view.opcode(self.inst), Opcode::Trapz | Opcode::Trapnz).then_some(self.inst),
        );
        for &sum in &self.claims.exact {
            if cover(sum) && !checks.exact.contains(&sum) {
                checks.exact.push(sum);
                change.growth += 1;
            }
        }
        let ops = 1.0 + self.claims.all.len() as f32;
        change.saves(Tally::OP * ops, site.frequency(view.block_of(self.inst)));
    }
}
