//! Holds each reason for a refusal to the analysis, the options and the other remarks.

use super::{Check, Failure};
use crate::Case;
use cranelift_codegen::ir::{Function, Value, ValueDef};
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::analysis::{LoopSummary, TripCount};
use lqicm_clif::{
    Cause, Chunk, LoopOptimizer, Options, Outcome, Reason, Remark, Report, Transform,
};
use std::collections::BTreeMap;

pub(super) fn check(
    case: &Case,
    isa: &dyn TargetIsa,
    loops: &[LoopSummary],
) -> Result<(), Failure> {
    let mut options = case.settings.options();
    options.explain = true;
    let report = LoopOptimizer::new(options.clone())
        .run_on_function(&mut case.func.clone(), isa, case.settings.callees())
        .map_err(|error| Check::Crash.failure(error))?;
    for remark in report.remarks() {
        let summary = loops.iter().find(|summary| summary.header == remark.header);
        let summary =
            summary.ok_or_else(|| Check::Reason.failure(format!("no such loop: {remark}")))?;
        if let Outcome::Refused(reason) = remark.outcome {
            let refusal = Refusal {
                func: &case.func,
                loops,
                remark,
                reason,
                summary,
                report: &report,
                options: &options,
            };
            Check::Reason.require(refusal.is_true(), || format!("untrue: {remark}"))?;
            Check::Reason.require(!refusal.is_contradicted(), || {
                format!("contradicted: {remark}")
            })?;
        }
    }
    Ok(())
}

struct Refusal<'a> {
    func: &'a Function,
    loops: &'a [LoopSummary],
    remark: &'a Remark,
    reason: Reason,
    summary: &'a LoopSummary,
    report: &'a Report,
    options: &'a Options,
}

impl Refusal<'_> {
    fn is_true(&self) -> bool {
        let chunks = self.remark.chunks.iter();
        let mut settles =
            chunks.filter_map(|&chunk| Some(self.summary.chunk(chunk)?.degree.finite().is_some()));
        match self.reason {
            Reason::Varies(Cause::Polled(_)) => true,
            Reason::Varies(_) => self.remark.chunks.iter().all(|&chunk| self.may_vary(chunk)),
            // An edit can make more settle than did in the input.
            Reason::WouldSpeculate
            | Reason::Conditional
            | Reason::SettlesLate
            | Reason::LeftToCranelift => {
                self.report.changed()
                    || !matches!(self.remark.transform, Transform::Hoist | Transform::Peel)
                    || settles.all(|settles| settles)
                    || self.passes_twins()
            }
            Reason::UnknownTripCount => {
                self.summary.trip_count.is_none() || self.counts_by_what_stayed()
            }
            Reason::Obscured => {
                self.is_in_edited_nest()
                    && match self.remark.transform {
                        Transform::Vectorize | Transform::Unroll => {
                            self.summary.trip_count.is_some()
                        }
                        _ => settles.all(|settles| settles),
                    }
            }
            Reason::Unprofitable
            | Reason::RegisterPressure
            | Reason::LatencyBound
            | Reason::ShortLoop => self.remark.estimate.is_some() && !self.options.force,
            Reason::Cold | Reason::SlowBody => {
                !self.options.force || !self.remark.chunks.is_empty()
            }
            Reason::Disabled => !self.options.is_enabled(self.remark.transform),
            Reason::AccessesKept => self.options.keep_accesses,
            Reason::CompileTime | Reason::LicmDisabled => false,
            _ => true,
        }
    }

    /// Whether the trip count names a result that settles, but that has been left in the loop.
    fn counts_by_what_stayed(&self) -> bool {
        let Some(TripCount::Formula(formula)) = &self.summary.trip_count else {
            return false;
        };
        let is_named = |value: &Value| {
            let name = value.to_string();
            formula
                .split(|c: char| !c.is_alphanumeric())
                .any(|word| word == name)
        };
        let refusals = self.report.remarks().iter().filter(|remark| {
            remark.header == self.remark.header
                && matches!(remark.transform, Transform::Hoist | Transform::Peel)
                && !remark.is_applied()
        });
        refusals.flat_map(|remark| &remark.chunks).any(|chunk| {
            matches!(*chunk, Chunk::Inst(inst) if self.func.dfg.inst_results(inst).iter().any(is_named))
        })
    }

    fn is_in_edited_nest(&self) -> bool {
        let mut around = self.loops.iter();
        let root = around.find(|outer| outer.blocks.contains(&self.remark.header));
        let mut edits = self
            .report
            .remarks()
            .iter()
            .filter(|remark| remark.is_applied());
        root.is_some_and(|root| edits.any(|edit| root.blocks.contains(&edit.header)))
    }

    /// Whether a parameter of the loop gets two values that may be computed alike. The pass takes such
    /// for one, and the analysis of the input does not.
    fn passes_twins(&self) -> bool {
        let (dfg, layout) = (&self.func.dfg, &self.func.layout);
        let branches = layout.blocks().filter_map(|block| layout.last_inst(block));
        let calls = branches.flat_map(|branch| {
            dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
        });
        let mut passed = BTreeMap::new();
        calls
            .filter(|call| self.summary.blocks.contains(&call.block(&dfg.value_lists)))
            .any(|call| {
                call.args(&dfg.value_lists)
                    .enumerate()
                    .any(|(position, arg)| {
                        let inst = arg.as_value().and_then(|arg| dfg.value_def(arg).inst());
                        inst.filter(|&inst| !dfg.inst_args(inst).is_empty())
                            .is_some_and(|inst| {
                                let key = (
                                    call.block(&dfg.value_lists),
                                    position,
                                    dfg.insts[inst].opcode() as u32,
                                );
                                *passed.entry(key).or_insert(inst) != inst
                            })
                    })
            })
    }

    /// Dead code in an inner loop counts. A later repeat can bring it to life, and a nest hands on
    /// whatever the code after it names.
    fn may_vary(&self, chunk: Chunk) -> bool {
        let inner = self
            .loops
            .iter()
            .find(|inner| chunk == Chunk::Loop(inner.header));
        let is_inside = |value| {
            let block = match self.func.dfg.value_def(value) {
                ValueDef::Param(block, _) => Some(block),
                def => def
                    .inst()
                    .and_then(|inst| self.func.layout.inst_block(inst)),
            };
            block
                .zip(inner)
                .is_some_and(|(block, inner)| inner.blocks.contains(&block))
        };
        let mut values = self.summary.values.iter();
        self.summary
            .chunk(chunk)
            .is_none_or(|chunk| chunk.degree.finite().is_none())
            || values.any(|value| value.degree.finite().is_none() && is_inside(value.value))
    }

    /// Whether another remark gives another answer on the same subject.
    fn is_contradicted(&self) -> bool {
        let own = self.remark;
        self.report.remarks().iter().any(|other| {
            let is_about_same = match own.chunks.is_empty() {
                true => other.chunks.is_empty() || other.is_applied(),
                false => own.chunks.iter().any(|chunk| other.chunks.contains(chunk)),
            };
            (other.header, other.transform) == (own.header, own.transform)
                && is_about_same
                && ![own, other]
                    .map(|remark| remark.outcome)
                    .contains(&Outcome::Refused(Reason::WorkLimit))
                && other.outcome != own.outcome
        })
    }
}
