//! Splits a program into tokens.

use anyhow::{Result, ensure};

const PAIRS: [&str; 16] = [
    "++", "--", "+=", "-=", "*=", "^=", "|=", "&=", "==", "!=", "<=", ">=", "<<", ">>", "&&", "||",
];

/// A position in a program. A copy can be used to come back to it.
#[derive(Clone, Copy)]
pub struct Tokens<'text> {
    program: &'text str,
    /// Starts at a token, unless it is empty.
    rest: &'text str,
}

impl<'text> Tokens<'text> {
    pub fn new(program: &'text str) -> Self {
        let rest = skip_space(program);
        Self { program, rest }
    }

    /// The next token, or nothing at the end.
    pub fn peek(&self) -> &'text str {
        let is_word = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
        let length = match self.rest.chars().next() {
            None => 0,
            Some(c) if is_word(c) => self.rest.find(|c| !is_word(c)).unwrap_or(self.rest.len()),
            Some(_) if PAIRS.iter().any(|pair| self.rest.starts_with(pair)) => 2,
            Some(c) => c.len_utf8(),
        };
        &self.rest[..length]
    }

    pub fn peek_second(&self) -> &'text str {
        let mut ahead = *self;
        ahead.take();
        ahead.peek()
    }

    pub fn take(&mut self) -> &'text str {
        let token = self.peek();
        self.rest = skip_space(&self.rest[token.len()..]);
        token
    }

    /// Takes the next token if it is this one.
    pub fn accept(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        if found {
            self.take();
        }
        found
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        ensure!(
            self.accept(token),
            "expected `{token}`, not `{}`",
            self.peek()
        );
        Ok(())
    }

    /// Skips past the `)` that closes a parenthesis already open.
    pub fn skip_parenthesis(&mut self) {
        loop {
            match self.take() {
                "(" => self.skip_parenthesis(),
                ")" | "" => return,
                _ => {}
            }
        }
    }

    pub fn line(&self) -> usize {
        let read = &self.program[..self.program.len() - self.rest.len()];
        1 + read.matches('\n').count()
    }
}

fn skip_space(text: &str) -> &str {
    let mut text = text.trim_start();
    while text.starts_with("//") {
        text = text
            .split_once('\n')
            .map_or("", |(_, rest)| rest.trim_start());
    }
    text
}
