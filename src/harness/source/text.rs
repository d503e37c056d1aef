//! The lines of a file, and errors that point at one.

use std::fmt;
use std::ops::Range;
use std::prelude::rust_2024::*;
use std::sync::Arc;

/// The decoded text of a file. Lines count from 1 and end in `\n` alone.
pub struct Text {
    name: String,
    contents: String,
    line_starts: Vec<u32>,
    /// The same lines as the user wrote them, if these are upgraded.
    written: Option<Arc<Text>>,
}

impl Text {
    pub(super) fn new(name: &str, contents: String) -> Self {
        let breaks = contents.match_indices('\n').map(|(at, _)| at as u32 + 1);
        Self {
            name: name.into(),
            line_starts: [0].into_iter().chain(breaks).collect(),
            contents,
            written: None,
        }
    }

    /// The same file in today's syntax, line for line. Errors still quote what the user wrote.
    pub(super) fn upgraded(written: &Arc<Self>, contents: String) -> Self {
        Self {
            written: Some(written.clone()),
            ..Self::new(&written.name, contents)
        }
    }

    /// The text before any upgrade.
    pub fn as_written(&self) -> &Self {
        self.written.as_deref().unwrap_or(self)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn as_str(&self) -> &str {
        &self.contents
    }

    /// A line as the user wrote it, without its end, or nothing if there is no such line.
    pub fn line(&self, line: usize) -> &str {
        let text = self.as_written();
        let start = line.checked_sub(1).and_then(|it| text.line_starts.get(it));
        let rest = start.map_or("", |&start| &text.contents[start as usize..]);
        rest.lines().next().unwrap_or("")
    }

    /// An error that quotes a line. Line 0 stands for the file as a whole.
    pub fn error(&self, line: usize, message: impl Into<String>) -> SourceError {
        SourceError {
            file: self.name.clone(),
            line,
            excerpt: excerpt(self.line(line).trim()),
            message: printable(&message.into()),
            hint: None,
            further: Box::default(),
        }
    }

    pub(super) fn line_at(&self, offset: usize) -> usize {
        let starts = &self.line_starts;
        starts.partition_point(|&start| start as usize <= offset)
    }

    /// The position of a slice of [`as_str`](Self::as_str).
    pub(super) fn range_of(&self, slice: &str) -> Range<usize> {
        let start = slice.as_ptr().addr() - self.contents.as_ptr().addr();
        start..start + slice.len()
    }
}

/// Something wrong in a file, shown as `file:line: message` above the line itself.
#[derive(Clone, Debug)]
pub struct SourceError {
    file: String,
    line: usize,
    excerpt: String,
    message: String,
    hint: Option<String>,
    further: Box<[SourceError]>,
}

impl SourceError {
    /// Several errors as one, if there are any.
    pub(super) fn all(mut errors: impl Iterator<Item = Self>) -> Option<Self> {
        let first = errors.next()?;
        let further = errors.collect();
        Some(Self { further, ..first })
    }

    pub(super) fn with_hint(self, hint: Option<String>) -> Self {
        Self { hint, ..self }
    }
}

impl fmt::Display for SourceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, line, .. } = self;
        match line {
            0 => write!(f, "{file}: {}", self.message)?,
            _ => write!(f, "{file}:{line}: {}", self.message)?,
        }
        if !self.excerpt.is_empty() {
            write!(f, "\n{line:>6} | {}", self.excerpt)?;
        }
        if let Some(hint) = &self.hint {
            write!(f, "\n{:>6} = {hint}", "")?;
        }
        (self.further.iter()).try_for_each(|error| write!(f, "\nerror: {error}"))
    }
}

impl std::error::Error for SourceError {}

fn excerpt(line: &str) -> String {
    const MAX_CHARS: usize = 240;
    match line.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => printable(&line[..end]) + "...",
        None => printable(line),
    }
}

/// Text with nothing in it that a terminal would act on.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    for c in text.chars() {
        if c.is_control() && !matches!(c, '\t' | '\n') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}
