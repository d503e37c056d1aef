//! Rewrites the syntax of older Cranelifts into today's, before Cranelift's reader sees it.
//!
//! Every edit stays within its line, so line numbers hold. Where one instruction becomes several,
//! [`SOFT_BREAK`] parts them.
//!
//! The constant that replaces an immediate needs the type of the other operand, which only the
//! reader can work out. So a file with such instructions is upgraded twice: first to a draft with
//! the right types and the wrong operands, and then in earnest.

mod edits;
mod facts;
mod flags;
mod globals;
mod instructions;
mod removed;
mod settings;
mod tokens;
mod traps;

pub(super) use edits::SOFT_BREAK;

use super::text::{SourceError, Text};
use cranelift_codegen::ir::Function;
use edits::Edits;
use instructions::Expander;
use std::collections::BTreeSet;
use std::prelude::rust_2024::*;
use tokens::Tokens;
use traps::TrapNames;

/// A file in today's syntax.
pub(super) struct Upgraded {
    pub contents: String,
    /// What kinds of thing were rewritten.
    pub changes: BTreeSet<String>,
    /// Whether this is only good for reading the types of values from.
    pub is_draft: bool,
}

/// Returns `None` for a file that has no older syntax. `draft` holds the functions read from an
/// earlier result, and is empty at first.
pub(super) fn upgrade(text: &Text, draft: &[Function]) -> Result<Option<Upgraded>, SourceError> {
    let mut edits = Edits::new(text);
    let header = settings::upgrade(text.as_str(), &mut edits);
    let mut traps = TrapNames::new(text.as_str());
    let mut tokens = Tokens::new(&text.as_str()[header.end..]);
    let (mut draft, mut is_draft) = (draft.iter(), false);
    while let Some((code, comments)) = tokens.next_function() {
        let code = facts::remove(code, &mut edits);
        let mut respelled = flags::upgrade(&code, &mut edits);
        traps.upgrade(&code, &comments, &mut respelled, &mut edits);
        removed::refuse(&code, &mut edits);
        let globals = globals::Globals::new(&code, &respelled, header.pointer);
        is_draft |= Expander::new(&code, &globals, draft.next(), &mut edits).expand_all();
    }
    for line in text.as_str()[..header.end].lines() {
        traps.upgrade_trap_line(line, &mut edits);
    }
    Ok(edits.finish()?.map(|(contents, changes)| Upgraded {
        contents,
        changes,
        is_draft,
    }))
}
