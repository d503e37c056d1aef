//! The effects that a user declares for callees, by name.

use crate::{CallEffect, Callees};
use cranelift_codegen::ir::{ExternalName, FuncRef, Function};
use std::prelude::rust_2024::*;

/// The names given to `--pure` and `--read-only`, such as `%sin`, `sin` or `u0:7`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Declared {
    pub pure: Vec<String>,
    /// A name that is in both lists is read-only, which is the weaker promise.
    pub read_only: Vec<String>,
}

impl Declared {
    /// Drops the names that one of `functions` declares as a callee.
    pub fn remove_callees_of(&mut self, functions: &[Function]) {
        for func in functions {
            if self.is_empty() {
                break;
            }
            for callee in func.dfg.ext_funcs.keys().filter_map(|it| name(func, it)) {
                self.pure.retain(|given| !is_same(given, &callee));
                self.read_only.retain(|given| !is_same(given, &callee));
            }
        }
    }

    /// The complaint to make if these are the names that matched no callee.
    pub fn unmatched(&self) -> Option<String> {
        let pure = self.pure.iter().map(|name| format!("--pure {name:?}"));
        let read_only = (self.read_only.iter()).map(|name| format!("--read-only {name:?}"));
        let flags = Vec::from_iter(pure.chain(read_only)).join(", ");
        (!self.is_empty()).then(|| {
            format!(
                "{flags}: no input has a callee of that name; \
                 give the name on the right of `fnN =`, such as %sin or u0:7"
            )
        })
    }

    fn is_empty(&self) -> bool {
        self.pure.is_empty() && self.read_only.is_empty()
    }
}

impl Callees for Declared {
    fn effect(&self, caller: &Function, callee: FuncRef) -> CallEffect {
        if self.is_empty() {
            return CallEffect::Unknown;
        }
        let has = |names: &[String], callee: &str| names.iter().any(|it| is_same(it, callee));
        match name(caller, callee) {
            Some(callee) if has(&self.read_only, &callee) => CallEffect::ReadOnly,
            Some(callee) if has(&self.pure, &callee) => CallEffect::Pure,
            _ => CallEffect::Unknown,
        }
    }
}

fn name(caller: &Function, callee: FuncRef) -> Option<String> {
    let name = &caller.dfg.ext_funcs.get(callee)?.name;
    if let ExternalName::User(name) = *name {
        caller.params.user_named_funcs().get(name)?;
    }
    // The reader gives the name `%` to the numbers that a function skips.
    Some(name.display(Some(&caller.params)).to_string()).filter(|name| name != "%")
}

fn is_same(given: &str, callee: &str) -> bool {
    given.trim_start_matches('%') == callee.trim_start_matches('%')
}
