//! Several instructions that lanes do more quickly as one.

use crate::analysis::vectors::forms::Form;
use crate::analysis::vectors::lanes::{Builder, Held, int};
use crate::analysis::vectors::program::Op;
use crate::analysis::vectors::ranges::Range;
use cranelift_codegen::ir::types::{I8, I16};
use cranelift_codegen::ir::{Opcode, Value};

impl Builder<'_> {
    /// The form of a value that has been computed in lanes from its operands.
    fn form_of(&self, value: Value) -> Option<Form> {
        let inst = self
            .code
            .producer(value)
            .filter(|_| self.held.contains_key(&value))?;
        Form::of(self.code, inst)
    }

    /// `c ? x : 0` as `x & c`, and `c ? sum + x : sum` as `sum + (x & c)`.
    pub(super) fn masked(
        &mut self,
        bits: u32,
        condition: Value,
        [a, b]: [Value; 2],
    ) -> Option<Held> {
        use Opcode::*;
        let arms = [(a, b, false), (b, a, true)];
        let (opcode, kept, x, is_inverted) =
            arms.into_iter().find_map(|(changed, kept, is_inverted)| {
                let (opcode, x) = match self.form_of(changed) {
                    _ if self.code.constant(kept) == Some(0) => (None, changed),
                    Some(Form::Ring(opcode @ (Iadd | Isub | Bor | Bxor), [left, x]))
                        if left == kept =>
                    {
                        (Some(opcode), x)
                    }
                    Some(Form::Ring(opcode @ (Iadd | Bor | Bxor), [x, right])) if right == kept => {
                        (Some(opcode), x)
                    }
                    _ => return None,
                };
                Some((opcode, kept, x, is_inverted))
            })?;
        // Masking before widening spares the mask its own widening.
        let own = self
            .held
            .get(&x)
            .map(|held| held.node)
            .or(self.masks.get(&condition).copied());
        let range = self.range(x).hull(Range::only(0));
        let narrow = self
            .lanes_for(
                own.map_or(bits, |node| self.bits_of(node))
                    .max(range.bits()),
            )
            .min(bits);
        let (from, mut mask) = (self.get(x, narrow)?, self.mask(condition, narrow)?);
        if is_inverted {
            mask = self.push(int(narrow), Op::Unary(Bnot, mask));
        }
        let node = self.push(int(narrow), Op::Binary(Band, [from.node, mask]));
        let share = self.resize(Held { node, ..from }, range, bits);
        let Some(opcode) = opcode else {
            return Some(share);
        };
        let kept = self.get(kept, bits)?;
        Some(Held {
            node: self.push(int(bits), Op::Binary(opcode, [kept.node, share.node])),
            is_right: kept.is_right && share.is_right,
        })
    }

    /// A sum or a difference of two narrow numbers, clamped to their type.
    pub(super) fn saturated(&mut self, result: Value) -> Option<Held> {
        let (inner, limits) = self.unclamped(result)?;
        let Form::Ring(opcode @ (Opcode::Iadd | Opcode::Isub), operands) = self.form_of(inner)?
        else {
            return None;
        };
        let (type_bits, reach) = (self.code.type_of(inner).bits(), self.range(inner));
        let types = [I8, I16]
            .into_iter()
            .filter(|ty| (self.program.narrowest..type_bits).contains(&ty.bits()));
        let mut ranges =
            types.flat_map(|ty| [(ty, Range::unsigned(ty.bits())), (ty, Range::of_type(ty))]);
        let (lane, range) = ranges.find(|&(_, range)| {
            operands
                .iter()
                .all(|&operand| self.range(operand).is_within(range))
                && (limits.low == range.low || limits.low.max(range.low) <= reach.low)
                && (limits.high == range.high || limits.high.min(range.high) >= reach.high)
        })?;
        let opcode = match (opcode, range.is_signed()) {
            (Opcode::Iadd, true) => Opcode::SaddSat,
            (Opcode::Iadd, false) => Opcode::UaddSat,
            (_, true) => Opcode::SsubSat,
            (_, false) => Opcode::UsubSat,
        };
        let (nodes, _) = self.get_all(operands, lane.bits())?;
        Some(self.right(lane, Op::Binary(opcode, nodes)))
    }

    /// The value behind one or two minima and maxima with constants, and the limits that those set.
    fn unclamped(&self, mut value: Value) -> Option<(Value, Range)> {
        let mut limits = Range::of_type(self.code.type_of(value));
        for _ in 0..2 {
            let Some(Form::MinMax(opcode, [a, b])) =
                Form::of(self.code, self.code.producer(value)?)
            else {
                break;
            };
            let (inner, limit) = match (self.code.constant(a), self.code.constant(b)) {
                (None, Some(limit)) => (a, limit),
                (Some(limit), None) => (b, limit),
                _ => return None,
            };
            let is_natural = limit >= 0 && !self.range(inner).is_signed();
            match opcode {
                Opcode::Umin | Opcode::Umax if !is_natural => return None,
                Opcode::Smin | Opcode::Umin => limits.high = limits.high.min(limit),
                _ => limits.low = limits.low.max(limit),
            }
            value = inner;
        }
        (limits.low <= limits.high).then_some((value, limits))
    }
}
