//! Decides what to do to each loop, and returns it as data.
//!
//! The planner works in rounds. A round proposes at most one edit per loop, for loops that can be
//! edited independently. Once they are, the next round looks at them again, until each is finished.
//! Each file here plans one transform, and is where its cost model lives.

mod cost;
pub(crate) mod edits;
mod expose;
mod guard;
mod hoist;
mod layout;
mod motion;
mod peel;
mod progress;
mod reassociate;
mod replace_test;
mod rotate;
mod screen;
mod site;
mod strength_reduce;
mod tuning;
mod unroll;
mod unswitch;
mod widen;

pub(crate) use cost::Target;
pub(crate) use progress::Phase;

use crate::analysis::degrees::Degrees;
use crate::analysis::facts::View;
use crate::analysis::invariants::Invariants;
use crate::analysis::nest::Loop;
use crate::options::Transform;
use crate::report::{Outcome, Reason, Remark};
use alloc::vec;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Function};
use edits::{Edit, LoopShape, Plan};
use progress::{Budget, Histories};
use screen::Screen;
use site::{Proposal, Site};

/// Planning a loop visits the loops inside it, and editing one visits the whole function, so a deep
/// nest would take quadratic time. These limit the instructions visited.
const FIXED_WORK: usize = 500_000;
const WORK_PER_INST: usize = 64;

#[derive(Default)]
pub(crate) struct Planner {
    degrees: Degrees,
    invariants: Invariants,
    histories: Histories,
    budget: Budget,
    input_insts: usize,
    /// How many more instructions may be visited.
    work_left: usize,
}

/// What one round decided.
#[derive(Default)]
pub(crate) struct Round {
    /// Inner loops first.
    pub plans: Vec<Plan>,
    pub remarks: Vec<Remark>,
}

impl Planner {
    pub fn start_function(&mut self, func: &Function) {
        self.input_insts = func.dfg.num_insts();
        self.work_left = FIXED_WORK + WORK_PER_INST * self.input_insts;
        self.histories.clear();
        self.budget = Budget::default();
    }

    /// Makes a new block share the history of the block that it stands for.
    pub fn inherit(&mut self, new: Block, old: Block) {
        self.histories[new] = self.histories[old];
    }

    pub fn plan_round(&mut self, view: &View, target: Target, phase: Phase) -> Round {
        self.budget.start_round();
        let screen = Screen::new(view, target, phase, self.input_insts);
        let mut round = Round::default();
        let mut planned = Vec::new();
        // A loop has to wait while one inside it is being edited, except that rotation and layout
        // touch no block of another loop.
        let edits_nest = matches!(phase, Phase::Motion | Phase::Tuning);
        let mut waiting = vec![false; view.nest.loops().len()];
        // The deepest loops run most often, so they have the first claim on the budget.
        for lp in view.nest.deepest_first() {
            let header = view.nest.header(lp);
            if !waiting[lp.index()] && self.histories[header].finished < Some(phase) {
                let plan = self.plan_loop(&screen, phase, lp, &mut round.remarks);
                if plan.is_none() || !edits_nest {
                    self.histories[header].finished = Some(phase);
                }
                waiting[lp.index()] = edits_nest && plan.is_some();
                planned.extend(plan.map(|plan| (lp, plan)));
            }
            if let Some(parent) = view.nest.parent(lp) {
                waiting[parent.index()] |= waiting[lp.index()];
            }
        }
        self.work_left = self.work_left.saturating_sub(view.func.dfg.num_insts());
        guard::widen_scopes(view, &mut self.degrees, &mut planned);
        round.plans = planned.into_iter().map(|(_, plan)| plan).collect();
        round
    }

    fn plan_loop(
        &mut self,
        screen: &Screen,
        phase: Phase,
        lp: Loop,
        remarks: &mut Vec<Remark>,
    ) -> Option<Plan> {
        let view = screen.view;
        let header = view.nest.header(lp);
        let history = self.histories[header];
        if !screen::applies(view, phase, lp, history) {
            return None;
        }
        if self.work_left == 0 {
            remarks.push(Remark::refusal(header, Transform::Hoist, Reason::WorkLimit));
            return None;
        }
        let veto = screen.objection(lp, history, &mut self.degrees);
        if veto.is_none() {
            self.work_left = self.work_left.saturating_sub(view.census(lp).insts);
        } else if !view.options.explain {
            return None;
        }
        if phase == Phase::Motion {
            self.degrees.compute(view, lp);
        }
        self.invariants.compute(view, lp);
        let site = Site::new(screen, lp, history, &self.invariants, &self.budget, veto);
        let proposal = match phase {
            Phase::Motion => motion::plan(&site, &self.degrees),
            Phase::Rotation => site.admit(rotate::plan(&site)),
            Phase::Tuning => tuning::plan(&site),
            Phase::Layout => site.admit(layout::plan(&site)),
        };
        let Some(Proposal {
            transform,
            edit,
            chunks,
            copies,
            growth,
        }) = proposal
        else {
            remarks.extend(site.into_refusals());
            return None;
        };

        remarks.push(Remark {
            header,
            transform,
            chunks,
            outcome: Outcome::Applied { copies },
        });
        self.histories[header].record(transform, &edit);
        self.budget.spend(growth);
        let mut invariants = self.invariants.movable().to_vec();
        match edit {
            // Loops inside this one may be edited in the same round.
            Edit::Rotate(_) => {
                invariants.retain(|&inst| view.func.layout.inst_block(inst) == Some(header))
            }
            Edit::Layout(_) => invariants.clear(),
            _ => {}
        }
        Some(Plan {
            shape: LoopShape::of(view, lp),
            invariants,
            edit,
        })
    }
}
