//! Goes through the input files, carrying on past those that are bad.

use crate::args::InputArgs;
use crate::upgrades::Upgrades;
use anyhow::{Result, bail};
use cranelift_codegen::isa::OwnedTargetIsa;
use lqicm_clif::harness::declared::Declared;
use lqicm_clif::harness::files;
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::source::Source;
use lqicm_clif::harness::target::Settings;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Whether a command succeeded. What failed has been reported already.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Passed,
    Failed,
}

/// A file that parses and verifies.
pub struct Input {
    pub path: PathBuf,
    pub source: Source,
    /// The machine to optimise it for.
    pub isa: OwnedTargetIsa,
}

impl Input {
    pub fn unverified(path: &Path, settings: &Settings) -> Result<Self> {
        let source = Source::read(path)?;
        let isa = settings.isa(source.header());
        let isa = isa.map_err(|error| source.text().error(0, format!("{error:#}")))?;
        Ok(Self {
            path: path.into(),
            source,
            isa,
        })
    }
}

impl InputArgs {
    /// The input files, with each folder replaced by those in it.
    pub fn files(&self) -> Result<Vec<PathBuf>> {
        files::expand(&self.paths)
    }

    /// Loads one file at a time and hands it to `work`. An error in either is reported, and fails
    /// the command once the other files have had their turn. So does a callee that `pass` names
    /// and no file has.
    pub fn for_each(
        &self,
        pass: &Pass,
        mut work: impl FnMut(Input) -> Result<()>,
    ) -> Result<Status> {
        self.for_each_unverified(pass, |input| {
            input.source.verify(&*input.isa)?;
            work(input)
        })
    }

    /// As [`for_each`](Self::for_each), for work that verifies the file itself.
    pub fn for_each_unverified(
        &self,
        pass: &Pass,
        mut work: impl FnMut(Input) -> Result<()>,
    ) -> Result<Status> {
        let (settings, paths) = (self.settings(), self.files()?);
        let (mut upgrades, mut unmatched) = (Upgrades::default(), pass.declared.clone());
        let check_names = |names: &Declared| names.unmatched().map_or(Ok(()), |it| bail!(it));
        let mut status = Status::Passed;
        for path in &paths {
            let result = Input::unverified(path, &settings).and_then(|input| {
                upgrades.add(&input.source);
                unmatched.remove_callees_of(input.source.functions());
                // With no other file to look in, a wrong name is caught before anything is written.
                if paths.len() == 1 {
                    check_names(&unmatched)?;
                }
                work(input)
            });
            if let Err(error) = result {
                status = report_error(&error);
            }
        }
        upgrades.report();
        // A file that could not be read may have held the callee.
        if status == Status::Passed
            && let Err(error) = check_names(&unmatched)
        {
            status = report_error(&error);
        }
        Ok(status)
    }
}

pub fn report_error(error: &anyhow::Error) -> Status {
    // There is nowhere left to report a failure to write this.
    let _ = writeln!(io::stderr(), "error: {error:#}");
    Status::Failed
}
