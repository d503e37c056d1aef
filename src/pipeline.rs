//! The pass from top to bottom: analyse, plan a round, edit, and again.

use crate::analysis::facts::Facts;
use crate::analysis::inspect::{may_have_loops, takes_handler_address};
use crate::analysis::memory::stores_hidden_from_loads;
use crate::callees::{Callees, UnknownCallees};
use crate::options::{Options, Transform};
use crate::plan::{Phase, Planner, Target};
use crate::report::{Reason, Remark, Report};
use crate::transform::Transformer;
use crate::transform::weaken::remove_regions;
use alloc::vec::Vec;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context, verify_function};

/// Optimises the loops of `ctx.func` with the default [`Options`]. Call it just before
/// [`Context::compile`].
///
/// To compile many functions, keep a [`LoopOptimizer`] instead.
///
/// # Errors
///
/// As for [`LoopOptimizer::run`].
pub fn optimize(ctx: &mut Context, isa: &dyn TargetIsa) -> CodegenResult<Report> {
    LoopOptimizer::default().run(ctx, isa)
}

/// The pass, with memory that it reuses from one function to the next.
#[derive(Default)]
pub struct LoopOptimizer {
    options: Options,
    facts: Facts,
    planner: Planner,
    transformer: Transformer,
}

impl LoopOptimizer {
    /// A pass with these options.
    pub fn new(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }

    /// The options that the pass runs with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Optimises the loops of `ctx.func`. Call it just before [`Context::compile`].
    ///
    /// Nothing changes if the ISA's `enable_licm` setting is off.
    ///
    /// # Errors
    ///
    /// If the ISA's `enable_verifier` setting is on, a function that may have loops is verified
    /// first, and left as it was if that fails. With the setting off, the function must be valid,
    /// as it must for Cranelift.
    pub fn run(&mut self, ctx: &mut Context, isa: &dyn TargetIsa) -> CodegenResult<Report> {
        self.run_with_callees(ctx, isa, &UnknownCallees)
    }

    /// As [`run`](Self::run), with knowledge of what the function's callees do.
    pub fn run_with_callees(
        &mut self,
        ctx: &mut Context,
        isa: &dyn TargetIsa,
        callees: &dyn Callees,
    ) -> CodegenResult<Report> {
        let report = self.run_on_function(&mut ctx.func, isa, callees)?;
        if report.changed() {
            ctx.cfg.clear();
            ctx.domtree.clear();
            ctx.loop_analysis.clear();
        }
        Ok(report)
    }

    /// As [`run_with_callees`](Self::run_with_callees), for a function outside any [`Context`].
    pub fn run_on_function(
        &mut self,
        func: &mut Function,
        isa: &dyn TargetIsa,
        callees: &dyn Callees,
    ) -> CodegenResult<Report> {
        if !may_have_loops(func) {
            return Ok(Report::default());
        }
        if isa.flags().enable_verifier() {
            verify_function(func, isa)?;
        }
        self.facts.compute(func);
        self.planner.start_function(func);
        self.transformer.start_function(func);
        let loops = self.facts.nest.loops().len();

        let mut remarks = Vec::new();
        if let Some(reason) = reason_to_leave_alone(func, isa) {
            let headers = self.facts.nest.loops().map(|lp| self.facts.nest.header(lp));
            remarks.extend(headers.map(|header| Remark::refusal(header, Transform::Hoist, reason)));
        } else {
            let target = Target::of(isa);
            for phase in [Phase::Motion, Phase::Rotation, Phase::Tuning] {
                self.run_phase(phase, func, target, callees, &mut remarks);
            }
            if remarks.iter().any(Remark::is_applied) {
                let stores =
                    stores_hidden_from_loads(&self.facts.view(func, &self.options, callees));
                remove_regions(func, &stores);
            }
            self.run_phase(Phase::Layout, func, target, callees, &mut remarks);
        }

        let report = self.transformer.lineage.report(loops, remarks);
        for remark in report.remarks() {
            log::debug!("{}: {remark}", func.name);
        }
        Ok(report)
    }

    fn run_phase(
        &mut self,
        phase: Phase,
        func: &mut Function,
        target: Target,
        callees: &dyn Callees,
        remarks: &mut Vec<Remark>,
    ) {
        loop {
            let view = self.facts.view(func, &self.options, callees);
            let round = self.planner.plan_round(&view, target, phase);
            remarks.extend(round.remarks);
            if round.plans.is_empty() {
                return;
            }
            self.transformer.apply(func, &mut self.facts, &round.plans);
            log::trace!("after a round of {phase:?}:\n{}", func.display());
            for (new, old) in self.transformer.lineage.new_blocks.drain(..) {
                self.planner.inherit(new, old);
            }
            if phase == Phase::Layout {
                return;
            }
        }
    }
}

fn reason_to_leave_alone(func: &Function, isa: &dyn TargetIsa) -> Option<Reason> {
    if !isa.flags().enable_licm() {
        return Some(Reason::LicmDisabled);
    }
    takes_handler_address(func).then_some(Reason::HandlerAddressTaken)
}
