//! The facts and memory types of proof-carrying code. They were checked and never relied on, so a
//! function means the same without them.

use super::edits::Edits;
use super::tokens::number;
use std::prelude::rust_2024::*;

/// Removes them from the text, and returns the tokens that are left.
pub(super) fn remove<'a>(code: Vec<&'a str>, edits: &mut Edits) -> Vec<&'a str> {
    let (mut kept, mut rest) = (Vec::with_capacity(code.len()), &code[..]);
    while let Some(&first) = rest.first() {
        let length = annotation_length(rest);
        match length {
            Some(length) => {
                rest[..length].iter().for_each(|token| edits.remove(token));
                edits.note("facts");
            }
            None => kept.push(first),
        }
        rest = &rest[length.unwrap_or(1)..];
    }
    kept
}

/// The number of tokens in the fact or memory type that `code` starts with.
fn annotation_length(code: &[&str]) -> Option<usize> {
    // Neither nests, so the search can stop where another would start.
    let through = |opening: usize, closing: &str| {
        let mut inside = code[opening + 1..].iter();
        let end = opening + 1 + inside.position(|&it| it == closing || it == code[opening])?;
        (code[end] == closing).then_some(end + 1)
    };
    match code {
        ["!", "conflict", ..] => Some(2),
        ["!", kind, "(", ..] => matches!(
            *kind,
            "range" | "dynamic_range" | "mem" | "dynamic_mem" | "def" | "compare"
        )
        .then(|| through(2, ")"))?,
        [name, "=", kind @ ..] if number(name, "mt").is_some() => match kind {
            ["empty", ..] => Some(3),
            ["memory", _, ..] => Some(4),
            ["dynamic_memory", _, "+", _, ..] => Some(6),
            ["dynamic_memory", _, _, ..] => Some(5),
            ["struct", _, "{", ..] => through(4, "}"),
            _ => None,
        },
        _ => None,
    }
}
