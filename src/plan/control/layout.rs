//! Picks the exit tests whose edges are in the wrong order for Cranelift.

use crate::analysis::control::exits::misplaced_exits;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::Edit;
use crate::plan::site::{Proposal, Site};
use alloc::vec::Vec;
use cranelift_codegen::ir::types;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let tests: Vec<_> = misplaced_exits(view.func, view.flow, view.nest, site.lp).collect();
    // A comparison, its zero and a jump. An i128 zero takes three instructions.
    let is_wide = |condition| view.type_of(condition) == types::I128;
    let growth = tests.iter().map(|test| {
        if view.operands(test.branch()).any(is_wide) {
            5
        } else {
            3
        }
    });
    let mut change = Change::growing_by(growth.sum());
    change.saves(Tally::TAKEN, tests.len() as f32);
    // An exit in the middle also splits the loops inside, and hides them from Cranelift.
    if !view.nest.is_innermost(site.lp) {
        change.reveals_more();
    }
    if site.machine.optimizes {
        change.exposes_invariants();
    }
    Some(Proposal::new(
        Transform::Layout,
        Edit::Layout(tests),
        change,
    ))
}
