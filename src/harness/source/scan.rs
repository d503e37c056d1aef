//! A look at the text before Cranelift's reader gets it.
//!
//! The reader fills its tables up to the highest entity number, so one short line can ask for
//! gigabytes, and running out of memory cannot be caught.

use super::text::{SourceError, Text};
use std::ops::Range;
use std::prelude::rust_2024::*;

/// A table that the reader fills up to the highest number.
struct Table {
    prefix: &'static str,
    /// Numbers must be below this.
    limit: u64,
    /// The cost of an unused entry, relative to that of a value.
    weight: u64,
}

const TABLES: [Table; 8] = [
    Table {
        prefix: "v",
        limit: 10_000_000,
        weight: 1,
    },
    Table::small("block"),
    Table::small("ss"),
    Table::small("dss"),
    Table::small("dt"),
    Table::small("gv"),
    Table::small("sig"),
    Table::small("fn"),
];

/// The weight of all the entries that a file's functions may leave unused.
const MAX_UNUSED: u64 = 20_000_000;
const MAX_FUNCTIONS: usize = 200_000;

impl Table {
    const fn small(prefix: &'static str) -> Self {
        Self {
            prefix,
            limit: 100_000,
            weight: 4,
        }
    }
}

/// The entities that one function mentions.
#[derive(Default)]
struct Usage {
    lengths: [u64; TABLES.len()],
    mentions: [u64; TABLES.len()],
}

impl Usage {
    fn record(&mut self, word: &str) -> Result<(), String> {
        let prefix = word.trim_end_matches(|c: char| c.is_ascii_digit());
        let Some(kind) = TABLES.iter().position(|table| table.prefix == prefix) else {
            return Ok(());
        };
        if prefix.len() == word.len() {
            return Ok(());
        }
        let limit = TABLES[kind].limit;
        let number = word[prefix.len()..].parse().unwrap_or(u64::MAX);
        if number >= limit {
            let last = limit - 1;
            return Err(format!("{word:.40} is past the limit of {prefix}{last}"));
        }
        self.lengths[kind] = self.lengths[kind].max(number + 1);
        self.mentions[kind] += 1;
        Ok(())
    }

    fn unused(&self) -> u64 {
        let unused = |kind: usize| self.lengths[kind].saturating_sub(self.mentions[kind]);
        let tables = TABLES.iter().enumerate();
        tables.map(|(kind, it)| unused(kind) * it.weight).sum()
    }
}

/// Checks the text from `start` on against the limits, and returns where each function is.
pub(super) fn function_spans(text: &Text, start: usize) -> Result<Vec<Range<usize>>, SourceError> {
    let source = text.as_str();
    let error = |offset, message: String| text.error(text.line_at(offset), message);
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let mut spans = Vec::new();
    let (mut function_start, mut usage, mut unused) = (start, Usage::default(), 0);
    let mut at = start;
    while let Some(&byte) = source.as_bytes().get(at) {
        let rest = &source.as_bytes()[at + 1..];
        let length = match byte {
            b';' => rest.iter().take_while(|&&it| it != b'\n').count(),
            b'"' => rest.iter().take_while(|&&it| it != b'"').count() + 1,
            b'%' => rest.iter().take_while(|it| is_word(it)).count(),
            // As in the reader, a word can start straight after a source location.
            b'@' | b'#' => rest.iter().take_while(|it| it.is_ascii_hexdigit()).count(),
            b'}' => {
                spans.push(function_start..at + 1);
                unused += std::mem::take(&mut usage).unused();
                check_totals(spans.len(), unused).map_err(|it| error(function_start, it))?;
                0
            }
            _ if is_word(&byte) => {
                let length = rest.iter().take_while(|it| is_word(it)).count();
                match &source[at..=at + length] {
                    "function" => function_start = at,
                    word => usage.record(word).map_err(|it| error(at, it))?,
                }
                length
            }
            b'\t'..=b'\r' | b' '..=b'~' => 0,
            _ => return Err(error(at, invalid_character(source, at))),
        };
        at += 1 + length;
    }
    Ok(spans)
}

fn check_totals(functions: usize, unused: u64) -> Result<(), String> {
    if functions > MAX_FUNCTIONS {
        Err(format!("past the limit of {MAX_FUNCTIONS} functions"))
    } else if unused > MAX_UNUSED {
        Err(format!(
            "the functions so far skip more entity numbers than the limit of {MAX_UNUSED}; \
             number each function's entities from 0"
        ))
    } else {
        Ok(())
    }
}

fn invalid_character(source: &str, at: usize) -> String {
    if source.starts_with("\0asm") {
        return "this is WebAssembly, not CLIF text".into();
    }
    let code = source[at..].chars().next().map_or(0, u32::from);
    format!("invalid character U+{code:04X}; outside comments and strings, CLIF is ASCII text")
}
