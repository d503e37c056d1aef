//! Trap codes that no longer exist. Each becomes a user code that the file has no other use for,
//! so traps that differed still differ.

use super::edits::Edits;
use super::flags::Respelled;
use super::tokens::number;
use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::prelude::rust_2024::*;

const USER_CODES: RangeInclusive<u32> = 1..=250;

/// Each name with the code to try first, so that it gets the same one in most files.
const NAMES: [(&str, u32); 11] = [
    ("heap_misaligned", 4),
    ("table_oob", 5),
    ("icall_null", 6),
    ("bad_sig", 7),
    ("unreachable", 11),
    ("interrupt", 12),
    ("null_reference", 16),
    ("array_oob", 17),
    ("alloc_too_large", 18),
    ("cast_failure", 19),
    ("null_i31ref", 20),
];

pub(super) struct TrapNames<'a> {
    text: &'a str,
    /// Found when first needed.
    taken: Option<BTreeSet<u32>>,
    codes: HashMap<&'a str, Option<u32>>,
}

impl<'a> TrapNames<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            taken: None,
            codes: HashMap::new(),
        }
    }

    pub fn upgrade(
        &mut self,
        code: &[&'a str],
        comments: &[&'a str],
        respelled: &mut Respelled<'a>,
        edits: &mut Edits,
    ) {
        for &token in code {
            respelled.extend(self.rename(token, edits).map(|name| (token, name)));
        }
        for comment in comments {
            self.upgrade_trap_line(comment, edits);
        }
    }

    /// Renames the code in a `; trap: %f() == CODE` comment.
    pub fn upgrade_trap_line(&mut self, comment: &'a str, edits: &mut Edits) {
        let body = comment.trim_start_matches([';', ' ', '\t']);
        if let Some((key, call)) = body.split_once(':')
            && key.trim_end() == "trap"
            && call.trim_start().starts_with('%')
            && let Some((_, name)) = call.split_once("==")
        {
            self.rename(name.trim(), edits);
        }
    }

    fn rename(&mut self, name: &'a str, edits: &mut Edits) -> Option<String> {
        let first_choice = match number(name, "user") {
            Some(code) if USER_CODES.contains(&code) || code > u16::MAX.into() => return None,
            Some(_) => *USER_CODES.end(),
            None => NAMES.iter().find(|(old, _)| *old == name)?.1,
        };
        let taken = self.taken.get_or_insert_with(|| user_codes_in(self.text));
        let code = *self.codes.entry(name).or_insert_with(|| {
            let mut choices = [first_choice].into_iter().chain(USER_CODES.rev());
            choices.find(|&code| taken.insert(code))
        });
        let Some(code) = code else {
            let cause = "an old trap code cannot be upgraded: every user code is taken";
            edits.refuse(name, cause.into());
            return None;
        };
        let present = format!("user{code}");
        edits.replace(name, &present);
        edits.note(&format!("trap {name} as {present}"));
        Some(present)
    }
}

fn user_codes_in(text: &str) -> BTreeSet<u32> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric());
    words.filter_map(|word| number(word, "user")).collect()
}
