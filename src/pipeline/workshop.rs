//! Works on the nests of one function, each on the bench and in rounds.

use crate::analysis::control::exits::ExitTest;
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::work::{OutOfWork, Work};
use crate::analysis::memory::access::vmctx_fields;
use crate::analysis::values::code::{Setting, Structure};
use crate::analysis::values::exports::Exports;
use crate::analysis::view::View;
use crate::edit::bench::extract::Extractor;
use crate::edit::bench::piece::{HostLinks, Piece};
use crate::edit::lineage::Lineage;
use crate::edit::variables::Variables;
use crate::options::Transform;
use crate::pipeline::remarks::Remarks;
use crate::pipeline::surroundings::{Around, HostCallees, Job};
use crate::plan::edits::{Edit, Plan};
use crate::plan::history::{Budget, Stage};
use crate::plan::planner::{Note, Planner};
use crate::plan::site::POLL_GROWTH;
use crate::reason::Reason;
use crate::report::Remark;
use crate::transform::round::Round;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::Inst;

/// Pieces beyond this many are not kept for the next function.
const SPARE_PIECES: usize = 16;

#[derive(Default)]
pub(super) struct Workshop {
    pub planner: Planner,
    exports: Exports,
    extractor: Extractor,
    structure: Structure,
    variables: Variables,
    /// The edited nests come first, and the rest only lend their memory.
    pieces: Vec<Piece>,
    edited: usize,
    /// The host's exit tests to turn round, in the nests that need nothing else.
    turns: Vec<ExitTest>,
}

/// What became of a nest on the bench.
struct Finding {
    notes: Vec<Note>,
    is_edited: bool,
}

impl Workshop {
    /// The nests that were edited.
    pub fn finished(&self) -> &[Piece] {
        &self.pieces[..self.edited]
    }

    /// Layout alone is quicker to do in the host than a nest is to put back.
    pub fn turns(&self) -> &[ExitTest] {
        &self.turns
    }

    pub fn work_on(
        &mut self,
        job: Job,
        nests: &[Loop],
        budget: &mut Budget,
        remarks: &mut Remarks,
    ) {
        let Job { host, setting, .. } = job;
        self.edited = 0;
        self.turns.clear();
        self.pieces.truncate(SPARE_PIECES);
        self.exports.compute(host, nests);
        self.extractor.start_function(host);
        for &lp in nests {
            if self.pieces.len() == self.edited {
                self.pieces.push(Piece::default());
            }
            let (spent, turns) = (budget.spent, self.turns.len());
            setting.work.grant(host.census(lp).size);
            let finding = self.edit(job, lp, budget);
            let is_edited = finding.as_ref().is_ok_and(|finding| finding.is_edited);
            match finding {
                Ok(finding) => {
                    remarks.add_from(host.nest, &self.pieces[self.edited], finding.notes)
                }
                Err(OutOfWork) => remarks.extend([Remark::refusal(
                    host.nest.header(lp),
                    Transform::Hoist,
                    Reason::WorkLimit,
                )]),
            }
            if is_edited {
                self.edited += 1;
            } else if self.turns.len() == turns {
                budget.spent = spent;
            }
        }
    }

    fn edit(&mut self, job: Job, lp: Loop, budget: &mut Budget) -> Result<Finding, OutOfWork> {
        let Job {
            host,
            setting,
            machine,
            ..
        } = job;
        let piece = &mut self.pieces[self.edited];
        self.extractor.extract(host, &self.exports, lp, piece)?;
        let Piece {
            func,
            lineage,
            links,
            polls,
            ..
        } = piece;
        budget.spent += links.growth();
        let callees = HostCallees {
            callees: setting.callees,
            host: host.func,
            links,
        };
        let setting = Setting {
            callees: &callees,
            ..setting
        };
        let surroundings = Around { job, lp, links };
        self.structure.compute(func, setting.work)?;
        let fields = vmctx_fields(&self.structure.code(func, setting));
        let setting = Setting {
            vmctx_fields: Some(&fields),
            ..setting
        };
        self.planner.start_nest();
        polls.clear();

        let (mut notes, mut revealed) = (Vec::new(), BTreeSet::new());
        let mut is_edited = false;
        for stage in Stage::ALL {
            loop {
                let setting = Setting {
                    polls: (!polls.is_empty()).then_some(polls),
                    ..setting
                };
                let mut code = self.structure.code(func, setting);
                code.host = host.func;
                let view = View::new(code, Some(&surroundings));
                if stage == Stage::Layout {
                    revealed = self.planner.revealed_polls(&view)?;
                    let growth = POLL_GROWTH * revealed.len();
                    if growth > 0 && !budget.covers(growth) {
                        return Err(OutOfWork);
                    }
                    budget.spent += growth;
                }
                let spent = budget.spent;
                let plans = self
                    .planner
                    .plan_round(&view, machine, stage, budget, &mut notes);
                if plans.is_empty() {
                    break;
                } else if stage == Stage::Layout && !is_edited {
                    self.turns.extend(turns_in_host(host, links, &plans));
                    break;
                }
                is_edited = true;
                // What has been planned is finished on an allowance of its own, and paid for after.
                let work = &Work::for_function(func);
                work.grant(budget.spent - spent);
                let allowance = work.left();
                let mut round = Round {
                    func,
                    structure: &mut self.structure,
                    lineage,
                    variables: &mut self.variables,
                    setting: Setting { work, ..setting },
                };
                let outcome = round.apply(&plans);
                setting
                    .work
                    .charge(func.dfg.num_insts() + allowance - work.left());
                outcome?;
                log::trace!("after a round of {stage:?}:\n{}", func.display());
                for (new, old) in lineage.new_blocks.drain(..) {
                    self.planner.inherit(new, old);
                }
                lineage
                    .retired
                    .drain(..)
                    .for_each(|header| self.planner.retire(header));
                note_polls(polls, &plans, lineage, &mut self.structure);
                if stage == Stage::Layout {
                    break;
                }
            }
        }
        polls.extend(revealed);
        Ok(Finding { notes, is_edited })
    }
}

/// The host's own exit tests behind the layout of a nest that is still a plain copy.
fn turns_in_host<'a>(
    host: &'a View,
    links: &'a HostLinks,
    plans: &'a [Plan],
) -> impl Iterator<Item = ExitTest> + 'a {
    let tests = plans.iter().flat_map(|plan| match &plan.edit {
        Edit::Layout(tests) => &tests[..],
        _ => &[],
    });
    tests.filter_map(|test| {
        let block = links.blocks.of(test.stay.from);
        host.exit_test(host.nest.innermost(block)?, block)
    })
}

/// Adds the polls of the slow paths that a round has split off, and all copies of any poll.
fn note_polls(
    polls: &mut EntitySet<Inst>,
    plans: &[Plan],
    lineage: &Lineage,
    structure: &mut Structure,
) {
    for plan in plans {
        if let Edit::SlowPath(path) = &plan.edit {
            polls.extend(
                path.polls
                    .iter()
                    .flat_map(|&poll| [Some(poll), lineage.insts.of(poll)])
                    .flatten(),
            );
        }
    }
    if !polls.is_empty() {
        for (copy, origin) in lineage.insts.copies() {
            if polls.contains(origin) {
                polls.insert(copy);
            }
        }
        structure.forget_effects();
    }
}
