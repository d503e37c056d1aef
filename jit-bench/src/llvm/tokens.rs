//! The words of LLVM's text format.

use anyhow::{Context, Error, Result, anyhow, ensure};
use cranelift_codegen::ir::ArgumentExtension;
use std::ops::Range;
use std::str::FromStr;

/// Promises to an optimiser, and facts for a linker. Code that ignores them stays right.
const HINTS: &str = "afn allocalign allocptr arcp contract dead_on_return disjoint dso_local exact \
    fast hidden immarg inbounds local_unnamed_addr ninf nnan nneg noalias nocapture nofree nonnull \
    notail noundef nsw nsz nusw nuw protected readnone readonly reassoc returned samesign tail \
    unnamed_addr writable writeonly";

/// The same, for those that are followed by parentheses.
const HINTS_WITH_ARGUMENTS: &str =
    "captures dereferenceable dereferenceable_or_null initializes nofpclass range";

/// Where each token of a line is. Comments have none.
pub fn spans(line: &str) -> Vec<Range<usize>> {
    let in_word = |it: char| it.is_ascii_alphanumeric() || "_-+.$".contains(it);
    let mut spans = Vec::new();
    let mut rest = line.trim_start();
    while let Some(first) = rest.chars().next().filter(|&it| it != ';') {
        let name = rest.strip_prefix(['%', '@', '!', '#']).unwrap_or(rest);
        let after = match name.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"').map_or("", |(_, after)| after),
            None => name.trim_start_matches(in_word),
        };
        let length = (rest.len() - after.len()).max(first.len_utf8());
        let start = line.len() - rest.len();
        spans.push(start..start + length);
        rest = rest[length..].trim_start();
    }
    spans
}

pub fn split(line: &str) -> Vec<&str> {
    spans(line).into_iter().map(|span| &line[span]).collect()
}

/// How a token changes the number of open brackets.
pub fn nesting(token: &str) -> isize {
    match token {
        "(" | "[" => 1,
        ")" | "]" => -1,
        _ => 0,
    }
}

/// The error for something with no translation.
pub fn unsupported(token: &str) -> Error {
    match token {
        "" => anyhow!("an instruction that ends early"),
        "..." => anyhow!("variable arguments"),
        "<" => anyhow!("vectors"),
        "x86_fp80" | "fp128" => anyhow!("long double"),
        "byval" | "sret" | "dead_on_unwind" => anyhow!("a structure passed by value"),
        _ => anyhow!("`{token}`"),
    }
}

/// The tokens that are left to read. Past the end, each is empty.
#[derive(Clone, Copy)]
pub struct Tokens<'a>(pub &'a [&'a str]);

impl<'a> Tokens<'a> {
    pub fn ahead(&self, distance: usize) -> &'a str {
        self.0.get(distance).copied().unwrap_or_default()
    }

    pub fn peek(&self) -> &'a str {
        self.ahead(0)
    }

    pub fn take(&mut self) -> &'a str {
        let token = self.peek();
        self.0 = self.0.get(1..).unwrap_or_default();
        token
    }

    pub fn accept(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        if found {
            self.take();
        }
        found
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        ensure!(self.accept(token), unsupported(self.peek()));
        Ok(())
    }

    pub fn local_name(&mut self) -> Result<&'a str> {
        ensure!(self.peek().starts_with('%'), unsupported(self.peek()));
        Ok(self.take())
    }

    pub fn number<T: FromStr>(&mut self) -> Result<T> {
        let token = self.take();
        token.parse().map_err(|_| unsupported(token))
    }

    /// Takes a pair of brackets, and returns what is between them.
    pub fn group(&mut self) -> Result<Self> {
        ensure!(nesting(self.peek()) > 0, unsupported(self.peek()));
        let mut depth = 0;
        let close = self.0.iter().position(|token| {
            depth += nesting(token);
            depth == 0
        });
        let close = close.context("a bracket that is not closed")?;
        let inside = Self(&self.0[1..close]);
        self.0 = &self.0[close + 1..];
        Ok(inside)
    }

    /// Takes flags and attributes, of which only the extension of a narrow integer matters.
    pub fn attributes(&mut self) -> Result<ArgumentExtension> {
        let mut extension = ArgumentExtension::None;
        loop {
            let word = self.peek();
            let is_among = |words: &str| words.split(' ').any(|it| it == word);
            if self.accept("signext") {
                extension = ArgumentExtension::Sext;
            } else if self.accept("zeroext") {
                extension = ArgumentExtension::Uext;
            } else if self.accept("align") {
                self.number::<u64>()?;
            } else if is_among(HINTS_WITH_ARGUMENTS) {
                self.take();
                self.group()?;
            } else if word.starts_with('#') || is_among(HINTS) {
                self.take();
            } else {
                return Ok(extension);
            }
        }
    }

    /// Takes a comma if another operand follows it, and not an alignment or metadata.
    pub fn next_operand(&mut self) -> bool {
        let after = self.ahead(1);
        after != "align" && !after.starts_with('!') && self.accept(",")
    }

    /// Fails if anything is left that could change what an instruction means.
    pub fn finish(mut self) -> Result<()> {
        self.attributes()?;
        while self.accept(",") && !self.peek().starts_with('!') {
            self.attributes()?;
        }
        let left = self.peek();
        ensure!(left.is_empty() || left.starts_with('!'), unsupported(left));
        Ok(())
    }
}
