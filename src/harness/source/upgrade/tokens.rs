//! Splits CLIF into words as Cranelift's lexer does, but accepts anything.
//!
//! A token is a slice of the file's text, so it knows its own place.

use std::prelude::rust_2024::*;

pub(super) struct Tokens<'a> {
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text }
    }

    /// The tokens up to the brace that closes the next function, and the comments among them.
    pub fn next_function(&mut self) -> Option<(Vec<&'a str>, Vec<&'a str>)> {
        let (mut code, mut comments, mut depth) = (Vec::new(), Vec::new(), 0_usize);
        while let Some(token) = self.next_token() {
            if token.starts_with(';') {
                comments.push(token);
                continue;
            }
            code.push(token);
            match token {
                "{" => depth += 1,
                "}" if depth <= 1 => break,
                "}" => depth -= 1,
                _ => {}
            }
        }
        (code.len() + comments.len() > 0).then_some((code, comments))
    }

    fn next_token(&mut self) -> Option<&'a str> {
        let text = self.rest.trim_ascii_start();
        let is_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        fn run(bytes: &[u8], belongs: impl Fn(u8) -> bool) -> usize {
            1 + bytes.iter().take_while(|&&byte| belongs(byte)).count()
        }
        let length = match text.as_bytes() {
            [] => return None,
            [b';', rest @ ..] => run(rest, |byte| byte != b'\n'),
            [b'"', rest @ ..] => text.len().min(run(rest, |byte| byte != b'"') + 1),
            [b'@' | b'#', rest @ ..] => run(rest, |byte| byte.is_ascii_hexdigit()),
            [b'-', b'>', ..] => 2,
            [b'0'..=b'9' | b'+' | b'-', rest @ ..] => {
                run(rest, |byte| is_word(byte) || matches!(byte, b'.' | b'-'))
            }
            [first, rest @ ..] if is_word(*first) || *first == b'%' => run(rest, is_word),
            _ => text.chars().next()?.len_utf8(),
        };
        let (token, rest) = text.split_at(length);
        self.rest = rest;
        Some(token)
    }
}

/// The number of an entity such as `v7`, if it has this prefix.
pub(super) fn number(token: &str, prefix: &str) -> Option<u32> {
    token.strip_prefix(prefix)?.parse().ok()
}

pub(super) fn is_value(token: &str) -> bool {
    number(token, "v").is_some()
}

/// The `+8` or `-8` that `tokens` start with, if any.
pub(super) fn offset<'a>(tokens: &[&'a str]) -> Option<&'a str> {
    let is_offset = |token: &&str| matches!(token.as_bytes(), [b'+' | b'-', b'0'..=b'9', ..]);
    tokens.first().copied().filter(is_offset)
}
