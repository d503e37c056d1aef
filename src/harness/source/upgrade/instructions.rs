//! Expands the instructions that Cranelift's legaliser once expanded, to the same effect.

use super::edits::{Edits, SOFT_BREAK};
use super::globals::{Globals, Root, Step};
use super::tokens::{is_value, number, offset};
use cranelift_codegen::ir::immediates::Imm64;
use cranelift_codegen::ir::{Function, Value};
use std::prelude::rust_2024::*;

/// The widest indentation that a new instruction copies.
const MAX_MARGIN: usize = 40;

/// Upgrades the instructions of one function.
pub(super) struct Expander<'a, 'text> {
    code: &'a [&'a str],
    globals: &'a Globals<'a>,
    draft: Option<&'a Function>,
    edits: &'a mut Edits<'text>,
    /// The highest value number so far, found when first needed.
    last_value: Option<u64>,
    /// The instructions to put in front of the present one.
    prelude: Vec<String>,
    lacks_types: bool,
}

/// An old instruction.
struct Old<'a> {
    opcode: &'a str,
    /// The tokens of a type suffix, `.` and `i32`, if there is one.
    suffix: &'a [&'a str],
    /// The tokens from the first operand to the end of the function.
    operands: &'a [&'a str],
    /// The `=` after the result, if there is one.
    equals: Option<&'a str>,
}

type Expansion = Result<(), String>;

impl<'a, 'text> Expander<'a, 'text> {
    pub fn new(
        code: &'a [&'a str],
        globals: &'a Globals<'a>,
        draft: Option<&'a Function>,
        edits: &'a mut Edits<'text>,
    ) -> Self {
        Self {
            code,
            globals,
            draft,
            edits,
            last_value: None,
            prelude: Vec::new(),
            lacks_types: false,
        }
    }

    /// Returns whether the result is only a draft, for want of a value's type.
    pub fn expand_all(mut self) -> bool {
        for (at, &opcode) in self.code.iter().enumerate() {
            let expand = match opcode {
                "iadd_imm" | "imul_imm" | "irsub_imm" | "icmp_imm" | "sdiv_imm" | "srem_imm"
                | "udiv_imm" | "urem_imm" | "band_imm" | "bor_imm" | "bxor_imm" | "rotl_imm"
                | "rotr_imm" | "ishl_imm" | "ushr_imm" | "sshr_imm" => Self::immediate,
                "band_not" | "bor_not" | "bxor_not" => Self::complement,
                "stack_load" | "stack_store" | "dynamic_stack_load" | "dynamic_stack_store" => {
                    Self::stack_access
                }
                "global_value" => Self::global_value,
                "x86_blendv" => Self::blend,
                _ => continue,
            };
            let (start, equals) = match self.code[..at] {
                // The declaration of a global value still has `iadd_imm`.
                [.., name, "="] if number(name, "gv").is_some() => continue,
                [.., _, equals @ "="] => (at - 2, Some(equals)),
                _ => (at, None),
            };
            let rest = &self.code[at + 1..];
            let (suffix, operands) = rest.split_at(if let [".", _, ..] = rest { 2 } else { 0 });
            let old = Old {
                opcode,
                suffix,
                operands,
                equals,
            };
            if let Err(cause) = expand(&mut self, &old) {
                (self.edits).refuse(opcode, format!("{opcode} cannot be upgraded: {cause}"));
            }
            self.insert_prelude(start);
            self.edits.note("instructions");
        }
        self.lacks_types
    }

    fn immediate(&mut self, old: &Old<'a>) -> Expansion {
        let name = old.opcode.trim_end_matches("_imm");
        let (operand, immediate) = match (name, old.operands) {
            ("icmp", &[_, operand, ",", immediate, ..]) => (operand, immediate),
            ("icmp", _) => return Err("expected `COND vX, IMM`".into()),
            (_, &[operand, ",", immediate, ..]) => (operand, immediate),
            _ => return Err("expected `vX, IMM`".into()),
        };
        let bits = parse_immediate(immediate)?;
        let present = if name == "irsub" { "isub" } else { name };
        self.edits.replace(old.opcode, present);
        let Some(ty) = self.type_of(operand)? else {
            self.edits.replace(immediate, operand);
            return Ok(());
        };
        // Only shifts and rotations took vectors, and their amount is a scalar.
        let is_shift = matches!(name, "rotl" | "rotr" | "ishl" | "ushr" | "sshr");
        let lane = ty.split('x').next().filter(|_| is_shift).unwrap_or(&ty);
        // Even an unsigned comparison extended the sign.
        let is_signed = matches!(name, "iadd" | "imul" | "irsub" | "icmp" | "sdiv" | "srem");
        let constant = self.constant(lane, bits, is_signed)?;
        if name == "irsub" {
            self.edits.replace(operand, constant);
            self.edits.replace(immediate, operand);
        } else {
            self.edits.replace(immediate, constant);
        }
        Ok(())
    }

    fn complement(&mut self, old: &Old<'a>) -> Expansion {
        let [first, ",", second, ..] = *old.operands else {
            return Err("expected `vX, vY`".into());
        };
        (self.edits).replace(old.opcode, old.opcode.trim_end_matches("_not"));
        // The second operand may be defined further down, where the reader has not yet been.
        let suffix = match self.type_of(first)? {
            None => return Ok(()),
            Some(ty) if old.suffix.is_empty() && !ty.ends_with("xN") => format!(".{ty}"),
            Some(_) => old.suffix.concat(),
        };
        let complement = self.define(format!("bnot{suffix} {second}"));
        self.edits.replace(second, complement);
        Ok(())
    }

    fn stack_access(&mut self, old: &Old<'a>) -> Expansion {
        let (prefix, access) = old.opcode.split_once("stack_").unwrap_or_default();
        // A sized slot could be accessed at any offset, so nothing promised alignment.
        let (slot_prefix, flags) = match prefix {
            "" => ("ss", "notrap"),
            _ => ("dss", "notrap aligned"),
        };
        let place = match (access, old.operands) {
            ("load", place) | (_, [_, ",", place @ ..]) => place,
            _ => &[],
        };
        let Some(&slot) = place.first().filter(|it| number(it, slot_prefix).is_some()) else {
            let stored = if access == "store" { "vX, " } else { "" };
            return Err(format!("expected `{stored}{slot_prefix}N`"));
        };
        let offset = offset(&place[1..]);
        let (pointer, plus) = (self.globals.pointer, offset.unwrap_or(""));
        let address = self.define(format!("{prefix}stack_addr.{pointer} {slot}{plus}"));
        self.edits.replace(old.opcode, access);
        (self.edits).insert_before(old.operands[0], format!("{flags} "));
        self.edits.replace(slot, address);
        offset.inspect(|offset| self.edits.remove(offset));
        Ok(())
    }

    fn global_value(&mut self, old: &Old<'a>) -> Expansion {
        let (Some(equals), [_, _], &[global, ..]) = (old.equals, old.suffix, old.operands) else {
            return Err("expected `vX = global_value.TYPE gvN`".into());
        };
        let (root, steps) = self.globals.chain(global)?;
        let (mut last, mut is_value) = match root {
            Root::Parameter(value) => (value.into(), true),
            Root::Symbol { opcode, global } => {
                (format!("{opcode}.{} {global}", self.globals.pointer), false)
            }
        };
        for step in steps {
            let base = if is_value { last } else { self.define(last) };
            is_value = false;
            last = match step {
                Step::Load { ty, flags, offset } => format!("load.{ty} {flags}{base}{offset}"),
                Step::Add { ty, immediate } => {
                    let constant = self.constant(ty, parse_immediate(immediate)?, true)?;
                    format!("iadd.{ty} {base}, {constant}")
                }
            };
        }
        if is_value {
            self.edits.replace(equals, "->");
        }
        self.edits.replace(old.opcode, last);
        for token in old.suffix.iter().chain([&global]) {
            self.edits.remove(token);
        }
        Ok(())
    }

    fn blend(&mut self, old: &Old<'a>) -> Expansion {
        self.edits.replace(old.opcode, "blendv");
        Ok(())
    }

    /// `None` while there is no draft to ask.
    fn type_of(&mut self, value: &str) -> Result<Option<String>, String> {
        if !is_value(value) {
            return Err("expected a value as its first operand".into());
        }
        self.lacks_types |= self.draft.is_none();
        let value = number(value, "v").and_then(Value::with_number);
        let known = self.draft.zip(value);
        Ok(known.map(|(draft, value)| draft.dfg.value_type(value).to_string()))
    }

    /// An immediate had 64 bits. A narrower type took the low ones, and an i128 extended them.
    fn constant(&mut self, ty: &str, bits: i64, is_signed: bool) -> Result<String, String> {
        let narrowed = match ty {
            "i8" => i64::from(bits as i8),
            "i16" => i64::from(bits as i16),
            "i32" => i64::from(bits as i32),
            "i64" => bits,
            "i128" => {
                let half = self.constant("i64", bits, is_signed)?;
                let extend = if is_signed { "sextend" } else { "uextend" };
                return Ok(self.define(format!("{extend}.i128 {half}")));
            }
            _ => return Err(format!("it never took an operand of type {ty}")),
        };
        Ok(self.define(format!("iconst.{ty} {}", Imm64::new(narrowed))))
    }

    /// Adds an instruction to the prelude, and returns its result.
    fn define(&mut self, instruction: String) -> String {
        let last = self.last_value.get_or_insert_with(|| {
            let values = self.code.iter().filter_map(|token| number(token, "v"));
            values.max().unwrap_or(0).into()
        });
        *last += 1;
        self.prelude.push(format!("v{last} = {instruction}"));
        format!("v{last}")
    }

    /// Puts the prelude before the token at `start`, with the same source location and indentation.
    fn insert_prelude(&mut self, start: usize) {
        let first = self.code[start];
        let location = match self.code[..start] {
            [.., location] if location.starts_with('@') => location,
            _ => "",
        };
        let margin = match self.edits.space_before(first) {
            "" => " ",
            space => &space[..space.len().min(MAX_MARGIN)],
        };
        for instruction in self.prelude.drain(..) {
            let text = format!("{instruction}{SOFT_BREAK}{location}{margin}");
            self.edits.insert_before(first, text);
        }
    }
}

fn parse_immediate(text: &str) -> Result<i64, String> {
    let immediate = text.parse::<Imm64>().map(i64::from);
    immediate.map_err(|_| "its immediate is not a 64-bit integer".into())
}
