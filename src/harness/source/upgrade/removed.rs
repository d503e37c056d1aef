//! Older syntax that is not upgraded, and why.

use super::edits::Edits;
use std::prelude::rust_2024::*;

pub(super) fn refuse(code: &[&str], edits: &mut Edits) {
    for &token in code {
        if let Some(cause) = cause(token) {
            edits.refuse(token, format!("{token} cannot be upgraded: {cause}"));
        }
    }
}

fn cause(token: &str) -> Option<&'static str> {
    Some(match token {
        "brz" => {
            "a block now has one branch; write `brif vX, NEXT, TARGET` for it and the jump after it"
        }
        "brnz" => {
            "a block now has one branch; write `brif vX, TARGET, NEXT` for it and the jump after it"
        }
        "br_icmp" => {
            "a block now has one branch; write `vC = icmp COND vX, vY`, then `brif vC, TARGET, NEXT`"
        }
        "jump_table" => "tables are no longer declared; list the blocks in the `br_table`",
        "b1" | "b8" | "b16" | "b32" | "b64" | "b128" | "bconst" | "bint" | "bextend"
        | "breduce" => {
            "booleans are gone, and true was 1 or -1 by context; comparisons now give an i8, 0 or 1"
        }
        "ifcmp"
        | "ifcmp_imm"
        | "ffcmp"
        | "brff"
        | "trueif"
        | "trueff"
        | "trapif"
        | "trapff"
        | "selectif"
        | "selectif_spectre_guard"
        | "iflags"
        | "fflags" => "CPU flags are no longer values; use the result of `icmp` or `fcmp`",
        "r32" | "r64" | "null" | "is_null" | "is_invalid" => {
            "reference types are gone, and integers would lose their stack maps; \
             write integers, with `stack_map=[...]` on each call"
        }
        "heap_addr" | "table_addr" => {
            "heaps and tables are gone, and their bounds checks depended on the settings; \
             write out the check and the addition"
        }
        "resumable_trap" | "resumable_trapnz" => "no trap resumes now; call the handler instead",
        "iadd_cin" | "iadd_cout" | "iadd_carry" | "isub_bin" | "isub_bout" | "isub_borrow" => {
            "it does not say whether its carry is signed; \
             use `uadd_overflow`, `sadd_overflow` or their kin"
        }
        "raw_bitcast" => "it does not give the order of lanes; write `bitcast.TYPE little vX`",
        "vselect" => "it chose whole lanes; write `bitselect` if each lane of the mask is 0 or -1",
        "copy" => "values are no longer copied; write an alias, `vNEW -> vOLD`",
        "wasmtime_system_v" | "wasmtime_fastcall" | "wasmtime_apple_aarch64" => {
            "no present convention returns several results as it did; \
             choose one for both the callers and the callee"
        }
        _ => return None,
    })
}
