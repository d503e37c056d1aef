//! Applies the pass to a case and checks all that it promises.

mod behaviour;
mod claims;
mod compile;
mod downstream;
mod eager_loads;
mod failure;
mod misprediction;
mod native;
mod reasons;
mod speculation;

pub use behaviour::Pair;
pub use failure::{Check, Failure};
pub use speculation::{Protected, Weakening, check_speculation, number_instructions};

use crate::interpret::{End, Limits, Run, interpret};
use crate::{Case, Settings, backends, instructions};
use claims::Claims;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::verify_function;
use downstream::Downstream;
use lqicm_clif::harness::panics;
use lqicm_clif::{LoopOptimizer, Options, Remark, Report, Transform, analysis};
use native::Machine;
use std::cell::OnceCell;

/// How many times the fuel a case gets if its loops go round hundreds of times.
const LONG_RUN_FACTOR: u64 = 16;
/// Each holds memory, which slows down the fork of every native run.
const KEPT_OPTIMIZERS: usize = 16;

/// How much is spent on one case.
#[derive(Clone, Copy, Debug)]
pub struct Depth {
    /// The instructions that one run may take.
    pub fuel: u64,
    /// No further input is started once the original has taken this many instructions in all.
    pub total_fuel: u64,
    /// The instructions that a run out of fuel gets to catch up with its twin. One that needs more
    /// is taken never to end.
    pub patience: u64,
    /// Check the analysis against the original's runs.
    pub analysis: bool,
    /// Optimise again with a fresh optimiser and the other `explain` setting, and compare.
    pub determinism: bool,
    /// Compile the output for every back end. A case that the interpreter cannot run always is.
    pub compile: bool,
    /// Run the output on this machine, with and without its optional features.
    pub native: bool,
    /// Do that if it was vectorised.
    pub native_vectors: bool,
    /// Whenever it runs here, run it as AArch64 code too. This needs qemu-user.
    pub emulated: bool,
}

impl Depth {
    /// Every check, on every input.
    pub const FULL: Self = Self {
        fuel: 2_500,
        total_fuel: u64::MAX,
        patience: 5_000_000,
        analysis: true,
        determinism: true,
        compile: true,
        native: true,
        native_vectors: false,
        emulated: false,
    };
}

/// A case that passed.
pub struct Checked {
    /// The output of the pass.
    pub optimized: Function,
    /// The report of each application.
    pub reports: Vec<Report>,
    /// The original's runs, one for each input that was tried.
    pub runs: Vec<Run>,
    /// How many of those the output's machine code was compared with.
    pub native_runs: usize,
    /// The back ends that the output was compiled for, by name.
    pub compiled_for: Vec<&'static str>,
    /// What the output has of guards and confined accesses.
    pub protected: Protected,
}

impl Checked {
    /// Whether this transform was applied.
    pub fn applied(&self, transform: Transform) -> bool {
        self.reports.iter().any(|r| r.applied(transform) > 0)
    }
}

/// Checks cases. It reuses its optimisers from case to case, to expose leftover state.
pub struct Checker {
    x86_64: OwnedTargetIsa,
    aarch64: OwnedTargetIsa,
    /// This machine comes first.
    machines: [Machine; 2],
    /// Set up when first needed.
    emulator: OnceCell<anyhow::Result<Machine>>,
    /// The last to be used comes last.
    optimizers: Vec<LoopOptimizer>,
}

impl Default for Checker {
    fn default() -> Self {
        let finish = |isa: isa::Builder| backends::finish(&isa, "speed");
        let named = |name| finish(isa::lookup_by_name(name).expect("the backend is built in"));
        Self {
            x86_64: named("x86_64"),
            aarch64: named("aarch64"),
            machines: Machine::native(),
            emulator: OnceCell::new(),
            optimizers: Vec::new(),
        }
    }
}

impl Checker {
    /// This machine, at `opt_level=speed`.
    pub fn isa(&self) -> &dyn TargetIsa {
        &*self.machines[0].isa
    }

    /// The target that the pass plans for under these settings.
    pub fn target(&self, settings: &Settings) -> &dyn TargetIsa {
        if settings.aarch64 {
            &*self.aarch64
        } else {
            &*self.x86_64
        }
    }

    /// Returns the first check that `case` fails.
    pub fn check(&mut self, case: &Case, depth: Depth) -> Result<Checked, Failure> {
        let outcome = panics::catch(|| self.check_unguarded(case, depth));
        let outcome = outcome.unwrap_or_else(|panic| Err(Check::Crash.failure(panic)));
        outcome.map_err(|failure| match verify_function(&case.func, self.isa()) {
            Ok(()) => failure,
            Err(errors) => Check::Input.failure(errors),
        })
    }

    fn check_unguarded(&mut self, case: &Case, depth: Depth) -> Result<Checked, Failure> {
        let callees = case.settings.callees();
        let (optimized, reports) = self.optimize(case, depth)?;
        let changed = reports.iter().any(Report::changed);
        let summaries = match depth.analysis {
            true => analysis::analyze(&case.func, &case.settings.options(), callees),
            false => Vec::new(),
        };
        if depth.analysis {
            reasons::check(case, self.target(&case.settings), &summaries)?;
        }
        let mut claims = Claims::new(&case.func, &summaries);
        let pair = Pair {
            before: &case.func,
            after: &optimized,
            callees,
            patience: depth.patience,
        };

        let isa = self.target(&case.settings);
        let fuel = depth.fuel
            * if case.settings.long_runs {
                LONG_RUN_FACTOR
            } else {
                1
            };
        let limits = Limits {
            trace: case.settings.trace(&reports),
            ..Limits::steps(fuel)
        };

        let mut runs: Vec<Run> = Vec::new();
        for args in &case.inputs {
            let spent: u64 = runs.iter().map(|run| run.steps).sum();
            if spent >= depth.total_fuel || !(changed || depth.analysis) {
                break;
            }
            let mut run = interpret(&case.func, args, callees, limits, &mut claims);
            let mut verdict = claims.verdict(&case.func);
            if !matches!(run.end, End::Undefined(_) | End::Unsupported(_)) {
                if changed && !(run.end == End::Unfinished && skips_ahead(case, &reports)) {
                    verdict = verdict.and_then(|()| pair.compare(args, &run, fuel));
                }
                if verdict.is_err() && downstream::breaks_can_move(&pair, isa, args) {
                    run.end = End::Undefined("a can_move load that cannot");
                } else {
                    verdict?;
                }
            }
            runs.push(run);
        }

        let (mut native_runs, mut compiled_for) = (0, Vec::new());
        let mut protected = Protected::default();
        if changed {
            let downstream = Downstream {
                pair: &pair,
                isa,
                inputs: &case.inputs,
                runs: &runs,
            };
            downstream.check()?;
            protected = protection(case, &optimized, isa)?;
            misprediction::check(case, &optimized)?;
            if depth.compile
                || depth.native
                || runs
                    .iter()
                    .any(|run| matches!(run.end, End::Unsupported(_)))
            {
                compiled_for = compile::still_compiles(case)?;
            }
            let has_vectors = reports
                .iter()
                .any(|report| report.applied(Transform::Vectorize) > 0);
            if depth.native || (depth.native_vectors && has_vectors) {
                let compared = self.run_on_machines(case, &runs, depth);
                let mut inputs = case.inputs.iter();
                if compared.is_ok()
                    || !inputs.any(|args| downstream::breaks_can_move(&pair, isa, args))
                {
                    native_runs = compared?;
                }
            }
        }
        Ok(Checked {
            optimized,
            reports,
            runs,
            native_runs,
            compiled_for,
            protected,
        })
    }

    /// Returns how many runs were compared with machine code.
    fn run_on_machines(&self, case: &Case, runs: &[Run], depth: Depth) -> Result<usize, Failure> {
        let emulator = depth
            .emulated
            .then(|| self.emulator.get_or_init(Machine::aarch64).as_ref());
        let emulator = emulator
            .transpose()
            .map_err(|error| Check::Native.failure(error))?;
        let mut compared = 0;
        for machine in self.machines.iter().chain(emulator) {
            if let Some(output) = planned_for(case, &*machine.isa)? {
                compared += native::compare(machine, case, &output, runs)?;
            }
        }
        Ok(compared)
    }

    /// The output of the pass, once it has passed the checks that need no run.
    pub fn optimize(
        &mut self,
        case: &Case,
        depth: Depth,
    ) -> Result<(Function, Vec<Report>), Failure> {
        let settings = &case.settings;
        let options = settings.options();
        // Taken out while it runs, so that a panic leaves no state for the next case.
        let kept = self
            .optimizers
            .iter()
            .position(|kept| *kept.options() == options);
        let reused = kept.map(|index| self.optimizers.remove(index));
        let isa = self.target(settings);
        let apply = |optimizer: &mut LoopOptimizer, input: &Function| {
            let mut func = input.clone();
            let report = optimizer.run_on_function(&mut func, isa, settings.callees());
            Ok((func, report.map_err(|error| Check::Crash.failure(error))?))
        };

        let mut reused = reused.unwrap_or_else(|| LoopOptimizer::new(options.clone()));
        let (mut func, report) = apply(&mut reused, &case.func)?;
        check_output(&case.func, &func, &report, &options, isa)?;
        if depth.determinism {
            let mut flipped = options.clone();
            flipped.explain ^= true;
            let (twin, twin_report) = apply(&mut LoopOptimizer::new(flipped), &case.func)?;
            let same = twin == func && applied(&twin_report).eq(applied(&report));
            Check::Determinism.require(same, || format!("a fresh optimiser gave\n{twin}"))?;
        }
        let mut reports = vec![report];
        if settings.twice {
            let (again, report) = apply(&mut reused, &func)?;
            check_output(&func, &again, &report, &options, isa)?;
            func = again;
            reports.push(report);
        }
        // Few subsets of the transforms are ever met again.
        if settings.disabled.is_empty() {
            if self.optimizers.len() == KEPT_OPTIMIZERS {
                self.optimizers.remove(0);
            }
            self.optimizers.push(reused);
        }
        Ok((func, reports))
    }
}

/// Whether a closed form may stand for more iterations than any patience would cover.
fn skips_ahead(case: &Case, reports: &[Report]) -> bool {
    let mut closed = reports
        .iter()
        .flat_map(applied)
        .filter(|remark| remark.transform == Transform::ClosedForm);
    let is_narrow = |header| {
        case.func.dfg.block_is_valid(header)
            && case
                .func
                .dfg
                .block_param_types(header)
                .all(|ty| ty.bits() == 8)
    };
    // A promoted cell is a counter that the header does not show.
    let has_cells = reports
        .iter()
        .any(|report| report.applied(Transform::Promote) > 0);
    closed.any(|remark| has_cells || !is_narrow(remark.header))
}

/// Instructions are traced by their source locations, so a case without any is optimised again.
fn protection(
    case: &Case,
    optimized: &Function,
    isa: &dyn TargetIsa,
) -> Result<Protected, Failure> {
    if !case.func.params.base_srcloc().is_default() {
        return check_speculation(&case.func, optimized).map_err(weakened);
    }
    let mut numbered = case.clone();
    number_instructions(&mut numbered.func);
    match planned_for(&numbered, isa)? {
        Some(output) => check_speculation(&numbered.func, &output).map_err(weakened),
        None => Ok(Protected::default()),
    }
}

fn weakened(weakening: Weakening) -> Failure {
    match weakening {
        Weakening::UnconfinedAccess(_) => Check::Confinement.failure(weakening),
        _ => Check::Guard.failure(weakening),
    }
}

/// The output for a target, if the pass changes anything there.
fn planned_for(case: &Case, isa: &dyn TargetIsa) -> Result<Option<Function>, Failure> {
    let (mut func, mut changed) = (case.func.clone(), false);
    let mut optimizer = LoopOptimizer::new(case.settings.options());
    for _ in 0..=u8::from(case.settings.twice) {
        let report = optimizer.run_on_function(&mut func, isa, case.settings.callees());
        changed |= report
            .map_err(|error| Check::Crash.failure(error))?
            .changed();
    }
    Ok(changed.then_some(func))
}

fn applied(report: &Report) -> impl Iterator<Item = &Remark> {
    report.remarks().iter().filter(|remark| remark.is_applied())
}

fn check_output(
    input: &Function,
    output: &Function,
    report: &Report,
    options: &Options,
    isa: &dyn TargetIsa,
) -> Result<(), Failure> {
    if !report.changed() {
        return Check::Report.require(input == output, || "an edit went unreported".into());
    }
    for remark in applied(report) {
        let allowed = options.is_enabled(remark.transform);
        Check::Report.require(allowed, || format!("{} is off, yet ran", remark.transform))?;
    }
    verify_function(output, isa).map_err(|errors| Check::Verifier.failure(errors))?;
    let (before, after) = (instructions(input).count(), instructions(output).count());
    let budget = options.growth_budget(before);
    Check::Budget.require(after <= before + budget, || {
        format!("{before} instructions became {after}, on a budget of {budget}")
    })
}
