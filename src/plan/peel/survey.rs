//! Goes through a loop once, noting when each part is last needed and what leaving it out saves.
//!
//! A chunk is *needed until* the later of its degree and the iteration that settles whether it
//! runs. It is *gone* from the remaining loop once that many iterations are peeled, or fewer if it
//! is pure and can then be hoisted.

use super::partial;
use crate::analysis::body::Step;
use crate::analysis::chunks::{self, InnerLoops};
use crate::analysis::degrees::{Degrees, Verdict};
use crate::analysis::effect::Effect;
use crate::analysis::inspect::{defining_block, terminator};
use crate::degree::{Chunk, Degree};
use crate::options::Transform;
use crate::plan::cost::{work, work_of_step};
use crate::plan::edits::{InnerLoop, Peel};
use crate::plan::site::{REPAIR_GROWTH, Site};
use crate::report::Reason;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Value};

/// A load and a store, on the back edge and on an exit.
const MOVES_PER_SPILLED_PARAM: usize = 4;

/// More copies than can be made.
const NEVER: u32 = u32::MAX;

fn number(degree: Degree) -> u32 {
    degree.finite().unwrap_or(NEVER)
}

/// What peeling could do for a loop, for any number of copies.
pub(super) struct Findings {
    /// With no number of copies yet.
    pub peel: Peel,
    /// Sorted by copies.
    pub gains: Vec<Gain>,
    pub sizes: Sizes,
    /// For each result that the remaining loop would read, the copies after which it is gone. Sorted.
    pub kept_in_registers: Vec<u32>,
}

pub(super) fn survey(site: &Site, degrees: &Degrees, inner_loops: &InnerLoops) -> Findings {
    let mut survey = Survey::new(site, degrees);
    survey.run(inner_loops);
    let Survey {
        peel,
        mut gains,
        sizes,
        mut kept_in_registers,
        ..
    } = survey;
    gains.sort_by_key(|gain| gain.copies);
    kept_in_registers.sort_unstable();
    Findings {
        peel,
        gains,
        sizes,
        kept_in_registers,
    }
}

/// Work that leaves the loop once `copies` iterations are peeled.
pub(super) struct Gain {
    pub copies: u32,
    pub work: f32,
    pub chunk: Option<Chunk>,
}

/// Instruction counts by the last copy that holds them.
#[derive(Default)]
pub(super) struct Sizes {
    by_last_copy: BTreeMap<u32, usize>,
    /// Added once, however many copies there are.
    fixed: usize,
}

impl Sizes {
    fn add(&mut self, last_copy: u32, insts: usize) {
        *self.by_last_copy.entry(last_copy).or_default() += insts;
    }

    /// An upper bound on the instructions that this many copies add.
    pub fn growth(&self, copies: u32) -> usize {
        let sizes = self.by_last_copy.iter();
        let copied = sizes.map(|(&last, &insts)| (last - 1).min(copies) as usize * insts);
        copied.sum::<usize>() + self.fixed + REPAIR_GROWTH
    }
}

struct Survey<'a> {
    site: &'a Site<'a>,
    degrees: &'a Degrees,
    peel: Peel,
    gains: Vec<Gain>,
    sizes: Sizes,
    /// The copies after which a value is defined outside the loop.
    gone: BTreeMap<Value, u32>,
    /// The same for all the values of a child loop, by its header.
    gone_loops: BTreeMap<Block, u32>,
    kept_in_registers: Vec<u32>,
    counted: BTreeSet<Value>,
}

impl<'a> Survey<'a> {
    fn new(site: &'a Site<'a>, degrees: &'a Degrees) -> Self {
        Self {
            site,
            degrees,
            peel: Peel::default(),
            gains: Vec::new(),
            sizes: Sizes::default(),
            gone: BTreeMap::new(),
            gone_loops: BTreeMap::new(),
            kept_in_registers: Vec::new(),
            counted: BTreeSet::new(),
        }
    }

    fn run(&mut self, inner_loops: &InnerLoops) {
        let (site, view) = (self.site, self.site.view);
        let body = site.body();
        let reach = body.reach(view, self.degrees);
        let regions = chunks::regions(view, body, self.degrees, inner_loops);
        self.header_params();
        for (index, step) in body.steps().iter().enumerate() {
            let reach = number(reach[index]);
            if step.child.is_some() {
                self.inner_loop(step, reach, inner_loops);
                continue;
            }
            if index > 0 {
                self.join_params(step, reach);
            }
            let branch = terminator(view.func, step.block);
            for inst in site.staying(&[step.block]).filter(|&inst| inst != branch) {
                self.inst(inst, step, reach);
            }
            self.branch(branch, step, reach, regions[index]);
        }
    }

    fn gain(&mut self, copies: u32, work: f32, chunk: Option<Chunk>) {
        if copies != NEVER {
            self.gains.push(Gain {
                copies: copies.max(1),
                work,
                chunk,
            });
        }
    }

    fn gone_after(&self, value: Value) -> u32 {
        let view = self.site.view;
        if self.site.is_invariant(value) {
            return 0;
        }
        let in_child = || {
            let step = view
                .nest
                .step_of(self.site.lp, defining_block(view.func, value)?);
            self.gone_loops.get(&step)
        };
        self.gone
            .get(&value)
            .or_else(in_child)
            .copied()
            .unwrap_or(NEVER)
    }

    fn header_params(&mut self) {
        let view = self.site.view;
        // Each copy passes them on, and those that do not fit in registers take moves.
        let used = view
            .params(self.site.header())
            .filter(|&(_, param)| view.uses().is_used(param));
        self.sizes.add(
            NEVER,
            used.count().saturating_sub(self.site.target.registers) * MOVES_PER_SPILLED_PARAM,
        );
        for (_, param) in view.params(self.site.header()) {
            let Some(degree) = self.degrees.of_value(param).degree.finite() else {
                continue;
            };
            if view.uses().is_used(param) {
                // The back edges of one copy give the next its parameters.
                let gone = (degree - 1).max(1);
                self.peel.header_params.insert(param, degree);
                self.gone.insert(param, gone);
                self.gain(gone, 1.0, None);
            }
        }
    }

    fn join_params(&mut self, step: &Step, reach: u32) {
        for (_, param) in self.site.view.params(step.block) {
            let needed = number(self.degrees.of_value(param).degree).max(reach);
            if needed != NEVER && self.site.view.uses().is_used(param) {
                self.peel.join_params.insert(param, needed);
                self.gone.insert(param, needed);
                self.gain(needed, step.frequency, None);
            }
        }
    }

    fn inst(&mut self, inst: Inst, step: &Step, reach: u32) {
        let view = self.site.view;
        let degree = number(self.degrees.of_inst(inst).degree);
        let needed = degree.max(reach);
        self.sizes.add(needed, 1);
        if degree == NEVER {
            return self.count_registers(inst);
        }
        let is_pure = view.effect(inst) == Effect::Pure;
        let hoistable = view
            .operands(inst)
            .map(|operand| self.gone_after(operand))
            .max()
            .unwrap_or(0);
        let gone = if is_pure {
            needed.min(hoistable)
        } else {
            needed
        };
        if needed != NEVER {
            self.peel.insts.insert(inst, needed);
        }
        if gone == NEVER {
            if !is_pure {
                self.site
                    .refuse(Transform::Peel, [Chunk::Inst(inst)], Reason::Conditional);
            }
            return;
        }
        self.gone.extend(
            view.func
                .dfg
                .inst_results(inst)
                .iter()
                .map(|&result| (result, gone)),
        );
        if gone > 0 && view.uses().is_live(inst) {
            self.gain(
                gone,
                step.frequency * work(view, inst),
                Some(Chunk::Inst(inst)),
            );
        }
    }

    /// Notes the settled results that an unsettled instruction reads.
    fn count_registers(&mut self, inst: Inst) {
        let view = self.site.view;
        for operand in view.operands(inst).filter(|_| !self.gone.is_empty()) {
            let gone = self
                .gone
                .get(&operand)
                .filter(|_| view.producer(operand).is_some());
            if let Some(&gone) = gone.filter(|_| self.counted.insert(operand)) {
                self.kept_in_registers.push(gone);
            }
        }
    }

    fn branch(&mut self, branch: Inst, step: &Step, reach: u32, region: Option<Verdict>) {
        let (site, view) = (self.site, self.site.view);
        self.sizes.add(NEVER, 1);
        let saving = step.frequency * work(view, branch);
        let decided = number(self.degrees.of_inst(branch).degree).max(reach);
        if step.exits && decided != NEVER {
            let edges = view.flow.outgoing(step.block).iter().copied();
            let staying = edges.filter(|edge| view.nest.contains(site.lp, edge.to));
            self.peel.exit_tests.push((staying.collect(), decided));
            if !step.forks() {
                self.gain(decided, saving, Some(Chunk::Inst(branch)));
            }
        }
        if !step.forks() || view.effect(branch) != Effect::Branch {
            return;
        }
        let settled = region.map_or(NEVER, |region| number(region.degree).max(reach));
        let invariant = view
            .operands(branch)
            .map(|condition| self.gone_after(condition))
            .max()
            .unwrap_or(0);
        if settled != NEVER {
            self.gain(settled, saving, Some(Chunk::Region(step.block)));
        } else if invariant > 0 && site.may_use(Transform::Unswitch) {
            self.gain(invariant, saving, None);
        }
    }

    fn inner_loop(&mut self, step: &Step, reach: u32, inner_loops: &InnerLoops) {
        let (site, view) = (self.site, self.site.view);
        let Some(child) = step.child else { return };
        let degree = number(inner_loops.get(child).degree);
        let needed = degree.max(reach);
        self.sizes
            .add(needed, site.staying(view.nest.blocks(child)).count());
        if needed != NEVER {
            // A branch stands in for it in later copies, and each exit records itself once.
            self.sizes.add(NEVER, 1);
            self.sizes.fixed += 2 * step.next.len();
            self.peel
                .inner_loops
                .push((InnerLoop::of(view, site.lp, child), needed));
            self.gone_loops.insert(step.block, needed);
            self.gain(
                needed,
                step.frequency * work_of_step(view, step),
                Some(Chunk::Loop(step.block)),
            );
        } else if degree != NEVER {
            site.refuse(
                Transform::Peel,
                [Chunk::Loop(step.block)],
                Reason::Conditional,
            );
        }
        if degree == NEVER && reach != NEVER {
            let Some(partial) = partial::find(site, self.degrees, step, reach) else {
                return;
            };
            self.gone.extend(&partial.handover.values);
            self.peel.handovers.push(partial.handover);
            for (inst, needed, work) in partial.savings {
                self.gain(needed, step.frequency * work, Some(Chunk::Inst(inst)));
            }
        }
    }
}
