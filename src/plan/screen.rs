//! Tells at little cost that a stage has nothing for a loop.
//!
//! It only saves time: the rows of the table would refuse whatever is screened out here.

use crate::analysis::control::exits::misplaced_exits;
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::wrapping;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::view::View;
use crate::plan::control::{flatten, if_convert, thread};
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::cost::verdict::could_pay;
use crate::plan::facts::{closed_form, watch};
use crate::plan::history::{History, Stage};
use crate::plan::motion::hoist::moves_pure_code;
use crate::plan::motion::reassociate::is_link;
use crate::plan::site::Scene;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Opcode, Value, ValueDef};

/// Whether a stage is meant for such a loop at all.
pub(super) fn applies(view: &View, stage: Stage, lp: Loop) -> bool {
    match stage {
        Stage::Motion => true,
        Stage::Tuning => view.nest.is_innermost(lp) || view.options.force,
        Stage::Layout => misplaced_exits(view.func, view.flow, view.nest, lp)
            .next()
            .is_some(),
    }
}

/// Whether a stage that applies could gain anything. This uses `degrees` as scratch space.
pub(super) fn is_promising(
    scene: Scene,
    stage: Stage,
    lp: Loop,
    history: History,
    degrees: &mut Degrees,
) -> bool {
    let view = scene.view;
    match stage {
        _ if view.options.force => true,
        Stage::Motion => {
            moves_pure_code(view, scene.machine, history)
                || (closed_form::is_conceivable(view, lp) && may_count(view, lp))
                || (flatten::is_conceivable(view, lp) && may_count(view, lp))
                || something_settles(view, lp, degrees)
                || watch::is_conceivable(view, lp, degrees)
        }
        _ if view.func.layout.is_cold(view.nest.header(lp)) => false,
        Stage::Tuning => {
            may_count(view, lp)
                || may_regroup(view, lp)
                || thread::is_conceivable(view, lp)
                || if_convert::is_conceivable(view, lp)
        }
        Stage::Layout => true,
    }
}

/// Whether a header parameter may be stepped. Every row of tuning but three needs a counter, and
/// without one rotation saves no more than layout.
fn may_count(view: &View, lp: Loop) -> bool {
    let latch = view.nest.back_edges(view.flow, lp).next();
    view.params(view.nest.header(lp)).any(|(position, _)| {
        latch
            .and_then(|edge| view.argument(edge, position))
            .is_some_and(|next| may_be_stepped(view, lp, next))
    })
}

/// Whether a value may be a sum of counters and invariants, on every path to it.
fn may_be_stepped(view: &View, lp: Loop, next: Value) -> bool {
    let is_sum = |inst| {
        let is_loaded = |operand| {
            view.is_defined_in(lp, operand)
                && view.producer(operand).is_some_and(|inst| {
                    matches!(view.effect(inst), Effect::Read(_) | Effect::Barrier)
                })
        };
        matches!(
            wrapping(*view.data(inst)).opcode(),
            Opcode::Iadd | Opcode::Isub
        ) && !view.operands(inst).any(is_loaded)
    };
    let header = view.nest.header(lp);
    match view.definition(next) {
        _ if !view.is_defined_in(lp, next) => false,
        ValueDef::Param(join, position) if join != header => {
            let mut edges = view.flow.incoming(join).iter();
            edges.all(|&edge| {
                view.argument(edge, position)
                    .is_some_and(|arg| match view.definition(arg) {
                        ValueDef::Param(block, _) => {
                            block != header && view.nest.contains(lp, block)
                        }
                        def => def.inst().is_some_and(is_sum),
                    })
            })
        }
        def => def.inst().is_some_and(is_sum),
    }
}

/// Whether two of the loop's sums, products or bitwise operations may have an invariant operand.
fn may_regroup(view: &View, lp: Loop) -> bool {
    let links = view
        .insts_of(view.nest.blocks(lp))
        .filter(|&inst| is_link(view.opcode(inst)));
    let operands = links.flat_map(|inst| view.operands(inst));
    let may_be_invariant =
        |&value: &Value| !view.is_defined_in(lp, value) && view.constant(value).is_none();
    operands.filter(may_be_invariant).nth(1).is_some()
}

/// Whether anything settles that Cranelift would not move by itself. Only the nodes that these
/// questions depend on are solved.
fn something_settles(view: &View, lp: Loop, degrees: &mut Degrees) -> bool {
    let census = view.census(lp);
    let own_blocks = view.nest.own_blocks(lp);
    degrees.start_probing(view, lp, Reads::MayBeWritten);

    let mut params = view.params(view.nest.header(lp));
    let is_candidate = |&inst: &Inst| match view.effect(inst) {
        Effect::MayStop => true,
        Effect::Read(_) => census.barrier.is_none() || view.is_readonly(inst),
        _ => false,
    };
    let has_candidates =
        census.may_stop || census.has_readonly || (census.has_read && census.barrier.is_none());
    let mut candidates = view.insts_of(own_blocks).filter(is_candidate);
    let mut children = view
        .nest
        .steps(lp)
        .iter()
        .filter_map(|&step| view.nest.child_at(lp, step));

    params.any(|(_, param)| degrees.probe_value(view, param))
        || (has_candidates && candidates.any(|inst| degrees.probe_inst(view, inst)))
        || children.any(|child| inner_loop_settles(view, child, degrees))
        || has_cells(view, lp, degrees)
        || branch_settles(view, lp, degrees)
}

/// Whether memory could ride in a register, perhaps once a slow path is split off.
fn has_cells(view: &View, lp: Loop, degrees: &mut Degrees) -> bool {
    let census = view.census(lp);
    let mut insts = view.insts_of(view.nest.own_blocks(lp));
    let has_slots = !view.stack_slots().is_empty();
    let has_slow_path = census.barrier.is_some() && census.warm_barrier.is_none();
    let has_stores = census.has_store && census.barrier.is_none();
    (has_slow_path && census.has_read && view.nest.is_innermost(lp))
        || ((has_slots || has_stores)
            && insts.any(|inst| match view.effect(inst) {
                Effect::Store if has_stores => degrees.probe_cell(view, inst),
                Effect::Store | Effect::Read(_) => {
                    has_slots
                        && !view.is_shared(inst)
                        && view
                            .operands(inst)
                            .last()
                            .is_some_and(|address| degrees.probe_value(view, address))
                }
                _ => false,
            }))
}

/// Whether enough branches settle to be worth a copy of the loop.
fn branch_settles(view: &View, lp: Loop, degrees: &mut Degrees) -> bool {
    let forks = view
        .nest
        .own_blocks(lp)
        .iter()
        .filter(|&&block| view.flow.outgoing(block).len() > 1);
    let settled: Vec<Block> = forks
        .copied()
        .filter(|&block| degrees.probe_inst(view, view.terminator(block)))
        .collect();
    let pays = |times: f32| {
        // Half of the loop may be constants and repeats, which are not copied.
        let mut change = Change::growing_by(view.census(lp).size / 2);
        change.drops_fork(times);
        change.saves(Tally::OP, times);
        could_pay(view, lp, &change)
    };
    let frequency = || {
        let body = view.body(lp);
        let mut settled = settled.iter().peekable();
        let steps = body
            .steps()
            .iter()
            .filter(|step| settled.next_if_eq(&&step.block).is_some());
        steps.map(|step| step.frequency).sum()
    };
    !settled.is_empty() && pays(settled.len() as f32) && pays(frequency())
}

/// Whether a child loop may settle, as a whole or in some of its results.
fn inner_loop_settles(view: &View, child: Loop, degrees: &mut Degrees) -> bool {
    let inner = view.census(child);
    if !inner.has_store && inner.barrier.is_none() {
        return degrees.probe_exit(view, child);
    }
    // Handing a result over takes a settled parameter besides the one that the child counts with.
    let params = || view.params(view.nest.header(child));
    params().count() > 1
        && degrees.probe_exit(view, child)
        && params()
            .filter(|&(_, param)| degrees.probe_value(view, param))
            .count()
            > 1
}
