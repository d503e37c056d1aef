//! Goes through a loop once, noting when each part is last needed and what leaving it out saves.
//!
//! A chunk is *needed until* the later of its degree and the iteration that settles whether it
//! runs. It is *gone* from the remaining loop once that many iterations are peeled, or fewer if it
//! is pure and can then be hoisted.

use crate::analysis::control::body::Step;
use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::chunks::{self, InnerLoops, reach};
use crate::analysis::motion::degrees::{Degrees, Verdict};
use crate::analysis::safety::speculation::Role;
use crate::degree::{Chunk, Degree};
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{InnerLoop, Peel};
use crate::plan::motion::guard;
use crate::plan::motion::peel::partial;
use crate::plan::site::{REPAIR_GROWTH, Site};
use crate::reason::Reason;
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
pub(crate) struct Findings {
    /// With no number of copies yet.
    pub peel: Peel,
    /// Sorted by copies.
    pub gains: Vec<Gain>,
    pub sizes: Sizes,
}

pub(crate) fn find(site: &Site) -> Findings {
    let mut search = Search::new(site);
    search.run(site.inner_loops());
    let Search {
        peel,
        mut gains,
        sizes,
        ..
    } = search;
    gains.sort_by_key(|gain| gain.copies);
    Findings { peel, gains, sizes }
}

/// What changes once `copies` iterations are peeled.
pub(crate) struct Gain {
    pub copies: u32,
    pub change: Change,
    pub chunk: Option<Chunk>,
    pub is_cold: bool,
}

/// Instruction counts by the last copy that holds them.
#[derive(Default)]
pub(crate) struct Sizes {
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

struct Search<'a, 'b> {
    site: &'a Site<'b>,
    degrees: &'a Degrees,
    peel: Peel,
    gains: Vec<Gain>,
    sizes: Sizes,
    /// The copies after which a value is defined outside the loop.
    gone: BTreeMap<Value, u32>,
    /// The same for all the values of a child loop, by its header.
    gone_loops: BTreeMap<Block, u32>,
    /// The settled results that the remaining loop would read.
    counted: BTreeSet<Value>,
}

impl<'a, 'b> Search<'a, 'b> {
    fn new(site: &'a Site<'b>) -> Self {
        Self {
            site,
            degrees: site.degrees(),
            peel: Peel::default(),
            gains: Vec::new(),
            sizes: Sizes::default(),
            gone: BTreeMap::new(),
            gone_loops: BTreeMap::new(),
            counted: BTreeSet::new(),
        }
    }

    fn run(&mut self, inner_loops: &InnerLoops) {
        let (site, view) = (self.site, self.site.view);
        let body = site.body();
        let reach = reach(view, site.lp, body, self.degrees);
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
            let branch = view.terminator(step.block);
            for inst in site.staying(&[step.block]).filter(|&inst| inst != branch) {
                self.inst(inst, step, reach);
            }
            self.branch(branch, step, reach, regions[index]);
        }
    }

    fn gain(
        &mut self,
        copies: u32,
        frequency: f32,
        chunk: Option<Chunk>,
        describe: impl FnOnce(&mut Change),
    ) {
        if copies != NEVER {
            let mut change = Change::default();
            describe(&mut change);
            self.gains.push(Gain {
                copies: copies.max(1),
                change,
                chunk,
                is_cold: frequency == 0.0,
            });
        }
    }

    /// Notes that a guard could take a chunk instead.
    fn compete(site: &Site, step: &Step, degree: u32, change: &mut Change) {
        if site.may_use(Transform::Guard) {
            change.competes_with(&(*change + guard::overhead(step, degree)));
        }
    }

    /// The last copy that must compute a settled value for the sake of speculation. An earlier
    /// copy's value will do only if no path skips that copy's definition, and if it was computed
    /// from the operands that its users will see.
    fn needed_to_confine(
        &self,
        step: &Step,
        role: Role,
        operands: impl Iterator<Item = Value>,
    ) -> u32 {
        let (site, view) = (self.site, self.site.view);
        let last_copy = |value: Value| {
            let param = || {
                self.peel
                    .header_params
                    .get(&value)
                    .or(self.peel.join_params.get(&value))
            };
            let last = view
                .producer(value)
                .map_or_else(param, |inst| self.peel.insts.get(&inst));
            if site.is_invariant(value) {
                0
            } else {
                last.copied().unwrap_or(NEVER)
            }
        };
        match role {
            Role::Free => 0,
            _ if !view.runs_every_trip(site.lp, step.block) => NEVER,
            Role::Feeds => 0,
            Role::Links => operands.map(last_copy).max().unwrap_or(0),
        }
    }

    fn gone_after(&self, value: Value) -> u32 {
        let view = self.site.view;
        if self.site.is_invariant(value) {
            return 0;
        }
        let in_child = || {
            let step = view.nest.step_of(self.site.lp, view.defining_block(value)?);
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
        let (params, room) = (
            || view.params(self.site.header()),
            self.site.machine.registers.int as usize,
        );
        if params().count() > room {
            let used = params().filter(|&(_, param)| view.uses().is_used(param));
            self.sizes.add(
                NEVER,
                used.count().saturating_sub(room) * MOVES_PER_SPILLED_PARAM,
            );
        }
        for (_, param) in view.params(self.site.header()) {
            let Some(degree) = self.degrees.of_value(param).degree.finite() else {
                continue;
            };
            if view.uses().is_used(param) {
                // The back edges of one copy give the next its parameters.
                let gone = (degree - 1).max(1);
                self.peel.header_params.insert(param, degree);
                self.gone.insert(param, gone);
                self.gain(gone, 1.0, None, |change| {
                    change.saves(Tally::OP, 1.0);
                    change.frees(view.type_of(param));
                });
            }
        }
    }

    fn join_params(&mut self, step: &Step, reach: u32) {
        for (_, param) in self.site.view.params(step.block) {
            let needed = number(self.degrees.of_value(param).degree).max(reach);
            let view = self.site.view;
            let may_go = || {
                view.role(param) != Role::Links
                    && self.needed_to_confine(step, view.role(param), [].into_iter()) != NEVER
            };
            if needed != NEVER && view.uses().is_used(param) && may_go() {
                self.peel.join_params.insert(param, needed);
                self.gone.insert(param, needed);
                self.gain(needed, step.frequency, None, |change| {
                    change.saves(Tally::OP, step.frequency)
                });
            }
        }
    }

    fn inst(&mut self, inst: Inst, step: &Step, reach: u32) {
        let view = self.site.view;
        let degree = number(self.degrees.of_inst(inst).degree);
        let mut needed = degree.max(reach);
        let mut obstacle = Reason::Conditional;
        if needed != NEVER {
            // Only a link matters on the path of every iteration, and guards are quicker to ask.
            let roles = match view.runs_every_trip(self.site.lp, step.block) {
                true => view.guards(),
                false => Some(view.speculation()),
            };
            let role = roles.map_or(Role::Free, |roles| roles.role_of_inst(view, inst));
            needed = needed.max(self.needed_to_confine(step, role, view.operands(inst)));
            obstacle = Reason::Speculation;
        }
        self.sizes.add(needed, self.site.weight(inst));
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
                    .refuse(Transform::Peel, [Chunk::Inst(inst)], obstacle);
            }
            return;
        }
        self.gone
            .extend(view.results(inst).iter().map(|&result| (result, gone)));
        if gone > 0 && view.uses().is_live(inst) {
            let site = self.site;
            self.gain(gone, step.frequency, Some(Chunk::Inst(inst)), |change| {
                change.drops(view, inst, step.frequency);
                if guard::outweighs_flag(view, inst) {
                    Self::compete(site, step, degree, change);
                }
            });
        }
    }

    /// Notes the settled values that an unsettled instruction reads.
    fn count_registers(&mut self, inst: Inst) {
        let view = self.site.view;
        for operand in view.operands(inst) {
            let was_freed = || self.peel.header_params.contains_key(&operand);
            let gone = self
                .gone
                .get(&operand)
                .filter(|_| view.producer(operand).is_some() || was_freed());
            if let Some(&gone) = gone.filter(|_| self.counted.insert(operand)) {
                self.gain(gone, 0.0, None, |change| {
                    change.keeps(view.type_of(operand))
                });
            }
        }
    }

    fn branch(&mut self, branch: Inst, step: &Step, reach: u32, region: Option<Verdict>) {
        let (site, view) = (self.site, self.site.view);
        self.sizes.add(NEVER, view.weight(branch));
        let frequency = step.frequency;
        let decided = number(self.degrees.of_inst(branch).degree).max(reach);
        if step.exits && decided != NEVER {
            let edges = view.flow.outgoing(step.block).iter().copied();
            let staying = edges.filter(|edge| view.nest.contains(site.lp, edge.to));
            self.peel.exit_tests.push((staying.collect(), decided));
            if !step.forks() {
                self.gain(decided, frequency, Some(Chunk::Inst(branch)), |change| {
                    change.drops(view, branch, frequency)
                });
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
            self.gain(
                settled,
                frequency,
                Some(Chunk::Region(step.block)),
                |change| change.drops_fork(frequency),
            );
        } else if invariant > 0 && site.may_use(Transform::Unswitch) {
            self.gain(invariant, frequency, None, |change| {
                change.drops_fork(frequency)
            });
        }
    }

    fn inner_loop(&mut self, step: &Step, reach: u32, inner_loops: &InnerLoops) {
        let (site, view) = (self.site, self.site.view);
        let Some(child) = step.child else { return };
        let degree = number(inner_loops.get(child).degree);
        let confines =
            degree != NEVER && view.speculation().leaving_loop(view, child) != Role::Free;
        let needed = if confines { NEVER } else { degree.max(reach) };
        self.sizes
            .add(needed, site.size_of(view.nest.blocks(child)));
        if needed != NEVER {
            // A branch stands in for it in later copies, and each exit records itself once.
            self.sizes.add(NEVER, step.next.len().max(2) - 1);
            self.sizes.fixed += 2 * step.next.len();
            self.peel
                .inner_loops
                .push((InnerLoop::of(view, site.lp, child), needed));
            self.gone_loops.insert(step.block, needed);
            self.gain(
                needed,
                step.frequency,
                Some(Chunk::Loop(step.block)),
                |change| {
                    change.drops_loop(view, child, step.frequency);
                    Self::compete(site, step, degree, change);
                },
            );
        } else if degree != NEVER {
            let reason = if confines {
                Reason::Speculation
            } else {
                Reason::Conditional
            };
            site.refuse(Transform::Peel, [Chunk::Loop(step.block)], reason);
        }
        if needed == NEVER && !self.peel.header_params.is_empty() {
            let insts = site.staying(view.nest.blocks(child));
            insts.for_each(|inst| self.count_registers(inst));
        }
        if degree == NEVER && reach != NEVER {
            let Some(partial) = partial::find(site, self.degrees, step, reach) else {
                return;
            };
            self.gone.extend(&partial.handover.values);
            self.peel.handovers.push(partial.handover);
            for (inst, needed) in partial.savings {
                self.gain(needed, step.frequency, Some(Chunk::Inst(inst)), |change| {
                    change.drops_inner(view, site.lp, inst, step.frequency)
                });
            }
        }
    }
}
