//! How to write the instructions of older Cranelift versions today.

use std::prelude::rust_2024::*;

/// Advice to go with a message from Cranelift's reader, if that is about a removed opcode.
pub(super) fn hint(message: &str) -> Option<String> {
    let opcode = message.strip_prefix("Unknown opcode: ")?.trim_matches('\'');
    let spelling = present_spelling(opcode)?;
    Some(format!(
        "{opcode} is from an older Cranelift; write {spelling}"
    ))
}

fn present_spelling(opcode: &str) -> Option<String> {
    let with_constant = |inst: &str| format!("`vK = iconst.TYPE IMM`, then `{inst}`");
    let slot_address = |prefix: &str, slot, access: &str| {
        format!("`vA = {prefix}stack_addr.i64 {slot}`, then `{access}`")
    };
    let (load, store) = ("load.TYPE notrap vA", "store notrap vX, vA");
    Some(match opcode {
        "icmp_imm" => with_constant("icmp COND vX, vK"),
        "irsub_imm" => with_constant("isub vK, vX"),
        "iadd_imm" | "imul_imm" | "udiv_imm" | "sdiv_imm" | "urem_imm" | "srem_imm"
        | "band_imm" | "bor_imm" | "bxor_imm" | "rotl_imm" | "rotr_imm" | "ishl_imm"
        | "ushr_imm" | "sshr_imm" => with_constant(&opcode.replace("_imm", " vX, vK")),
        "band_not" | "bor_not" | "bxor_not" => {
            let plain = opcode.trim_end_matches("_not");
            format!("`vN = bnot vY`, then `{plain} vX, vN`")
        }
        "stack_load" => slot_address("", "ssN", load),
        "stack_store" => slot_address("", "ssN", store),
        "dynamic_stack_load" => slot_address("dynamic_", "dssN", load),
        "dynamic_stack_store" => slot_address("dynamic_", "dssN", store),
        "global_value" => {
            "`symbol_value.i64 gvN` for a symbol, or else `load` and `iadd` on the vmctx parameter"
                .into()
        }
        "brz" => "`brif vX, NEXT, TARGET` in place of it and the jump after it".into(),
        "brnz" => "`brif vX, TARGET, NEXT` in place of it and the jump after it".into(),
        "br_icmp" => "`vC = icmp COND vX, vY`, then `brif vC, TARGET, NEXT`".into(),
        "bconst" => "`iconst.i8 1` or `iconst.i8 0`".into(),
        "bint" => "`uextend`, since comparisons give an i8".into(),
        "raw_bitcast" => "`bitcast.TYPE little vX`".into(),
        "vselect" => "`bitselect`".into(),
        "copy" => "an alias, `vNEW -> vOLD`".into(),
        "iadd_cout" => "`uadd_overflow` or `sadd_overflow`".into(),
        _ => return None,
    })
}
