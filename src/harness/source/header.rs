//! The `test`, `set` and `target` lines at the top of a file.
//!
//! Cranelift's reader checks these too, but it drops the targets that have no backend here and
//! cannot say which settings the file chose.

use super::text::{SourceError, Text};
use crate::harness::target::Target;
use std::format;
use std::prelude::rust_2024::*;

/// Each `target` line keeps its own copy of the settings, so their number needs a bound.
const MAX_SETTINGS_AND_TARGETS: usize = 1000;

/// What a file says about how to compile it.
#[derive(Clone, Debug, Default)]
pub struct Header {
    /// The first word of each `test` line.
    pub tests: Vec<String>,
    /// The words of all `set` lines.
    pub settings: Vec<String>,
    pub targets: Vec<TargetLine>,
}

/// One `target` line.
#[derive(Clone, Debug)]
pub struct TargetLine {
    pub target: Target,
    /// The words of the `set` lines above it.
    pub settings: Vec<String>,
}

impl Header {
    /// Parses the header, and returns it with the offset of what follows it.
    pub(super) fn parse(text: &Text) -> Result<(Self, usize), SourceError> {
        let mut header = Self::default();
        let mut end = 0;
        for (number, line) in (1..).zip(text.as_str().split_inclusive('\n')) {
            let code = line.split(';').next().unwrap_or("").trim();
            let (command, rest) = code.split_once([' ', '\t']).unwrap_or((code, ""));
            let words = rest.split_whitespace().map(String::from);
            match command {
                "" | "feature" => {}
                "test" => header.tests.extend(words.take(1)),
                "set" => header
                    .settings
                    .extend(words.take(MAX_SETTINGS_AND_TARGETS + 1)),
                "target" => header.targets.push(TargetLine {
                    target: rest
                        .parse()
                        .map_err(|e| text.error(number, format!("{e}")))?,
                    settings: header.settings.clone(),
                }),
                _ => break,
            }
            if header.settings.len() + header.targets.len() > MAX_SETTINGS_AND_TARGETS {
                let message = format!("over {MAX_SETTINGS_AND_TARGETS} settings and targets");
                return Err(text.error(number, message));
            }
            end += line.len();
        }
        Ok((header, end))
    }

    /// Whether the file's run lines are meant for the interpreter and not for native code.
    pub fn is_interpreter_only(&self) -> bool {
        let has = |name| self.tests.iter().any(|test| test == name);
        has("interpret") && !has("run")
    }
}
