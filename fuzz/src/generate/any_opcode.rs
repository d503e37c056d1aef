//! Statements that draw their instructions from the whole [`catalogue`].
//!
//! Their values have types that other statements cannot handle, so they stay out of the scope.

use super::areas::Kind;
use super::catalogue::{self, Form};
use super::{Generator, Pace};
use cranelift_codegen::ir::types::{F32, F64};
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Opcode, Type, Value};

/// How many opcodes are tried for one that suits.
const ATTEMPTS: usize = 12;

impl Generator<'_> {
    /// A few instructions, each on the result of the last where its types allow.
    pub(super) fn any_opcodes(&mut self) {
        let pace = self.any_pace();
        let mut last = None;
        for _ in 0..self.dice.between(1, 3) {
            last = self.any_opcode(last, pace).or(last);
        }
        if let Some(value) = last {
            self.keep(value);
            self.publish_any(value);
        }
    }

    /// One instruction, which takes `input` if there is one. Returns its first result.
    pub(super) fn any_opcode(&mut self, input: Option<Value>, pace: Pace) -> Option<Value> {
        let wanted = input.map(|value| self.type_of(value));
        let form = (0..ATTEMPTS).find_map(|_| self.form_taking(wanted))?;
        let mut flags = MemFlagsData::new();
        let mut unused = input;
        let mut operands = Vec::new();
        for (position, &ty) in form.operands.iter().enumerate() {
            operands.push(
                if catalogue::address_position(form.opcode) == Some(position) {
                    let area = self.area(|area| area.kind == Kind::Writable && area.always_valid);
                    flags.set_alias_region(area.region);
                    self.base(area)
                } else if ty.lane_type().is_float() && shows_nan_bits(form.opcode) {
                    self.fresh_operand(pace, ty)
                } else if let Some(input) = unused.take_if(|_| wanted == Some(ty)) {
                    input
                } else {
                    self.any_operand(pace, ty)
                },
            );
        }
        let results = form.emit(&mut self.builder, self.dice, &operands, flags);
        let (&first, others) = results.split_first()?;
        others.iter().for_each(|&other| self.publish_any(other));
        Some(first)
    }

    fn form_taking(&mut self, wanted: Option<Type>) -> Option<&'static Form> {
        let forms = catalogue::forms(self.dice.below(catalogue::OPCODES.len()));
        let suits = |form: &&Form| {
            form.compiles_on[self.style.backend]
                && (form.is_interpreted || self.style.compile_only)
                && !(self.quiet && form.opcode.can_store())
                && wanted.is_none_or(|ty| form.operands.contains(&ty))
        };
        let forms: Vec<_> = forms.iter().filter(suits).take(256).collect();
        (!forms.is_empty()).then(|| self.dice.pick(&forms))
    }

    /// A fresh value, or the one that the last iteration or an earlier statement kept.
    fn any_operand(&mut self, pace: Pace, ty: Type) -> Value {
        let known = self.kept.iter().find(|kept| kept.0 == ty);
        match known {
            Some(&(_, variable)) if self.dice.one_in(2) => self.builder.use_var(variable),
            None if self.dice.one_in(4) => {
                // It is zero until something is kept.
                let variable = self.builder.declare_var(ty);
                self.kept.push((ty, variable));
                self.builder.use_var(variable)
            }
            _ => self.fresh_operand(pace, ty),
        }
    }

    fn keep(&mut self, value: Value) {
        let ty = self.type_of(value);
        match self.kept.iter().find(|kept| kept.0 == ty) {
            Some(&(_, variable)) => self.builder.def_var(variable, value),
            None => {
                let variable = self.variable(value);
                self.kept.push((ty, variable));
            }
        }
    }

    /// A value of any type, whose bits are all decided.
    pub(super) fn fresh_operand(&mut self, pace: Pace, ty: Type) -> Value {
        if ty.is_vector() {
            let lane = self.fresh_operand(pace, ty.lane_type());
            let mut vector = self.builder.ins().splat(ty, lane);
            if self.dice.one_in(3) {
                let other = self.fresh_operand(pace, ty.lane_type());
                vector = self.builder.ins().insertlane(vector, other, 1);
            }
            return vector;
        }
        let integer = self.operand_of(pace, ty.as_int());
        match ty {
            F32 | F64 => self.convert(integer, ty),
            _ if ty.is_float() => self.builder.ins().bitcast(ty, MemFlagsData::new(), integer),
            _ => integer,
        }
    }

    /// Publishes an integer that depends on a value of any type, but not on the bits of a NaN.
    pub(super) fn publish_any(&mut self, mut value: Value) {
        let ty = self.type_of(value);
        if ty.is_vector() {
            let lane = self.dice.below(ty.lane_count() as usize) as u8;
            value = self.builder.ins().extractlane(value, lane);
        }
        let value = match ty.lane_type() {
            F32 | F64 => self.as_integer(value),
            // Nothing that is interpreted computes with these, so their NaNs are only moved about.
            lane if lane.is_float() => {
                let flags = MemFlagsData::new().with_endianness(Endianness::Little);
                self.builder.ins().bitcast(lane.as_int(), flags, value)
            }
            _ => value,
        };
        self.publish(value);
    }
}

/// Cranelift leaves the sign and payload of a computed NaN open.
fn shows_nan_bits(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Bitcast
            | Fcopysign
            | Band
            | Bor
            | Bxor
            | Bnot
            | Bitselect
            | VhighBits
            | VanyTrue
            | VallTrue
            | Store
    )
}
