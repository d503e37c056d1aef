//! The bytes that a load or a store touches: a base, a multiple of each counter, and an offset.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::counters::poly::Poly;
use crate::analysis::ir::effect::{Effect, ReadSafety};
use crate::analysis::ir::inspect::{address_in, wrap};
use crate::analysis::values::code::{Code, Field};
use alloc::collections::BTreeSet;
use core::ops::Range;
use cranelift_codegen::ir::{
    ArgumentPurpose, Function, Inst, InstructionData, Opcode, StackSlot, Type, Value,
};

/// The bytes of one access.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub start: Poly,
    pub size: i128,
}

/// The address operand of a plain load or store.
pub(crate) fn address(func: &Function, inst: Inst) -> Option<Value> {
    address_in(&func.dfg.insts[inst])
}

/// Whether the embedder vouches that a load is valid anywhere.
pub(crate) fn reads_vmctx(code: &Code, load: Inst) -> bool {
    // An edit can make a constant of an index that only a check keeps in range.
    vmctx_field(code, load).is_some_and(|field| {
        code.vmctx_fields
            .is_none_or(|fields| fields.contains(&field))
    })
}

/// The fields of the `vmctx` that the embedder vouches for, in code that has not been edited.
pub(crate) fn vmctx_fields(code: &Code) -> BTreeSet<Field> {
    let insts = code
        .all_insts()
        .take_while(|_| code.options.assume_vmctx_readable);
    insts.filter_map(|inst| vmctx_field(code, inst)).collect()
}

fn vmctx_field(code: &Code, load: Inst) -> Option<Field> {
    let is_safe = || {
        matches!(
            code.effect(load),
            Effect::Read(ReadSafety::InPlace | ReadSafety::Anywhere)
        )
    };
    (code.options.assume_vmctx_readable && is_safe()).then_some(())?;
    let vmctx = code.func.special_param(ArgumentPurpose::VMContext)?;
    let address = code.resolve(code.address(load)?);
    let added = match code
        .producer(address)
        .filter(|&sum| code.opcode(sum) == Opcode::Iadd)
    {
        Some(sum) if code.operands(sum).any(|base| base == vmctx) => code
            .operands(sum)
            .find_map(|operand| code.constant(operand))?,
        _ => (address == vmctx).then_some(0)?,
    };
    Some(Field {
        offset: added + i128::from(code.data(load).load_store_offset()?),
        bytes: width(code.func, load),
    })
}

impl Place {
    /// No access is wider.
    pub const MAX_BYTES: i128 = 64;

    /// The place of a plain load or store.
    pub fn of(code: &Code, formulas: &Formulas, inst: Inst) -> Option<Self> {
        let address = code.resolve(code.address(inst)?);
        let offset = code.data(inst).load_store_offset()?;
        let size = i128::from(width(code.func, inst));
        (1..=Self::MAX_BYTES).contains(&size).then(|| Self {
            start: formulas.of(code, address).shifted(offset.into()),
            size,
        })
    }

    /// The slot that provably holds all of these bytes, and which of its bytes they are.
    pub fn in_slot(&self, code: &Code) -> Option<(StackSlot, Range<i128>)> {
        let base = code.producer(self.start.only_atom()?)?;
        let InstructionData::StackAddr {
            stack_slot, offset, ..
        } = *code.data(base)
        else {
            return None;
        };
        let start = self.start.offset + i128::from(i64::from(offset));
        let fits = start >= 0 && start + self.size <= code.stack_slots()[stack_slot].size.into();
        fits.then_some((stack_slot, start..start + self.size))
    }

    /// Whether two places share no byte in any one iteration of `lp`.
    pub fn is_apart_within(
        &self,
        other: &Self,
        code: &Code,
        formulas: &Formulas,
        lp: Loop,
    ) -> bool {
        self.is_apart_from(other, code, formulas)
            && self.is_comparable(code, formulas, lp)
            && other.is_comparable(code, formulas, lp)
    }

    /// Whether each atom has one value throughout an iteration of `lp`, so that the place can be
    /// compared with others.
    fn is_comparable(&self, code: &Code, formulas: &Formulas, lp: Loop) -> bool {
        let is_single = |atom: Value| {
            !code.is_defined_deeper(lp, atom)
                || code.producer(atom).is_some_and(|inst| {
                    code.effect(inst) == Effect::Pure && code.names(inst).is_empty()
                })
        };
        self.start.atoms().all(|atom| {
            is_single(atom)
                || formulas
                    .extension(code, atom)
                    .is_some_and(|extension| extension.narrow.atoms().all(is_single))
        })
    }

    /// Whether two places share no byte whenever their atoms have the same values.
    pub fn is_apart_from(&self, other: &Self, code: &Code, formulas: &Formulas) -> bool {
        let misses = |distance: i128| distance >= self.size || distance <= -other.size;
        if self.start.ty != other.start.ty {
            return false;
        } else if self.start.terms == other.start.terms {
            return misses(wrap(other.start.offset - self.start.offset, self.start.ty));
        }
        let difference = other.start.minus(&self.start);
        let distances =
            difference.and_then(|difference| possible_values(code, formulas, &difference));
        distances.is_some_and(|distances| distances.into_iter().all(misses))
    }
}

/// What `k * (extend(x + a) - extend(x + b)) + c` can be: one index may have wrapped, or neither.
fn possible_values(code: &Code, formulas: &Formulas, difference: &Poly) -> Option<[i128; 3]> {
    let [first, second] = difference.terms[..] else {
        return None;
    };
    let (&[a], &[b]) = (&first.factors[..], &second.factors[..]) else {
        return None;
    };
    let (a, b) = (formulas.extension(code, a)?, formulas.extension(code, b)?);
    let is_alike = first.coefficient == -second.coefficient
        && (a.is_signed, a.narrow.ty) == (b.is_signed, b.narrow.ty)
        && a.narrow.terms == b.narrow.terms
        && a.narrow.ty.bits() <= 32;
    let indices = wrap(a.narrow.offset - b.narrow.offset, a.narrow.ty);
    is_alike.then(|| {
        [-1, 0, 1].map(|wraps| {
            let indices = indices + (wraps << a.narrow.ty.bits());
            wrap(
                first
                    .coefficient
                    .wrapping_mul(indices)
                    .wrapping_add(difference.offset),
                difference.ty,
            )
        })
    })
}

/// The number of bytes accessed, or 0 for a dynamic vector.
pub(crate) fn width(func: &Function, inst: Inst) -> u32 {
    use Opcode::*;
    match func.dfg.insts[inst].opcode() {
        Uload8 | Sload8 | Istore8 => 1,
        Uload16 | Sload16 | Istore16 => 2,
        Uload32 | Sload32 | Istore32 => 4,
        Uload8x8 | Sload8x8 | Uload16x4 | Sload16x4 | Uload32x2 | Sload32x2 => 8,
        _ => func.dfg.ctrl_typevar(inst).bytes(),
    }
}

/// The type of the bytes that a plain access touches, unless it also widens lanes.
pub(crate) fn content_type(func: &Function, inst: Inst) -> Option<Type> {
    use Opcode::*;
    match func.dfg.insts[inst].opcode() {
        Load | Store => Some(func.dfg.ctrl_typevar(inst)).filter(|ty| !ty.is_dynamic_vector()),
        Uload8 | Sload8 | Istore8 | Uload16 | Sload16 | Istore16 | Uload32 | Sload32 | Istore32 => {
            Type::int_with_byte_size(width(func, inst) as u16)
        }
        _ => None,
    }
}

/// Whether two plain accesses would see the same bytes as the same value, and in the same
/// alias region, so that one can answer for the other.
pub(crate) fn read_alike(func: &Function, a: Inst, b: Inst) -> bool {
    let [a, b] = [a, b].map(|inst| {
        let flags = func.dfg.insts[inst].memflags_data(&func.dfg)?;
        Some((
            content_type(func, inst)?,
            flags.explicit_endianness(),
            flags.alias_region(),
        ))
    });
    a.is_some() && a == b
}
