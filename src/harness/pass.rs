//! Runs the pass on a whole set of functions.

use super::declared::Declared;
use super::panics;
use crate::{InferredEffects, LoopOptimizer, Options, Report};
use anyhow::{Context, Result, anyhow};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use std::prelude::rust_2024::*;

/// How to run the pass on functions that may call each other.
#[derive(Clone, Debug)]
pub struct Pass {
    pub options: Options,
    /// Whether to infer the effects of calls from the bodies of their callees.
    pub infer_effects: bool,
    pub declared: Declared,
}

/// The output of the pass, in the order of its input.
pub struct Optimized {
    pub functions: Vec<Function>,
    pub reports: Vec<Report>,
}

impl Default for Pass {
    fn default() -> Self {
        Self {
            options: Options::default(),
            infer_effects: true,
            declared: Declared::default(),
        }
    }
}

impl Pass {
    /// What the pass is told about calls among `functions`.
    pub fn callees(&self, functions: &[Function]) -> InferredEffects {
        if self.infer_effects {
            InferredEffects::infer_with(functions, &self.declared).with_bodies(functions)
        } else {
            InferredEffects::only_declared(&Vec::from_iter(functions), &self.declared)
        }
    }

    /// Optimises copies of `functions`, which must be valid, and verifies those that changed.
    pub fn apply(&self, functions: &[Function], isa: &dyn TargetIsa) -> Result<Optimized> {
        let callees = self.callees(functions);
        let mut optimizer = LoopOptimizer::new(self.options.clone());
        let mut functions = functions.to_vec();
        let mut reports = Vec::new();
        for func in &mut functions {
            let report = panics::catch(|| optimize(&mut optimizer, func, isa, &callees))
                .unwrap_or_else(|message| Err(anyhow!(message)))
                .with_context(|| format!("a bug in lqicm-clif, while optimising {}", func.name))?;
            reports.push(report);
        }
        Ok(Optimized { functions, reports })
    }
}

fn optimize(
    optimizer: &mut LoopOptimizer,
    func: &mut Function,
    isa: &dyn TargetIsa,
    callees: &InferredEffects,
) -> Result<Report> {
    let report = optimizer.run_on_function(func, isa, callees)?;
    if report.changed() {
        cranelift_codegen::verify_function(func, isa)?;
    }
    Ok(report)
}

impl Optimized {
    /// Whether any function was edited.
    pub fn changed(&self) -> bool {
        self.reports.iter().any(Report::changed)
    }
}
