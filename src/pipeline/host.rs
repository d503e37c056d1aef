//! What is done to a function as a whole. Each step takes time linear in its size, once.

use crate::analysis::ir::work::{OutOfWork, Work};
use crate::analysis::memory::regions::{hidden_stores, mixes_regions};
use crate::analysis::safety::hazards::Hazards;
use crate::analysis::safety::oversights::{Oversights, shieldable};
use crate::analysis::values::code::{Setting, Structure};
use crate::analysis::view::View;
use crate::callees::Callees;
use crate::degree::Chunk;
use crate::edit::bench::splice::{needs_repair, splice};
use crate::edit::calls::unshare_tables;
use crate::edit::editor::Editor;
use crate::edit::lineage::Lineage;
use crate::edit::prune::remove_unreachable_blocks;
use crate::edit::variables::Variables;
use crate::options::{Options, Transform};
use crate::pipeline::remarks::Remarks;
use crate::pipeline::surroundings::{Job, KnownCallees};
use crate::pipeline::workshop::Workshop;
use crate::plan::cost::Machine;
use crate::plan::history::Budget;
use crate::plan::memory::anchor;
use crate::plan::nests::Choice;
use crate::plan::site::POLL_GROWTH;
use crate::reason::Reason;
use crate::release::enables_licm;
use crate::report::{Remark, Report};
use crate::transform::control::layout;
use crate::transform::memory::anchor::apply as apply_anchoring;
use crate::transform::memory::shield::{MAX_SHIELD_GROWTH, shield, shield_growth};
use crate::transform::memory::slow_path::separate_polls;
use crate::transform::memory::weaken::remove_regions;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::cell::OnceCell;
use cranelift_codegen::ir::{Block, Function, Inst};
use cranelift_codegen::isa::TargetIsa;

/// Memory that is reused from one function to the next.
#[derive(Default)]
pub(super) struct Host {
    structure: Structure,
    workshop: Workshop,
    variables: Variables,
    lineage: Lineage,
}

/// Why nothing in a function is edited, and the instruction to blame.
struct Refusal(Reason, Option<Inst>);

impl From<OutOfWork> for Refusal {
    fn from(_: OutOfWork) -> Self {
        Self(Reason::WorkLimit, None)
    }
}

/// One run of the pass.
struct Run<'a> {
    host: &'a mut Host,
    func: &'a mut Function,
    setting: Setting<'a>,
    machine: Machine,
    remarks: Remarks,
    /// The input, from before the first edit that may have to be taken back.
    backup: Option<Function>,
    /// The instructions that such edits have added.
    growth: usize,
}

impl Host {
    pub fn optimize(
        &mut self,
        func: &mut Function,
        isa: &dyn TargetIsa,
        options: &Options,
        callees: &dyn Callees,
    ) -> Report {
        let (work, callees) = (&Work::for_function(func), &KnownCallees::new(callees, func));
        let analysed = self.structure.compute(func, work);
        let nest = &self.structure.nest;
        let headers: Vec<Block> = nest.loops().map(|lp| nest.header(lp)).collect();
        self.lineage.start(func);
        let mut run = Run {
            host: self,
            func,
            setting: Setting::new(options, callees, work),
            machine: Machine::of(isa),
            remarks: Remarks::default(),
            backup: None,
            growth: 0,
        };
        let outcome = match enables_licm(isa) {
            true => analysed.map_err(Refusal::from).and_then(|()| run.edit()),
            false => Err(Refusal(Reason::LicmDisabled, None)),
        };
        let Run {
            mut remarks,
            backup,
            ..
        } = run;
        if let Err(Refusal(reason, culprit)) = outcome {
            remarks = Remarks::default();
            remarks.extend(headers.iter().map(|&header| Remark {
                chunks: Vec::from_iter(culprit.map(Chunk::Inst)),
                ..Remark::refusal(header, Transform::Hoist, reason)
            }));
        }
        let mut report = Report {
            loops: headers.len(),
            remarks: remarks.reconcile(&self.lineage),
            origins: Vec::new(),
        };
        match backup {
            _ if report.changed() => report.origins.extend(self.lineage.values.copies()),
            Some(input) => *func = input,
            None => {}
        }
        report
    }
}

impl Run<'_> {
    fn edit(&mut self) -> Result<(), Refusal> {
        let mut choice = self.choose_nests()?;
        if choice.nests.is_empty() && !self.setting.options.explain {
            return Ok(());
        }
        let code = self.host.structure.code(self.func, self.setting);
        let mut hazards = Hazards::find(&code, self.machine.backend);
        if let Some(inst) = hazards.handler_address {
            return Err(Refusal(Reason::HandlerAddressTaken, Some(inst)));
        } else if let Some(inst) = hazards.fragile {
            return Err(Refusal(Reason::Unsupported, Some(inst)));
        } else if hazards.has_crowded_flags {
            return Err(Refusal(Reason::TooManyFlags, None));
        } else if hazards.has_sparse_constants {
            return Err(Refusal(Reason::Unsupported, None));
        } else if choice.nests.is_empty() {
            return Ok(());
        }
        if !hazards.loose_loads.is_empty() {
            self.anchor(core::mem::take(&mut hazards.loose_loads))?;
            choice = self.choose_nests()?;
        }
        if self.setting.options.keep_accesses {
            choice.exposed_polls = self.polls_among_kept_accesses()?;
        }

        let view = View::new(self.host.structure.code(self.func, self.setting), None);
        let mut budget = Budget::new(self.func, self.setting.options, self.growth);
        budget.spent += POLL_GROWTH * choice.exposed_polls.len();
        // Any of these may come to start with its store, which then needs a `nop`.
        budget.spent += view
            .nest
            .loops()
            .filter(|&lp| {
                view.insts(view.nest.header(lp))
                    .any(|inst| view.opcode(inst).can_store())
            })
            .count();
        let workshop = &mut self.host.workshop;
        let job = Job {
            host: &view,
            setting: self.setting,
            machine: self.machine,
            guards: &hazards.guards,
            roles_across_blocks: &OnceCell::new(),
        };
        workshop.work_on(job, &choice.nests, &mut budget, &mut self.remarks);
        if !workshop.finished().is_empty() || !workshop.turns().is_empty() {
            let in_pieces = workshop
                .finished()
                .iter()
                .map(|piece| shieldable(&piece.func).count());
            let most = MAX_SHIELD_GROWTH * (hazards.shieldable + in_pieces.sum::<usize>());
            let room = budget.room_up_to(most);
            if room < most {
                self.back_up();
            }
            self.put_back(&choice.exposed_polls)?;
            self.shield(room)?;
        }
        Ok(())
    }

    fn choose_nests(&mut self) -> Result<Choice, OutOfWork> {
        let view = View::hopeful(self.host.structure.code(self.func, self.setting));
        let budget = Budget::new(self.func, self.setting.options, self.growth);
        let mut remarks = Vec::new();
        let choice =
            self.host
                .workshop
                .planner
                .choose_nests(&view, self.machine, &budget, &mut remarks)?;
        self.remarks = Remarks::default();
        self.remarks.extend(remarks);
        Ok(choice)
    }

    /// The option makes barriers of all accesses, which hides the polls. It does not bind Cranelift.
    fn polls_among_kept_accesses(&mut self) -> Result<BTreeSet<Inst>, OutOfWork> {
        let mut options = self.setting.options.clone();
        options.keep_accesses = false;
        let setting = Setting {
            options: &options,
            ..self.setting
        };
        let Host {
            structure,
            workshop,
            ..
        } = &mut *self.host;
        structure.forget_effects();
        let polls = workshop
            .planner
            .exposed_polls(&View::new(structure.code(self.func, setting), None));
        structure.forget_effects();
        polls
    }

    fn back_up(&mut self) {
        self.backup.get_or_insert_with(|| self.func.clone());
    }

    fn anchor(&mut self, loads: Vec<Inst>) -> Result<(), Refusal> {
        let anchoring = anchor::plan(&self.host.structure.code(self.func, self.setting), loads)?;
        if let Some(load) = anchoring.held_back {
            return Err(Refusal(Reason::MovableLoad, Some(load)));
        } else if !Budget::new(self.func, self.setting.options, self.growth)
            .covers(anchoring.entrances.len())
        {
            return Err(Refusal(Reason::OverBudget, None));
        }
        self.back_up();
        self.growth += anchoring.entrances.len();
        let Host {
            structure,
            variables,
            lineage,
            ..
        } = &mut *self.host;
        unshare_tables(self.func);
        apply_anchoring(
            &mut Editor::new(self.func, variables, lineage),
            structure,
            &anchoring,
        );
        Ok(structure.compute(self.func, self.setting.work)?)
    }

    fn put_back(&mut self, exposed_polls: &BTreeSet<Inst>) -> Result<(), OutOfWork> {
        let repairs = self.host.workshop.finished().iter().any(needs_repair);
        let pieces = self.host.workshop.finished().iter();
        let checks_regions = mixes_regions(pieces.map(|piece| &piece.func).chain([&*self.func]));
        let checks_slots = checks_regions && !self.func.sized_stack_slots.is_empty();
        if repairs || checks_slots {
            self.back_up();
        }
        let Host {
            structure,
            workshop,
            variables,
            lineage,
        } = &mut *self.host;
        let mut polls = splice(
            self.func,
            &structure.flow,
            workshop.finished(),
            variables,
            lineage,
        );
        let work = &Work::for_function(self.func);
        if repairs {
            unshare_tables(self.func);
            structure.flow.compute(self.func);
            remove_unreachable_blocks(self.func, &structure.flow);
            variables.repair(self.func, &structure.flow, lineage, work)?;
        }
        let mut editor = Editor::new(self.func, variables, lineage);
        for test in workshop.turns() {
            // Another nest's edit may have cut this one off.
            if editor.func.layout.is_block_inserted(test.stay.from) {
                layout::apply(&mut editor, test);
            }
        }
        polls.extend(exposed_polls);
        separate_polls(self.func, &polls);
        if checks_slots {
            structure.compute(self.func, work)?;
        }
        if checks_regions {
            let code = checks_slots.then(|| structure.code(self.func, self.setting));
            let stores = hidden_stores(self.func, code.as_ref());
            remove_regions(self.func, &stores);
        }
        Ok(())
    }

    /// `room` is what the budget has left. If that may be too little, the input has been backed up.
    fn shield(&mut self, room: usize) -> Result<(), Refusal> {
        let oversights = Oversights::find(self.func);
        if shield_growth(&oversights) > room && self.backup.is_some() {
            return Err(Refusal(Reason::OverBudget, None));
        }
        shield(self.func, &oversights);
        Ok(())
    }
}
