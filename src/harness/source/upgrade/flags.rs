//! Flags of memory accesses and of signatures: `heap`, `table`, `vmctx`, `checked` and `cold`.

use super::edits::{Edits, SOFT_BREAK};
use super::tokens::{is_value, number};
use std::collections::HashMap;
use std::prelude::rust_2024::*;

/// Today's spelling of each old flag that a function uses, which is empty if there is none.
pub(super) type Respelled<'a> = HashMap<&'a str, String>;

pub(super) fn upgrade<'a>(code: &[&'a str], edits: &mut Edits) -> Respelled<'a> {
    let mut respelled = Respelled::new();
    let mut regions = None;
    // The flags of an access lie between its opcode and its first operand.
    let mut among_flags = false;
    let mut in_blocks = false;
    for &token in code {
        match token {
            "heap" | "table" | "vmctx" if among_flags => {
                let regions = regions.get_or_insert_with(|| Regions::of(code));
                let region = respelled.entry(token);
                let region = region.or_insert_with(|| regions.declare(token, edits));
                edits.replace(token, region.as_str());
                edits.note("memory flags");
            }
            "checked" if among_flags => {
                respelled.insert(token, String::new());
                edits.remove(token);
                edits.note("memory flags");
            }
            // Every backend treated the two conventions alike.
            "cold" if !in_blocks => {
                edits.replace(token, "fast");
                edits.note("the cold calling convention");
            }
            _ if is_value(token) || number(token, "gv").is_some() || token == "=" => {
                among_flags = false;
            }
            _ if number(token, "block").is_some() => in_blocks = true,
            _ => among_flags |= takes_flags(token),
        }
    }
    respelled
}

fn takes_flags(token: &str) -> bool {
    let starts = [
        "load", "uload", "sload", "store", "istore", "atomic_", "bitcast",
    ];
    starts.iter().any(|start| token.starts_with(start))
}

/// Declares alias regions after any that a function has already.
///
/// Accesses in different old regions never aliased, and that is what declared regions say.
struct Regions<'a> {
    /// The token that declarations go after.
    anchor: Option<&'a str>,
    /// The first number above those in use.
    next: u64,
    ids: Vec<u32>,
}

impl<'a> Regions<'a> {
    fn of(code: &[&'a str]) -> Self {
        let mut anchor = code.iter().copied().find(|&token| token == "{");
        let (mut ids, mut next) = (Vec::new(), 0);
        for window in code.windows(4) {
            if let [region, "=", id, description] = *window
                && let Some(taken) = number(region, "region")
            {
                next = next.max(u64::from(taken) + 1);
                ids.extend(id.parse::<u32>());
                anchor = Some(description);
            }
        }
        ids.sort_unstable();
        Self { anchor, next, ids }
    }

    fn declare(&mut self, description: &str, edits: &mut Edits) -> String {
        let region = format!("region{}", self.next);
        self.next += 1;
        let free = (0..).find_map(|id| Some((id, self.ids.binary_search(&id).err()?)));
        if let (Some(anchor), Some((id, position))) = (self.anchor, free) {
            self.ids.insert(position, id);
            let declaration = format!("{SOFT_BREAK}    {region} = {id} \"{description}\"");
            edits.insert_after(anchor, declaration);
        }
        region
    }
}
