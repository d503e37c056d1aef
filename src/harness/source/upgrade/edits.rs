//! Collects the changes to a file, and what stands in their way.

use crate::harness::source::text::{SourceError, Text};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::prelude::rust_2024::*;

/// White space to Cranelift's reader, and a line end in output. Decoding leaves no other in a file.
pub(in crate::harness::source) const SOFT_BREAK: char = '\r';

/// How many of the further lines with the same obstacle are listed.
const MAX_LISTED_LINES: usize = 20;

/// The new text may be this many times the old, and a megabyte more. Real files stay far below.
const MAX_GROWTH: usize = 10;

/// Every `token` below is a slice of the text, and is replaced or removed once at most.
pub(super) struct Edits<'a> {
    text: &'a Text,
    replacements: Vec<(Range<usize>, String)>,
    /// The bytes that replacements may still take.
    room: Option<usize>,
    changes: BTreeSet<String>,
    /// The lines that each cause applies to.
    obstacles: BTreeMap<String, BTreeSet<usize>>,
}

impl<'a> Edits<'a> {
    pub fn new(text: &'a Text) -> Self {
        Self {
            text,
            replacements: Vec::new(),
            room: Some(MAX_GROWTH * text.as_str().len() + 1_000_000),
            changes: BTreeSet::new(),
            obstacles: BTreeMap::new(),
        }
    }

    pub fn replace(&mut self, token: &str, with: impl Into<String>) {
        let Some(room) = self.room else { return };
        let with = with.into();
        self.room = room.checked_sub(with.len());
        if self.room.is_none() {
            let cause = format!("upgrading would make the file over {MAX_GROWTH} times as large");
            self.refuse(token, cause);
        }
        (self.replacements).push((self.text.range_of(token), with));
    }

    pub fn insert_before(&mut self, token: &str, text: String) {
        self.replace(&token[..0], text);
    }

    pub fn insert_after(&mut self, token: &str, text: String) {
        self.replace(&token[token.len()..], text);
    }

    /// Removes a token, with the space in front of it.
    pub fn remove(&mut self, token: &str) {
        self.replace(self.space_before(token), "");
        self.replace(token, "");
    }

    pub fn space_before(&self, token: &str) -> &'a str {
        let before = &self.text.as_str()[..self.text.range_of(token).start];
        &before[before.trim_end_matches([' ', '\t']).len()..]
    }

    /// Names a kind of change, for the note to the user.
    pub fn note(&mut self, change: &str) {
        if !self.changes.contains(change) {
            self.changes.insert(change.into());
        }
    }

    pub fn refuse(&mut self, token: &str, cause: String) {
        let line = self.text.line_at(self.text.range_of(token).start);
        self.obstacles.entry(cause).or_default().insert(line);
    }

    /// The new text and the kinds of change in it, unless nothing changed.
    pub fn finish(mut self) -> Result<Option<(String, BTreeSet<String>)>, SourceError> {
        if let Some(error) = self.error() {
            return Err(error);
        }
        if self.replacements.is_empty() {
            return Ok(None);
        }
        (self.replacements).sort_by_key(|(range, _)| (range.start, range.end));
        let old = self.text.as_str();
        let (mut new, mut copied) = (String::with_capacity(old.len()), 0);
        for (range, replacement) in &self.replacements {
            new.extend([&old[copied..range.start.max(copied)], replacement]);
            copied = copied.max(range.end);
        }
        new += &old[copied..];
        Ok(Some((new, self.changes)))
    }

    /// Each cause once, at its first line.
    fn error(&self) -> Option<SourceError> {
        let mut obstacles = Vec::from_iter(&self.obstacles);
        obstacles.sort_by_key(|(_, lines)| lines.first());
        let errors = obstacles.into_iter().filter_map(|(cause, lines)| {
            let error = self.text.error(*lines.first()?, cause);
            Some(error.with_hint(further_lines(lines)))
        });
        SourceError::all(errors)
    }
}

fn further_lines(lines: &BTreeSet<usize>) -> Option<String> {
    let listed = lines.iter().skip(1).take(MAX_LISTED_LINES);
    let listed = Vec::from_iter(listed.map(usize::to_string));
    let (list, unlisted) = (listed.join(", "), lines.len() - 1 - listed.len());
    match (listed.len(), unlisted) {
        (0, _) => None,
        (1, _) => Some(format!("also on line {list}")),
        (_, 0) => Some(format!("also on lines {list}")),
        _ => Some(format!("also on lines {list} and {unlisted} more")),
    }
}
