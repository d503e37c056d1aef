//! Takes programs through building, running and reporting.

use super::Program;
use super::build::Builder;
use super::object::OFFSETS;
use super::race::Race;
use super::report::{Figures, Report, Row};
use super::toolchain::Toolchain;
use super::version::Version;
use crate::Common;
use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use cranelift_codegen::isa::OwnedTargetIsa;
use std::path::PathBuf;
use std::time::Duration;
use tempfile::TempDir;

// A doc comment here would become the description of each command that includes these.
#[derive(Args)]
pub struct Comparison {
    /// The versions to compare with Cranelift alone [default: all but forced]
    #[arg(long, value_name = "VERSION", value_delimiter = ',')]
    only: Vec<Version>,
    /// Only compare outputs: one run each, by default of the versions pass and forced
    #[arg(long, conflicts_with_all = ["rounds", "placements"])]
    check: bool,
    /// Runs of each executable, of which the quickest counts [default: 5, or 1 with --quick]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// Places in a cache line to try Cranelift's code at
    #[arg(long, value_name = "N", default_value_t = OFFSETS.len() as u8)]
    #[arg(value_parser = value_parser!(u8).range(1..=OFFSETS.len() as i64))]
    placements: u8,
    /// The most that one run may take
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    timeout: u32,
    /// Leave each program's CLIF, before and after the pass, below this folder
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

impl Comparison {
    /// Prints a table for each group. A program that fails does not stop the others.
    pub fn run(&self, programs: &[Program]) -> Result<()> {
        let versions = self.versions();
        let mut settings = self.common.settings();
        settings.overrides.insert(0, "is_pic".into());
        let isa = settings.default_isa()?;
        let toolchain = Toolchain::find(versions.contains(&Version::Gcc))?;
        crate::announce(&*isa, toolchain.compilers())?;
        let mut rows = Vec::new();
        for group in programs.chunk_by(|a, b| a.group == b.group) {
            let report = Report::start(group[0].group, &versions, !self.check)?;
            let first = rows.len();
            for program in group {
                match self.measure(program, &toolchain, &isa) {
                    Ok(row) => {
                        report.row(&row)?;
                        rows.push(row);
                    }
                    Err(error) => {
                        report.failure(&program.name)?;
                        eprintln!("error: {}: {error:#}", program.name);
                    }
                }
            }
            report.finish(&rows[first..])?;
        }
        rows.iter().for_each(note_untranslated);
        self.common.write_json(&rows)?;
        let (failed, all) = (programs.len() - rows.len(), programs.len());
        ensure!(failed == 0, "{failed} of {all} programs failed");
        Ok(())
    }

    fn versions(&self) -> Vec<Version> {
        use Version::{Clang, Forced, Gcc, Narrow, Pass, Scalar};
        let mut versions = match (self.only.is_empty(), self.check) {
            (false, _) => self.only.clone(),
            (true, true) => vec![Pass, Forced],
            (true, false) => vec![Pass, Scalar, Narrow, Clang, Gcc],
        };
        versions.sort();
        versions.dedup();
        versions
    }

    fn measure(
        &self,
        program: &Program,
        toolchain: &Toolchain,
        isa: &OwnedTargetIsa,
    ) -> Result<Row> {
        let (rounds, placements) = match self.check {
            true => (1, 1),
            false => (self.rounds.unwrap_or(self.common.rounds()), self.placements),
        };
        let scratch = TempDir::new()?;
        let builder = Builder {
            program,
            toolchain,
            isa,
            pass: &self.common.pass.pass(),
            offsets: &OFFSETS[..placements.into()],
            scratch: scratch.path(),
            keep: self.keep.as_ref().map(|it| it.join(&program.folder)),
        };
        let files = builder.translate()?;
        let versions = [Version::Cranelift].into_iter().chain(self.versions());
        let builds = versions.map(|version| builder.build(version, &files));
        let builds: Vec<_> = builds.collect::<Result<_>>()?;
        let race = Race {
            program,
            rounds,
            limit: Duration::from_secs(self.timeout.into()),
        };
        let times = race.run(&builds)?;

        let mean = |times: &[f64]| times.iter().sum::<f64>() / times.len() as f64;
        let baseline = mean(&times[0]);
        let versions = builds.iter().zip(times).map(|(build, placements)| {
            let seconds = mean(&placements);
            let figures = Figures {
                seconds,
                speed_up: baseline / seconds,
                placements,
                code_bytes: build.code_bytes,
            };
            (build.version, figures)
        });
        let units = || files.iter().map(|it| &it.unit);
        Ok(Row {
            group: program.group,
            name: program.name.clone(),
            versions: versions.collect(),
            translated: units().map(|it| it.functions.len()).sum(),
            untranslated: units().flat_map(|it| it.untranslated.clone()).collect(),
        })
    }
}

/// Time spent in these functions is the same with and without the pass, so the reader should know.
fn note_untranslated(row: &Row) {
    for left in &row.untranslated {
        let (program, function, obstacle) = (&row.name, &left.function, &left.obstacle);
        eprintln!("note: {program}: LLVM compiled {function}, which has {obstacle}");
    }
}
