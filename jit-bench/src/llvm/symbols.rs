//! The names at the top level of a module.

use super::tokens::{self, split};
use super::types::Structures;
use anyhow::{Result, ensure};
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy)]
pub struct Symbol {
    pub is_function: bool,
    /// Whether this module defines it.
    pub colocated: bool,
}

#[derive(Default)]
pub struct Symbols<'a> {
    pub structures: Structures<'a>,
    by_name: HashMap<&'a str, Symbol>,
    /// Functions that LLVM must see the body of: an alias or the address of a label refers to it.
    pub pinned: HashSet<&'a str>,
    /// Symbols that may be missing when the program is linked, which CLIF cannot say.
    optional: HashSet<&'a str>,
}

/// The first global name on a line, with its `@`.
pub fn first_global<'a>(words: &[&'a str]) -> Option<&'a str> {
    words.iter().copied().find(|it| it.starts_with('@'))
}

/// A global name without its `@`, if CLIF's text format can spell it.
pub fn clif_name(global: &str) -> Result<&str> {
    let name = global.trim_start_matches('@');
    let plain = name
        .chars()
        .all(|it| it.is_ascii_alphanumeric() || it == '_');
    ensure!(plain, "the name {name}");
    Ok(name)
}

impl<'a> Symbols<'a> {
    pub fn collect(module: &'a str) -> Self {
        let mut symbols = Self::default();
        for line in module.lines() {
            symbols.note(&split(line));
        }
        symbols
    }

    fn note(&mut self, words: &[&'a str]) {
        for window in words.windows(3) {
            if let ["blockaddress", "(", function] = window {
                self.pinned.insert(function);
            }
        }
        let has = |word: &str| words.contains(&word);
        if has("extern_weak") {
            self.optional.extend(first_global(words));
        }
        let (is_function, colocated) = match words {
            [name, "=", "type", definition @ ..] => {
                self.structures.insert(name, definition.to_vec());
                return;
            }
            [_, "=", rest @ ..] if has("alias") || has("ifunc") => {
                self.pinned.extend(first_global(rest));
                return;
            }
            ["define", ..] => (true, !has("available_externally")),
            ["declare", ..] => (true, false),
            [name, "=", linkage, ..] if name.starts_with('@') && !has("thread_local") => {
                let elsewhere = ["external", "extern_weak", "available_externally"];
                (false, !elsewhere.contains(linkage))
            }
            _ => return,
        };
        let symbol = Symbol {
            is_function,
            colocated,
        };
        self.by_name.extend(first_global(words).zip(Some(symbol)));
    }

    /// `None` for an alias or thread-local data.
    pub fn get(&self, global: &str) -> Result<Option<Symbol>> {
        ensure!(!self.optional.contains(global), "the weak symbol {global}");
        Ok(self.by_name.get(global).copied())
    }
}

/// Makes file-local names global, so that Cranelift's object and LLVM's can refer to each other's.
/// `unit` keeps them apart from those of the program's other files.
pub fn export_locals(module: &str, unit: usize) -> String {
    let is_local_linkage = |word: &str| matches!(word, "internal" | "private");
    let mut new_names = HashMap::new();
    for line in module.lines().filter(|it| !it.starts_with(' ')) {
        let words = split(line);
        if let ["define", linkage, ..] | [_, "=", linkage, ..] = words[..]
            && is_local_linkage(linkage)
            && let Some(name) = first_global(&words)
        {
            let plain = name.replace(|it: char| !it.is_ascii_alphanumeric(), "_");
            new_names.insert(name, format!("@local{unit}_{}{plain}", new_names.len()));
        }
    }
    let mut exported = String::new();
    for line in module.lines() {
        let is_top_level = line.starts_with('@') || line.starts_with("define ");
        let mut copied = 0;
        for span in tokens::spans(line) {
            let word = &line[span.clone()];
            let replacement = match new_names.get(word) {
                Some(name) => name,
                None if is_top_level && is_local_linkage(word) => "dso_local",
                None => continue,
            };
            exported.extend([&line[copied..span.start], replacement]);
            copied = span.end;
        }
        exported.extend([&line[copied..], "\n"]);
    }
    exported
}
