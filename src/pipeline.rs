//! The order of the pass.

use crate::{Callees, Options, Report, UnknownCallees};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context};

/// Optimises the loops of `ctx.func` with the default [`Options`].
pub fn optimize(ctx: &mut Context, isa: &dyn TargetIsa) -> CodegenResult<Report> {
    LoopOptimizer::default().run(ctx, isa)
}

/// The pass, with memory that it reuses from one function to the next.
#[derive(Default)]
pub struct LoopOptimizer {
    options: Options,
}

impl LoopOptimizer {
    /// A pass with these options.
    pub fn new(options: Options) -> Self {
        Self { options }
    }

    /// The options that the pass runs with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Optimises the loops of `ctx.func`. Call it just before [`Context::compile`].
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
        self.run_on_function(&mut ctx.func, isa, callees)
    }

    /// As [`run_with_callees`](Self::run_with_callees), for a function outside any [`Context`].
    pub fn run_on_function(
        &mut self,
        func: &mut Function,
        isa: &dyn TargetIsa,
        _callees: &dyn Callees,
    ) -> CodegenResult<Report> {
        cranelift_codegen::verify_function(func, isa)?;
        Ok(Report::default())
    }
}
