//! The entry points of the pass.

use crate::analysis::ir::inspect::may_have_loops;
use crate::callees::{Callees, UnknownCallees};
use crate::options::Options;
use crate::pipeline::host::Host;
use crate::pipeline::obscured;
use crate::reason::Reason;
use crate::report::{Outcome, Remark, Report};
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
    host: Host,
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
        let input = self.options.explain.then(|| func.clone());
        let mut report = self.host.optimize(func, isa, &self.options, callees);
        let ran_out = |remark: &Remark| remark.outcome == Outcome::Refused(Reason::WorkLimit);
        match input {
            // Looking for reasons is work too, and must not be what changes a decision.
            Some(input) if report.remarks().iter().any(ran_out) => {
                let mut options = self.options.clone();
                (*func, options.explain) = (input, false);
                report = self.host.optimize(func, isa, &options, callees);
            }
            Some(input) => obscured::mark(&input, &self.options, callees, &mut report.remarks),
            None => {}
        }
        for remark in report.remarks() {
            log::debug!("{}: {remark}", func.name);
        }
        Ok(report)
    }
}
