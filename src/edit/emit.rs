//! Builds constants and arithmetic for the transforms.

use crate::analysis::control::exits::ExitTest;
use crate::analysis::control::flow::Edge;
use crate::analysis::counters::poly::Poly;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::ir::inspect::unsigned;
use alloc::vec;
use core::cmp::Ordering;
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::immediates::{Ieee16, Ieee128};
use cranelift_codegen::ir::{
    Endianness, Function, InstBuilder, MemFlagsData, Type, Value, ValueDef, types,
};

/// An integer constant of any width.
pub(crate) fn int(cursor: &mut FuncCursor, ty: Type, n: i128) -> Value {
    if ty != types::I128 {
        return cursor.ins().iconst(ty, unsigned(n, ty) as i64);
    }
    let [low, high] = [n, n >> 64].map(|half| cursor.ins().iconst(types::I64, half as i64));
    cursor.ins().iconcat(low, high)
}

pub(crate) fn zero(cursor: &mut FuncCursor, ty: Type) -> Value {
    match ty {
        types::F16 => cursor.ins().f16const(Ieee16::with_bits(0)),
        types::F32 => cursor.ins().f32const(0.0),
        types::F64 => cursor.ins().f64const(0.0),
        types::F128 => {
            let bytes = cursor
                .func
                .dfg
                .constants
                .insert(Ieee128::with_bits(0).into());
            cursor.ins().f128const(bytes)
        }
        _ if ty.is_int() => int(cursor, ty, 0),
        _ if ty.is_dynamic_vector() => {
            let lane = zero(cursor, ty.lane_type());
            cursor.ins().splat(ty, lane)
        }
        // Not every target has a `vconst` this small.
        _ if ty.bits() < 64 => {
            let bits = int(cursor, Type::int(ty.bits() as u16).unwrap_or(types::I32), 0);
            cursor.ins().bitcast(
                ty,
                MemFlagsData::new().with_endianness(Endianness::Little),
                bits,
            )
        }
        _ => {
            let bytes = cursor
                .func
                .dfg
                .constants
                .insert(vec![0u8; ty.bytes() as usize].into());
            cursor.ins().vconst(ty, bytes)
        }
    }
}

/// `value + n`.
pub(crate) fn offset(cursor: &mut FuncCursor, value: Value, n: i128) -> Value {
    if n == 0 {
        return value;
    }
    let n = int(cursor, cursor.func.dfg.value_type(value), n);
    cursor.ins().iadd(value, n)
}

/// `value * n`.
pub(crate) fn scale(cursor: &mut FuncCursor, value: Value, n: i128) -> Value {
    if n == 1 {
        return value;
    }
    let n = int(cursor, cursor.func.dfg.value_type(value), n);
    cursor.ins().imul(value, n)
}

/// An unsigned value in another integer type.
pub(crate) fn resize(cursor: &mut FuncCursor, value: Value, ty: Type) -> Value {
    match cursor.func.dfg.value_type(value).bits().cmp(&ty.bits()) {
        Ordering::Less => cursor.ins().uextend(ty, value),
        Ordering::Equal => value,
        Ordering::Greater => cursor.ins().ireduce(ty, value),
    }
}

/// A signed value in another integer type.
pub(crate) fn resize_signed(cursor: &mut FuncCursor, value: Value, ty: Type) -> Value {
    match cursor.func.dfg.value_type(value).bits() < ty.bits() {
        true => cursor.ins().sextend(ty, value),
        false => resize(cursor, value, ty),
    }
}

/// A polynomial, with each atom standing for the value that `atom` gives.
pub(crate) fn poly(
    cursor: &mut FuncCursor,
    poly: &Poly,
    atom: impl Fn(&Function, Value) -> Value,
) -> Value {
    let mut sum = None;
    for term in &poly.terms {
        let mut product = atom(cursor.func, term.factors[0]);
        for &factor in &term.factors[1..] {
            let factor = atom(cursor.func, factor);
            product = cursor.ins().imul(product, factor);
        }
        let product = scale(cursor, product, term.coefficient);
        sum = Some(sum.map_or(product, |sum| cursor.ins().iadd(sum, product)));
    }
    match sum {
        Some(sum) => offset(cursor, sum, poly.offset),
        None => int(cursor, poly.ty, poly.offset),
    }
}

/// A polynomial in front of a loop, with each header parameter standing for its first value.
pub(crate) fn poly_on_entry(cursor: &mut FuncCursor, formula: &Poly, entry: Edge) -> Value {
    poly(cursor, formula, |func, atom| on_entry(func, atom, entry))
}

/// The first value of a header parameter, or any other value as it is.
pub(crate) fn on_entry(func: &Function, value: Value, entry: Edge) -> Value {
    match func.dfg.value_def(value) {
        ValueDef::Param(block, position) if block == entry.to => entry
            .arg(func, position)
            .as_value()
            .expect("a jump passes only values"),
        _ => value,
    }
}

/// The ends of a counted loop's range, computed in front of the loop.
pub(crate) struct Span {
    pub start: Value,
    pub bound: Value,
    /// From the start to the bound, in the direction of the steps.
    pub distance: Value,
}

impl Span {
    pub fn new(cursor: &mut FuncCursor, exit: &CountedExit, entry: Edge) -> Self {
        let [start, bound] =
            [&exit.start, &exit.bound].map(|poly| poly_on_entry(cursor, poly, entry));
        let distance = if exit.step > 0 {
            cursor.ins().isub(bound, start)
        } else {
            cursor.ins().isub(start, bound)
        };
        Self {
            start,
            bound,
            distance,
        }
    }
}

/// Makes an exit test stay in its loop while `counter cond end`.
pub(crate) fn stay_while(
    cursor: &mut FuncCursor,
    test: ExitTest,
    cond: IntCC,
    counter: Value,
    end: Value,
) {
    let cond = if test.stay.index == 0 {
        cond
    } else {
        cond.complement()
    };
    let condition = cursor.ins().icmp(cond, counter, end);
    cursor.func.dfg.inst_args_mut(test.branch())[0] = condition;
}
