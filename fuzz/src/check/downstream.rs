//! Compares the input with what Cranelift does, or may do, to the output.

use super::eager_loads::{optimized_with_eager_loads, with_eager_loads};
use super::{Check, Failure, Pair};
use crate::interpret::{End, Limits, Run, interpret};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::panics;

/// A pair that agrees on these runs of the input.
pub(super) struct Downstream<'a> {
    pub(super) pair: &'a Pair<'a>,
    pub(super) isa: &'a dyn TargetIsa,
    pub(super) inputs: &'a [Vec<i64>],
    pub(super) runs: &'a [Run],
}

impl Downstream<'_> {
    pub(super) fn check(&self) -> Result<(), Failure> {
        self.survives(Check::CanMove, with_eager_loads)?;
        self.survives(Check::Optimized, optimized)?;
        self.survives(Check::CanMove, optimized_with_eager_loads)
    }

    /// The pass is to blame only if the input survives the same `rewrite`.
    fn survives(
        &self,
        check: Check,
        rewrite: fn(&Function, &dyn TargetIsa) -> Option<Function>,
    ) -> Result<(), Failure> {
        let Some(output) = rewrite(self.pair.after, self.isa) else {
            return Ok(());
        };
        for (args, run) in self.inputs.iter().zip(self.runs) {
            let compare = |after: &Function| {
                let pair = Pair {
                    after,
                    ..*self.pair
                };
                pair.compare_outcomes(args, run)
            };
            if let Err(failure) = compare(&output)
                && rewrite(self.pair.before, self.isa).is_none_or(|input| compare(&input).is_ok())
                && !breaks_can_move(self.pair, self.isa, args)
            {
                return Err(check.failure(failure.detail));
            }
        }
        Ok(())
    }
}

pub(super) fn optimized(func: &Function, isa: &dyn TargetIsa) -> Option<Function> {
    let mut context = Context::for_function(func.clone());
    let done = panics::catch(|| context.optimize(isa, &mut ControlPlane::default()));
    // A function that Cranelift gives up on fails when it is compiled.
    done.ok()?.ok()?;
    Some(context.func)
}

/// Whether a `can_move` flag of the input is false on `args`. A plain run does not show that,
/// because the load need not execute.
pub(super) fn breaks_can_move(pair: &Pair, isa: &dyn TargetIsa, args: &[i64]) -> bool {
    with_eager_loads(pair.before, isa).is_some_and(|eager| {
        let limits = Limits::steps(pair.patience);
        let run = interpret(&eager, args, pair.callees, limits, &mut ());
        matches!(run.end, End::Undefined(_))
    })
}
