//! Describes the bytes that one load or store touches.

use super::inspect::int_constant;
use core::ops::Range;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, StackSlot, Value};

/// What an address is a constant distance from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Base {
    Slot(StackSlot),
    Value(Value),
}

/// Bytes at a constant distance from a base.
#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub base: Base,
    pub bytes: Range<i64>,
}

/// The address operand of a plain load or store.
pub(crate) fn address(func: &Function, inst: Inst) -> Option<Value> {
    match func.dfg.insts[inst] {
        InstructionData::Load { arg, .. } | InstructionData::Store { args: [_, arg], .. } => {
            Some(arg)
        }
        _ => None,
    }
}

impl Extent {
    /// No access is wider.
    pub const MAX_BYTES: i64 = 64;

    /// The extent of a plain load or store, with values named as `resolve` names them.
    pub fn of(func: &Function, inst: Inst, resolve: impl Fn(Value) -> Value) -> Option<Self> {
        const MAX_ADDITIONS: usize = 8;
        // Small enough that two different offsets cannot wrap to one 32-bit address.
        const MAX_OFFSET: u128 = 1 << 30;

        let constant = |value| int_constant(func, resolve(value));
        let mut base = Base::Value(resolve(address(func, inst)?));
        let mut offset = i128::from(func.dfg.insts[inst].load_store_offset()?);
        for _ in 0..MAX_ADDITIONS {
            let Base::Value(pointer) = base else { break };
            let Some(def) = func.dfg.value_def(pointer).inst() else {
                break;
            };
            let (inner, distance) = match func.dfg.insts[def] {
                InstructionData::StackAddr {
                    stack_slot, offset, ..
                } => (Base::Slot(stack_slot), i64::from(offset).into()),
                InstructionData::Binary {
                    opcode,
                    args: [a, b],
                } => match (opcode, constant(a), constant(b)) {
                    (Opcode::Iadd, _, Some(n)) => (Base::Value(resolve(a)), n),
                    (Opcode::Iadd, Some(n), _) => (Base::Value(resolve(b)), n),
                    (Opcode::Isub, _, Some(n)) => (Base::Value(resolve(a)), n.wrapping_neg()),
                    _ => break,
                },
                _ => break,
            };
            base = inner;
            offset = offset.wrapping_add(distance);
        }
        let size = width(func, inst);
        let start = offset as i64;
        let known = offset.unsigned_abs() < MAX_OFFSET && (1..=Self::MAX_BYTES).contains(&size);
        known.then(|| Self {
            base,
            bytes: start..start + size,
        })
    }

    /// The slot that provably holds all of these bytes.
    pub fn enclosing_slot(&self, func: &Function) -> Option<StackSlot> {
        let Base::Slot(slot) = self.base else {
            return None;
        };
        let size = i64::from(func.sized_stack_slots[slot].size);
        (self.bytes.start >= 0 && self.bytes.end <= size).then_some(slot)
    }
}

/// The number of bytes accessed, or 0 for a dynamic vector.
fn width(func: &Function, inst: Inst) -> i64 {
    use Opcode::*;
    match func.dfg.insts[inst].opcode() {
        Uload8 | Sload8 | Istore8 => 1,
        Uload16 | Sload16 | Istore16 => 2,
        Uload32 | Sload32 | Istore32 => 4,
        Uload8x8 | Sload8x8 | Uload16x4 | Sload16x4 | Uload32x2 | Sload32x2 => 8,
        _ => func.dfg.ctrl_typevar(inst).bytes().into(),
    }
}
