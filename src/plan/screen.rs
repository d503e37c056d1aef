//! Rules out the loops that a phase could gain little from, at little cost.
//!
//! Most loops of a real program end here, which is what keeps the pass quick. A loop that is
//! screened out is never edited, though it is still planned if the user wants every reason.

use super::cost::Target;
use super::progress::{History, Phase};
use super::{hoist, layout, rotate};
use crate::analysis::degrees::Degrees;
use crate::analysis::effect::Effect;
use crate::analysis::facts::View;
use crate::analysis::inspect::terminator;
use crate::analysis::nest::Loop;
use crate::options::Transform;
use crate::report::Reason;
use core::cell::OnceCell;
use cranelift_codegen::ir::Inst;

/// In a larger loop, a branch or a few instructions less do not show.
const SMALL_LOOP: usize = 120;
/// A nest up to this size is laid out for the sake of the invariants that Cranelift then hoists.
const SMALL_NEST: usize = 400;
/// A function up to this size is quick to analyse, and has little else to disturb.
const SMALL_FUNCTION: usize = 2000;
/// The instructions that are worth analysing again to save one unit of work per iteration.
const INSTS_PER_SAVING: f32 = 50.0;
/// The least share of a function that its small inner loops must make up to be tuned.
const MIN_SHARE: f32 = 0.7;
/// A function up to this size is tuned whatever that share.
const TINY_FUNCTION: usize = 48;
/// How much more a loop counts towards that share if it is inside another.
const NESTING_WEIGHT: usize = 2;

/// Whether a phase has anything to look at in a loop, whatever it costs.
pub(super) fn applies(view: &View, phase: Phase, lp: Loop, history: History) -> bool {
    match phase {
        Phase::Motion => true,
        Phase::Rotation => rotate::top_test(view, lp, history).is_some(),
        Phase::Tuning => {
            view.nest.is_innermost(lp)
                && !view.nest.has_tangle(lp)
                && !history.applied.contains(Transform::Unroll)
        }
        Phase::Layout => layout::misplaced_exits(view, lp, history).next().is_some(),
    }
}

pub(super) struct Screen<'a> {
    pub view: &'a View<'a>,
    pub target: Target,
    phase: Phase,
    /// The size of the function before any edit.
    input_insts: usize,
    is_mostly_small_loops: OnceCell<bool>,
}

impl<'a> Screen<'a> {
    pub fn new(view: &'a View<'a>, target: Target, phase: Phase, input_insts: usize) -> Self {
        Self {
            view,
            target,
            phase,
            input_insts,
            is_mostly_small_loops: OnceCell::new(),
        }
    }

    /// Why the phase should pass over a loop. This uses `degrees` as scratch space.
    pub fn objection(&self, lp: Loop, history: History, degrees: &mut Degrees) -> Option<Reason> {
        let view = self.view;
        let census = view.census(lp);
        let is_promising = match self.phase {
            _ if view.options.force => return None,
            Phase::Motion => {
                hoist::moves_pure_code(view, self.target, history)
                    || something_settles(view, lp, degrees)
            }
            _ if view.func.layout.is_cold(view.nest.header(lp)) => return Some(Reason::Cold),
            Phase::Rotation | Phase::Tuning => is_small_and_tight(view, lp),
            Phase::Layout => {
                census.insts <= SMALL_NEST
                    && (census.barrier.is_none() || history.is_restructured())
            }
        };
        if !is_promising {
            return Some(Reason::Unprofitable);
        }
        if history.is_restructured() {
            return None;
        }
        let is_small = self.input_insts <= SMALL_FUNCTION;
        match self.phase {
            Phase::Motion => None,
            // Each round of these has the whole function analysed again, for a modest gain. A loop
            // that needed no rotation has usually been tuned already.
            Phase::Rotation => (!self.is_mostly_small_loops()).then_some(Reason::CompileTime),
            Phase::Tuning => {
                (!is_small || !self.is_mostly_small_loops()).then_some(Reason::CompileTime)
            }
            // With several places to exit to, a new order of edges reorders all the code after the
            // loop, and register allocation may then go either way.
            Phase::Layout => {
                let exits = view.nest.exits(lp);
                let reorders = exits.iter().any(|exit| exit.to != exits[0].to);
                (reorders && !is_small && !self.is_mostly_small_loops())
                    .then_some(Reason::Unprofitable)
            }
        }
    }

    /// Why a saving of this much work per iteration is not worth analysing the function again.
    pub fn objection_to_restructuring(&self, saving: f32) -> Option<Reason> {
        let size = self.input_insts as f32;
        let is_worthwhile = saving * INSTS_PER_SAVING >= size || self.is_mostly_small_loops();
        (!is_worthwhile).then_some(Reason::CompileTime)
    }

    fn is_mostly_small_loops(&self) -> bool {
        *self.is_mostly_small_loops.get_or_init(|| {
            self.input_insts <= TINY_FUNCTION
                || weight_of_small_loops(self.view) as f32 >= MIN_SHARE * self.input_insts as f32
        })
    }
}

fn is_small_and_tight(view: &View, lp: Loop) -> bool {
    let census = view.census(lp);
    view.nest.is_innermost(lp) && census.insts <= SMALL_LOOP && census.barrier.is_none()
}

fn weight_of_small_loops(view: &View) -> usize {
    let loops = view.nest.loops().filter(|&lp| is_small_and_tight(view, lp));
    let weighted = loops.map(|lp| {
        let weight = if view.nest.depth(lp) > 1 {
            NESTING_WEIGHT
        } else {
            1
        };
        weight * view.census(lp).insts
    });
    weighted.sum()
}

/// Whether anything settles that Cranelift would not move by itself. Only the nodes that these
/// questions depend on are solved.
fn something_settles(view: &View, lp: Loop, degrees: &mut Degrees) -> bool {
    let census = view.census(lp);
    let own_blocks = view.nest.own_blocks(lp);
    degrees.start_probing(view, lp);

    let mut params = view.params(view.nest.header(lp));
    let has_candidates = census.may_stop || (census.reads && census.barrier.is_none());
    let is_candidate =
        |&inst: &Inst| matches!(view.effect(inst), Effect::MayStop | Effect::Read(_));
    let mut candidates = view.insts_of(own_blocks).filter(is_candidate);
    let forks = own_blocks
        .iter()
        .filter(|&&block| view.flow.outgoing(block).len() > 1);
    let mut branches = forks.map(|&block| terminator(view.func, block));
    let mut children = view
        .nest
        .steps(lp)
        .iter()
        .filter_map(|&step| view.nest.child_at(lp, step));

    params.any(|(_, param)| degrees.probe_value(view, param))
        || (has_candidates && candidates.any(|inst| degrees.probe_inst(view, inst)))
        || (census.insts <= SMALL_LOOP && branches.any(|branch| degrees.probe_inst(view, branch)))
        || children.any(|child| inner_loop_settles(view, lp, child, degrees))
}

/// Whether a child loop may settle, as a whole or in some of its results.
fn inner_loop_settles(view: &View, lp: Loop, child: Loop, degrees: &mut Degrees) -> bool {
    let inner = view.census(child);
    if !inner.has_store && inner.barrier.is_none() {
        return degrees.probe_exit(view, child);
    }
    // Handing a result over takes a copy of the whole nest, and a settled parameter besides the
    // one that the child counts with.
    let params = || view.params(view.nest.header(child));
    view.census(lp).insts <= SMALL_NEST
        && params().count() > 1
        && degrees.probe_exit(view, child)
        && params()
            .filter(|&(_, param)| degrees.probe_value(view, param))
            .count()
            > 1
}
