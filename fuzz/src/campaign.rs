//! Checks a range of seeds on several threads, and counts what was covered.

use crate::{
    Case, Check, Checked, Checker, Depth, Dice, End, Failure, generate, instructions, shrink,
};
use cranelift_codegen::ir::{Function, Opcode, types::I128};
use lqicm_clif::Transform;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The instructions after which a case's remaining inputs are left out.
const TOTAL_FUEL: u64 = 1_500;
/// Far less than a campaign's, because every candidate that hangs uses all of it.
const SHRINKING_PATIENCE: u64 = 50_000;
const ANALYSIS_EVERY: u64 = 2;
const DETERMINISM_EVERY: u64 = 16;
const COMPILE_EVERY: u64 = 20;
/// For the programs that back ends are the likeliest to refuse.
const COMPILE_UNUSUAL_EVERY: u64 = 2;

/// A run of the fuzzer. What it does with a seed depends on nothing but the seed and these fields.
#[derive(Clone, Debug)]
pub struct Campaign {
    /// One program is generated for each.
    pub seeds: Range<u64>,
    /// The number of threads.
    pub jobs: usize,
    /// One program in this many also runs as machine code, as does each with vectors. With 0, none does.
    pub native_every: u64,
    /// Whether those also run as AArch64 code, under qemu-user.
    pub emulated: bool,
    /// Stop after this many failures.
    pub max_findings: usize,
    /// Check every seed whatever fails, and keep `max_findings` failures of each check.
    pub keep_going: bool,
}

/// A case that failed, shrunk. It prints as a .clif file.
pub struct Finding {
    /// The shrunk case.
    pub case: Case,
    /// How the shrunk case fails.
    pub failure: Failure,
}

impl Finding {
    /// Shrinks `case` for as long as it fails the same check.
    pub fn shrunk(case: Case, mut failure: Failure) -> Self {
        let check = failure.check;
        let depth = Depth {
            patience: SHRINKING_PATIENCE,
            analysis: matches!(
                check,
                Check::Reason | Check::Degree | Check::Step | Check::TripCount | Check::Crash
            ),
            compile: matches!(check, Check::Compile | Check::Crash),
            native: check == Check::Native,
            emulated: failure.to_string().contains("on aarch64"),
            determinism: check == Check::Determinism,
            ..Depth::FULL
        };
        let mut checker = Checker::default();
        let case = shrink(case, |candidate| {
            let again = checker.check(candidate, depth).err();
            let again = again.filter(|again| again.check == check);
            again.map(|again| failure = again).is_some()
        });
        Self { case, failure }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in self.failure.to_string().lines() {
            writeln!(f, "; {line}")?;
        }
        self.case.fmt(f)
    }
}

impl Campaign {
    /// Checks the seeds, and calls `progress` with the tally after each. Findings are by seed.
    pub fn run(&self, progress: impl Fn(&Tally) + Sync) -> (Tally, BTreeMap<u64, Finding>) {
        let next = AtomicU64::new(self.seeds.start);
        let (tally, failed) = (Mutex::new(Tally::default()), Mutex::new(Vec::new()));
        let work = || {
            let mut checker = Checker::default();
            loop {
                let seed = next.fetch_add(1, Relaxed);
                let has_enough = failed.lock().unwrap().len() >= self.max_findings;
                if seed >= self.seeds.end || (has_enough && !self.keep_going) {
                    return;
                }
                let case = generate(&mut Dice::from_seed(seed), checker.isa());
                match checker.check(&case, self.depth(seed, &case)) {
                    Ok(checked) => {
                        let mut tally = tally.lock().unwrap();
                        tally.add(&case, &checked);
                        progress(&tally);
                    }
                    Err(failure) => {
                        let mut tally = tally.lock().unwrap();
                        let count = tally.failed.entry(failure.check).or_default();
                        *count += 1;
                        if *count <= self.max_findings {
                            failed.lock().unwrap().push((seed, case, failure));
                        }
                    }
                }
            }
        };
        std::thread::scope(|scope| (0..self.jobs).for_each(|_| _ = scope.spawn(work)));

        let mut failed = failed.into_inner().unwrap();
        failed.sort_by_key(|&(seed, ..)| seed);
        if !self.keep_going {
            failed.truncate(self.max_findings);
        }
        let findings = failed
            .into_iter()
            .map(|(seed, case, failure)| (seed, Finding::shrunk(case, failure)));
        (tally.into_inner().unwrap(), findings.collect())
    }

    fn depth(&self, seed: u64, case: &Case) -> Depth {
        Depth {
            total_fuel: TOTAL_FUEL,
            analysis: seed.is_multiple_of(ANALYSIS_EVERY),
            determinism: seed.is_multiple_of(DETERMINISM_EVERY),
            compile: seed.is_multiple_of(COMPILE_EVERY)
                || (seed.is_multiple_of(COMPILE_UNUSUAL_EVERY) && is_unusual(&case.func)),
            native: self.native_every != 0 && seed.is_multiple_of(self.native_every),
            native_vectors: self.native_every != 0,
            emulated: self.emulated,
            ..Depth::FULL
        }
    }
}

/// Whether `func` selects an `i128`, or has a vector that is small or of floats.
fn is_unusual(func: &Function) -> bool {
    instructions(func).any(|inst| {
        let ty = func.dfg.ctrl_typevar(inst);
        (ty == I128 && func.dfg.insts[inst].opcode() == Opcode::Select)
            || (ty.is_vector() && (ty.bits() < 128 || ty.lane_type().is_float()))
    })
}

/// What the programs that passed have covered.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// The programs that passed.
    pub programs: u64,
    /// Those that the pass edited.
    pub changed: u64,
    /// Those that were compared as machine code.
    pub native: u64,
    /// Those that each back end compiled.
    pub compiled: BTreeMap<&'static str, u64>,
    /// Those that were edited and have a Spectre guard on an index.
    pub guarded: u64,
    /// Those that were edited and have an access that an extended index confines.
    pub confined: u64,
    /// The programs that did not pass, by the first check that they failed.
    pub failed: BTreeMap<Check, usize>,
    /// The programs in which each transform fired.
    pub fired: BTreeMap<Transform, u64>,
    /// The programs that the cost model decided on, and those among them in which each fired.
    unforced: u64,
    fired_unforced: BTreeMap<Transform, u64>,
    /// The runs of original programs, by how they ended.
    pub runs: BTreeMap<&'static str, u64>,
    instructions: u64,
    loops: u64,
}

impl Tally {
    fn add(&mut self, case: &Case, checked: &Checked) {
        let unforced = u64::from(!case.settings.force);
        self.programs += 1;
        self.unforced += unforced;
        self.changed += u64::from(checked.reports[0].changed());
        self.native += u64::from(checked.native_runs > 0);
        self.guarded += u64::from(checked.protected.guards > 0);
        self.confined += u64::from(checked.protected.confined > 0);
        for backend in &checked.compiled_for {
            *self.compiled.entry(backend).or_default() += 1;
        }
        self.instructions += instructions(&case.func).count() as u64;
        self.loops += checked.reports[0].loops() as u64;
        for &transform in Transform::ALL {
            let fired = u64::from(checked.applied(transform));
            *self.fired.entry(transform).or_default() += fired;
            *self.fired_unforced.entry(transform).or_default() += fired * unforced;
        }
        for run in &checked.runs {
            let end = match run.end {
                End::Returned(_) => "returned",
                End::Trapped(..) => "trapped",
                End::Unfinished => "out of fuel",
                End::Undefined(_) => "undefined",
                End::Unsupported(_) => "beyond the interpreter",
            };
            *self.runs.entry(end).or_default() += 1;
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mean = |total: u64, count: u64| total as f64 / count.max(1) as f64;
        let percent = |part: u64, whole: u64| 100.0 * mean(part, whole);
        let programs = self.programs;
        writeln!(
            f,
            "{programs} programs passed, of {:.0} instructions and {:.1} loops on average",
            mean(self.instructions, programs),
            mean(self.loops, programs),
        )?;
        let changed = percent(self.changed, programs);
        writeln!(
            f,
            "{changed:.1}% were changed, and {} of those also ran natively",
            self.native
        )?;
        let (guarded, confined) = (self.guarded, self.confined);
        writeln!(
            f,
            "{guarded} have Spectre guards, and {confined} confined accesses"
        )?;
        for (backend, count) in &self.compiled {
            writeln!(f, "{count} were compiled for {backend}")?;
        }
        for (check, count) in &self.failed {
            writeln!(f, "{count} failed the {check:?} check")?;
        }
        let runs = self.runs.values().sum();
        write!(f, "{runs} runs")?;
        for (end, &count) in &self.runs {
            write!(f, ", {:.1}% {end}", percent(count, runs))?;
        }
        writeln!(
            f,
            "\n\n{:16} {:>12} {:>12}",
            "fired in", "all programs", "unforced"
        )?;
        for (transform, &count) in &self.fired {
            let unforced = percent(self.fired_unforced[transform], self.unforced);
            writeln!(
                f,
                "{transform:16} {:11.1}% {unforced:11.1}%",
                percent(count, programs)
            )?;
        }
        Ok(())
    }
}
