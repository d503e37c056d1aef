//! The counts at the end of `run`.

use crate::check::counted;
use crate::input::Status;
use std::collections::BTreeMap;
use std::fmt;

/// What became of the calls in all files.
#[derive(Default)]
pub struct Tally {
    pub files: usize,
    pub passed: usize,
    pub failed: usize,
    /// How many calls were not made, for each reason.
    pub skipped: BTreeMap<String, usize>,
}

impl Tally {
    pub fn status(&self) -> Status {
        match self.failed {
            0 => Status::Passed,
            _ => Status::Failed,
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.files == 0 {
            return Ok(());
        }
        let (files, calls) = (counted(self.files, "file"), counted(self.passed, "call"));
        let (failed, skipped) = (self.failed, self.skipped.values().sum::<usize>());
        writeln!(
            f,
            "{files}: {calls} passed, {failed} failed, {skipped} skipped"
        )?;
        for (reason, count) in &self.skipped {
            writeln!(f, "  {count} skipped because {reason}")?;
        }
        Ok(())
    }
}
