//! The one note that says which of a command's inputs were in older syntax.

use lqicm_clif::harness::source::Source;
use std::collections::BTreeSet;
use std::io::{self, Write};

#[derive(Default)]
pub struct Upgrades {
    files: BTreeSet<String>,
    changes: BTreeSet<String>,
}

impl Upgrades {
    pub fn add(&mut self, source: &Source) {
        if !source.upgrades().is_empty() {
            self.files.insert(source.name().into());
            self.changes.extend(source.upgrades().iter().cloned());
        }
    }

    pub fn report(self) {
        let Some(first) = self.files.first() else {
            return;
        };
        let others = match self.files.len() - 1 {
            0 => String::new(),
            1 => " and 1 other file".into(),
            count => format!(" and {count} other files"),
        };
        let changes = Vec::from_iter(self.changes).join(", ");
        // A note that cannot be written is no reason to fail.
        let _ = writeln!(
            io::stderr(),
            "note: {first}{others}: upgraded from an older Cranelift's syntax ({changes})"
        );
    }
}
