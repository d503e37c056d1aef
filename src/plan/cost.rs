//! Estimates of what code costs to run. One unit is one simple integer instruction.
//!
//! The figures are those of a wide out-of-order core, and only their proportions matter.

use crate::analysis::body::{Body, Step};
use crate::analysis::effect::Effect;
use crate::analysis::facts::View;
use crate::analysis::inspect::is_constant;
use crate::analysis::nest::Loop;
use alloc::collections::BTreeMap;
use cranelift_codegen::ir::{Block, Inst, Opcode, Value};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::OptLevel;

/// The iterations that an inner loop is taken to run.
pub(super) const ASSUMED_TRIPS: f32 = 16.0;

/// Instructions worth adding to save one unit of work per iteration.
pub(super) const GROWTH_PER_SAVING: f32 = 24.0;

/// The least share of an iteration's work that is worth copying the loop for.
pub(super) const MIN_SHARE_TO_COPY: f32 = 0.1;

/// Instructions issued per cycle.
const ISSUE_WIDTH: f32 = 4.0;

/// What the planner needs to know of the machine and of Cranelift's settings.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    /// Integer registers available to a loop.
    pub registers: usize,
    /// Those of them that survive a call.
    pub preserved_registers: usize,
    /// Whether an address can add a base and a scaled index for free.
    pub has_scaled_index: bool,
    /// Whether Cranelift's own optimiser runs after the pass.
    pub optimizes: bool,
}

impl Target {
    pub fn of(isa: &dyn TargetIsa) -> Self {
        let (registers, preserved_registers, has_scaled_index) = match isa.name() {
            "x64" => (14, 5, true),
            "aarch64" => (26, 10, true),
            "s390x" => (13, 8, false),
            _ => (26, 10, false),
        };
        let optimizes = isa.flags().opt_level() != OptLevel::None;
        Self {
            registers,
            preserved_registers,
            has_scaled_index,
            optimizes,
        }
    }
}

/// The work that one execution of an instruction takes.
pub(super) fn work(view: &View, inst: Inst) -> f32 {
    use Opcode::*;
    match view.func.dfg.insts[inst].opcode() {
        _ if is_constant(view.func, inst) => 0.0,
        Jump | Nop | Ireduce => 0.0,
        Imul if is_shift(view, inst) => 1.0,
        Imul | Umulhi | Smulhi | BrTable => 3.0,
        Udiv | Sdiv | Urem | Srem if view.effect(inst) == Effect::Pure => 5.0,
        Udiv | Sdiv | Urem | Srem | Fdiv | Sqrt => 20.0,
        FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat => 6.0,
        Fadd | Fsub | Fmul | Fma | Brif | Trapz | Trapnz => 2.0,
        opcode if opcode.is_call() => 30.0,
        opcode if opcode.can_load() || opcode.can_store() => 2.0,
        _ => 1.0,
    }
}

/// The cycles from an instruction's operands to its result.
fn latency(view: &View, inst: Inst) -> f32 {
    use Opcode::*;
    match view.func.dfg.insts[inst].opcode() {
        Fadd | Fsub | Fmul | Fma => 3.0,
        opcode if opcode.can_load() => 4.0,
        _ => work(view, inst),
    }
}

/// Whether a multiplication is by a power of two.
pub(super) fn is_shift(view: &View, imul: Inst) -> bool {
    view.operands(imul)
        .any(|operand| view.constant(operand).is_some_and(|n| n.count_ones() == 1))
}

pub(super) fn work_of_blocks(view: &View, blocks: &[Block]) -> f32 {
    view.insts_of(blocks).map(|inst| work(view, inst)).sum()
}

/// The work of one execution of a step.
pub(super) fn work_of_step(view: &View, step: &Step) -> f32 {
    match step.child {
        Some(child) => ASSUMED_TRIPS * work_of_blocks(view, view.nest.blocks(child)),
        None => work_of_blocks(view, &[step.block]),
    }
}

/// The work of an average iteration.
pub(super) fn work_of_iteration(view: &View, body: &Body) -> f32 {
    body.steps()
        .iter()
        .map(|step| step.frequency * work_of_step(view, step))
        .sum()
}

/// Whether an innermost loop waits on a chain from one iteration to the next for so long that its
/// branches and counters come free.
pub(super) fn is_latency_bound(view: &View, lp: Loop) -> bool {
    // Two taken branches, as in a loop tested at the top, and a margin.
    const BRANCH_CYCLES: f32 = 3.0;
    const MAX_CHAINS: usize = 16;
    let blocks = view.nest.own_blocks(lp);
    let issued = view
        .insts_of(blocks)
        .filter(|&inst| work(view, inst) > 0.0)
        .count();
    let threshold = BRANCH_CYCLES.max(issued as f32 / ISSUE_WIDTH + 1.0);
    let mut params = view.params(view.nest.header(lp)).take(MAX_CHAINS);
    params.any(|(position, param)| recurrence(view, lp, position, param) > threshold)
}

/// The cycles from a header parameter round to itself, on the quickest path through the loop.
fn recurrence(view: &View, lp: Loop, position: usize, param: Value) -> f32 {
    let mut ready = BTreeMap::from([(param, 0.0f32)]);
    let quickest = |ready: &BTreeMap<Value, f32>, block: Block, position: usize| {
        let edges = view
            .flow
            .incoming(block)
            .iter()
            .filter(|edge| view.nest.contains(lp, edge.from));
        let times = edges.map(|&edge| ready.get(&view.argument(edge, position)?).copied());
        times.reduce(|a, b| Some(a?.min(b?))).flatten()
    };
    let header = view.nest.header(lp);
    for &block in view.nest.own_blocks(lp) {
        for (position, join) in view.params(block).filter(|_| block != header) {
            let time = quickest(&ready, block, position);
            ready.extend(time.map(|time| (join, time)));
        }
        for inst in view.insts(block) {
            let operands = view
                .operands(inst)
                .filter_map(|operand| ready.get(&operand).copied());
            if let Some(start) = operands.reduce(f32::max) {
                let done = start + latency(view, inst);
                ready.extend(
                    view.func
                        .dfg
                        .inst_results(inst)
                        .iter()
                        .map(|&result| (result, done)),
                );
            }
        }
    }
    quickest(&ready, header, position).unwrap_or(0.0)
}
