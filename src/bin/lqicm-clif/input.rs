//! Goes through the input files, carrying on past those that are bad.

use crate::args::InputArgs;
use anyhow::Result;
use cranelift_codegen::isa::OwnedTargetIsa;
use lqicm_clif::harness::files;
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
    pub fn load(path: &Path, settings: &Settings) -> Result<Self> {
        let input = Self::unverified(path, settings)?;
        input.source.verify(&*input.isa)?;
        Ok(input)
    }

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
    /// the command once the other files have had their turn.
    pub fn for_each(&self, mut work: impl FnMut(Input) -> Result<()>) -> Result<Status> {
        let settings = self.settings();
        self.for_each_path(|path| work(Input::load(path, &settings)?))
    }

    /// As [`for_each`](Self::for_each), for work that loads the file itself.
    pub fn for_each_path(&self, mut work: impl FnMut(&Path) -> Result<()>) -> Result<Status> {
        let mut status = Status::Passed;
        for path in self.files()? {
            if let Err(error) = work(&path) {
                status = report_error(&error);
            }
        }
        Ok(status)
    }
}

pub fn report_error(error: &anyhow::Error) -> Status {
    // There is nowhere left to report a failure to write this.
    let _ = writeln!(io::stderr(), "error: {error:#}");
    Status::Failed
}
