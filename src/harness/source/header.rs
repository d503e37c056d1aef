//! The `test`, `set` and `target` lines at the top of a file.
//!
//! Cranelift's reader never sees these. It would drop the targets that have no backend here, reject
//! a `set` line that only they follow, and not say which settings the file chose.

use super::text::{SourceError, Text};
use crate::harness::triple::{self, Target};
use anyhow::{Result, ensure};
use std::ops::Range;
use std::prelude::rust_2024::*;

/// Each `target` line keeps its own copy of the settings, so their number needs a bound.
const MAX_SETTINGS_AND_TARGETS: usize = 1000;

/// What a file says about how to compile it.
#[derive(Clone, Debug, Default)]
pub struct Header {
    /// The words of all `set` lines.
    pub settings: Vec<String>,
    pub targets: Vec<TargetLine>,
    pub(super) test_run: bool,
    test_interpret: bool,
    pub(super) comments: Vec<Range<usize>>,
    /// The offset of the line after the header.
    pub(super) end: usize,
}

/// One `target` line.
#[derive(Clone, Debug)]
pub struct TargetLine {
    pub target: Target,
    /// The words of the `set` lines above it.
    pub settings: Vec<String>,
}

impl Header {
    pub(super) fn parse(text: &Text) -> Result<Self, SourceError> {
        let mut header = Self::default();
        for (number, line) in (1..).zip(text.as_str().split_inclusive('\n')) {
            let (code, comment) = line.split_at(line.find(';').unwrap_or(line.len()));
            let is_header = header.add(code.trim_ascii());
            if !is_header.map_err(|error| text.error(number, format!("{error:#}")))? {
                break;
            }
            if !comment.is_empty() {
                header.comments.push(text.range_of(comment.trim_end()));
            }
            header.end += line.len();
        }
        Ok(header)
    }

    /// Takes in one line, and says whether it belongs to the header.
    fn add(&mut self, line: &str) -> Result<bool> {
        let (command, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        let mut words = rest.split_whitespace();
        match command {
            "" | "feature" => {}
            "test" => match words.next() {
                Some("run") => self.test_run = true,
                Some("interpret") => self.test_interpret = true,
                _ => {}
            },
            "set" => {
                for setting in words.take(MAX_SETTINGS_AND_TARGETS + 1) {
                    triple::check_shared_setting(setting)?;
                    self.settings.push(setting.into());
                }
            }
            "target" => self.targets.push(TargetLine {
                target: rest.parse()?,
                settings: self.settings.clone(),
            }),
            _ => return Ok(false),
        }
        ensure!(
            self.settings.len() + self.targets.len() <= MAX_SETTINGS_AND_TARGETS,
            "past the limit of {MAX_SETTINGS_AND_TARGETS} settings and targets"
        );
        Ok(true)
    }

    /// Adds a setting after the file's own, for every target.
    pub(super) fn require(&mut self, setting: &str) {
        let of_targets = self.targets.iter_mut().map(|line| &mut line.settings);
        for settings in of_targets.chain([&mut self.settings]) {
            settings.push(setting.into());
        }
    }

    /// Whether the file's run lines are meant for the interpreter and not for native code.
    pub fn is_interpreter_only(&self) -> bool {
        self.test_interpret && !self.test_run
    }
}
