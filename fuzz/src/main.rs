//! The fuzzer's command line.

use anyhow::{Context, Result};
use clap::Parser;
use lqicm_clif::LoopOptimizer;
use lqicm_clif::harness::files;
use lqicm_fuzz::{Campaign, Case, Checker, Depth, Dice, Finding, generate};
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

const PROGRESS_EVERY: u64 = 50_000;

/// Differential fuzzer of lqicm-clif.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Check one generated program for each seed, and shrink those that fail.
    Run {
        /// The seeds, as START..END.
        #[arg(default_value = "0..10000", value_parser = parse_seeds)]
        seeds: Range<u64>,
        /// The number of threads [default: one for each core].
        #[arg(short, long)]
        jobs: Option<NonZeroUsize>,
        /// Run one program in N, and each that is vectorised, as machine code too; 0 for none.
        #[arg(long, value_name = "N", default_value_t = 64)]
        native_every: u64,
        /// Run those as AArch64 code too, under qemu-user.
        #[arg(long)]
        emulated: bool,
        /// Stop after N failures.
        #[arg(long, value_name = "N", default_value = "1")]
        max_findings: NonZeroUsize,
        /// Check every seed, count the failures of each check, and shrink --max-findings of each.
        #[arg(short, long)]
        keep_going: bool,
        /// The folder for the shrunk cases.
        #[arg(short, long, default_value = "target/findings")]
        out: PathBuf,
    },
    /// Print the case of one seed.
    Show { seed: u64 },
    /// Put saved cases through every check.
    Replay {
        /// Files, or folders of them.
        #[arg(required = true)]
        paths: Vec<PathBuf>,
        /// Print the pass's report and output too.
        #[arg(short, long)]
        verbose: bool,
    },
}

fn parse_seeds(text: &str) -> Result<Range<u64>> {
    let (start, end) = text.split_once("..").context("expected START..END")?;
    let seeds = start.parse()?..end.parse()?;
    anyhow::ensure!(!seeds.is_empty(), "the range is empty");
    Ok(seeds)
}

fn main() -> ExitCode {
    match execute(Command::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Returns whether every check passed.
fn execute(command: Command) -> Result<bool> {
    match command {
        Command::Run {
            seeds,
            jobs,
            native_every,
            emulated,
            max_findings,
            keep_going,
            out,
        } => {
            let campaign = Campaign {
                seeds,
                jobs: jobs
                    .map_or_else(std::thread::available_parallelism, Ok)?
                    .get(),
                native_every,
                emulated,
                max_findings: max_findings.get(),
                keep_going,
            };
            run(&campaign, &out)
        }
        Command::Show { seed } => {
            let case = generate(&mut Dice::from_seed(seed), Checker::default().isa());
            write!(io::stdout(), "{case}")?;
            Ok(true)
        }
        Command::Replay { paths, verbose } => {
            let mut passed = true;
            for path in files::expand(&paths)? {
                passed &= replay(&path, verbose).with_context(|| path.display().to_string())?;
            }
            Ok(passed)
        }
    }
}

fn run(campaign: &Campaign, out: &Path) -> Result<bool> {
    let start = Instant::now();
    let (tally, findings) = campaign.run(|tally| {
        if tally.programs.is_multiple_of(PROGRESS_EVERY) {
            eprintln!("{} programs in {:.0?}", tally.programs, start.elapsed());
        }
    });
    for (&seed, finding) in &findings {
        let path = save(seed, finding, out)?;
        eprintln!("{}: {}", path.display(), finding.failure);
    }
    let (failed, elapsed) = (tally.failed.values().sum::<usize>(), start.elapsed());
    writeln!(io::stdout(), "{tally}\n{failed} failed, in {elapsed:.1?}")?;
    Ok(findings.is_empty())
}

fn save(seed: u64, finding: &Finding, folder: &Path) -> Result<PathBuf> {
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    let path = folder.join(format!("seed-{seed}.clif"));
    files::write_whole(&path, finding.to_string().as_bytes())?;
    Ok(path)
}

fn replay(path: &Path, verbose: bool) -> Result<bool> {
    let case: Case = std::fs::read_to_string(path)?.parse()?;
    let mut checker = Checker::default();
    let mut stdout = io::stdout();
    if verbose {
        // Unchecked, so that invalid output is shown, and a panic gives its backtrace.
        let (mut func, settings) = (case.func.clone(), &case.settings);
        let mut optimizer = LoopOptimizer::new(settings.options());
        for _ in 0..=u8::from(settings.twice) {
            let report = optimizer.run_on_function(
                &mut func,
                checker.target(settings),
                settings.callees(),
            )?;
            writeln!(stdout, "{report}{func}")?;
        }
    }
    let outcome = checker.check(&case, Depth::FULL);
    match &outcome {
        Ok(_) => writeln!(stdout, "{}: ok", path.display())?,
        Err(failure) => writeln!(stdout, "{}: {failure}", path.display())?,
    }
    Ok(outcome.is_ok())
}
