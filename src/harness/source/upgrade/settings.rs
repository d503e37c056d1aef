//! Retired settings and renamed CPU presets, on `set` and `target` lines.

use super::edits::Edits;
use std::prelude::rust_2024::*;
use target_lexicon::{PointerWidth, Triple};

/// None of these changed what a function computes.
const RETIRED: [&str; 10] = [
    "avoid_div_traps",
    "enable_atomics",
    "enable_float",
    "enable_jump_tables",
    "enable_pcc",
    "enable_safepoints",
    "enable_simd",
    "regalloc",
    "use_egraphs",
    "use_pinned_reg_as_heap_base",
];

/// What the rest of the upgrade needs from the header.
pub(super) struct Outline {
    /// The offset of the line after the header.
    pub end: usize,
    /// The type of an address.
    pub pointer: &'static str,
}

pub(super) fn upgrade(text: &str, edits: &mut Edits) -> Outline {
    let (mut end, mut targets, mut narrow_targets) = (0, 0, 0);
    for line in text.split_inclusive('\n') {
        let code = line.split(';').next().unwrap_or(line);
        match Vec::from_iter(code.split_ascii_whitespace())[..] {
            [] | ["test" | "feature", ..] => {}
            [set @ "set", ref settings @ ..] => upgrade_settings(set, settings, edits),
            ["target", triple, ref features @ ..] => {
                targets += 1;
                narrow_targets += usize::from(has_32_bit_addresses(triple));
                rename_presets(features, edits);
            }
            _ => break,
        }
        end += line.len();
    }
    let is_narrow = targets > 0 && narrow_targets == targets;
    let pointer = if is_narrow { "i32" } else { "i64" };
    Outline { end, pointer }
}

fn upgrade_settings(set: &str, settings: &[&str], edits: &mut Edits) {
    let mut removed = 0;
    for &setting in settings {
        let (name, value) = setting.split_once('=').unwrap_or((setting, "true"));
        match (name, value) {
            ("libcall_call_conv", "cold") => edits.replace(value, "fast"),
            ("probestack_func_adjusts_sp", "true" | "on" | "yes" | "1") => {
                let cause =
                    "cannot be upgraded: a stack probe may no longer move the stack pointer";
                edits.refuse(setting, format!("{name} {cause}"));
            }
            _ if name == "probestack_func_adjusts_sp" || RETIRED.contains(&name) => {
                edits.remove(setting);
                removed += 1;
            }
            _ => continue,
        }
        edits.note("settings");
    }
    if removed > 0 && removed == settings.len() {
        edits.remove(set);
    }
}

fn rename_presets(features: &[&str], edits: &mut Edits) {
    for &feature in features {
        let present = match feature {
            "x84_64_v3" => "x86-64-v3",
            "x86_64_v4" => "x86-64-v4",
            _ => continue,
        };
        edits.replace(feature, present);
        edits.note("settings");
    }
}

fn has_32_bit_addresses(triple: &str) -> bool {
    (triple.parse::<Triple>()).is_ok_and(|it| it.pointer_width() == Ok(PointerWidth::U32))
}
