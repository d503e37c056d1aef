//! Emits operations on lanes, in forms that every level of x86-64 has without a call.

use crate::analysis::vectors::program::{Amount, Fit, Op, VECTOR_BITS};
use crate::edit::emit;
use alloc::vec::Vec;
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::types::{F64X2, I8X16, I16, I32};
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Opcode, Type, Value};

pub(super) fn vector_of(lane: Type) -> Type {
    lane.by(VECTOR_BITS / lane.bits())
        .expect("every lane type fills a vector")
}

pub(super) fn splat(cursor: &mut FuncCursor, lane: Type, n: i128) -> Value {
    let scalar = emit::int(cursor, lane, n);
    cursor.ins().splat(vector_of(lane), scalar)
}

/// A vector of these numbers.
pub(super) fn constant(
    cursor: &mut FuncCursor,
    lane: Type,
    numbers: impl Iterator<Item = i128>,
) -> Value {
    let bytes: Vec<u8> = numbers
        .flat_map(|n| n.to_le_bytes().into_iter().take(lane.bytes() as usize))
        .collect();
    let bytes = cursor.func.dfg.constants.insert(bytes.into());
    cursor.ins().vconst(vector_of(lane), bytes)
}

fn binary(cursor: &mut FuncCursor, opcode: Opcode, a: Value, b: Value) -> Value {
    let ty = cursor.func.dfg.value_type(a);
    let (inst, dfg) = cursor.ins().Binary(opcode, ty, a, b);
    dfg.first_result(inst)
}

/// Combines all the lanes of some vectors, and `first` if there is one.
pub(super) fn fold(
    cursor: &mut FuncCursor,
    opcode: Opcode,
    parts: &[Value],
    first: Option<Value>,
) -> Value {
    let vector = parts[1..]
        .iter()
        .fold(parts[0], |a, &b| binary(cursor, opcode, a, b));
    let lanes = cursor.func.dfg.value_type(vector).lane_count() as u8;
    let start = first.unwrap_or_else(|| cursor.ins().extractlane(vector, 0));
    (u8::from(first.is_none())..lanes).fold(start, |total, lane| {
        let share = cursor.ins().extractlane(vector, lane);
        binary(cursor, opcode, total, share)
    })
}

/// One part of a node that only computes. `parts` gives those of its operands.
pub(super) fn compute(
    cursor: &mut FuncCursor,
    op: Op,
    lane: Type,
    part: usize,
    parts: &[Vec<Value>],
) -> Value {
    let ty = vector_of(lane);
    let own = |node: usize| parts[node][part];
    let pair = |node: usize| [parts[node][2 * part], parts[node][2 * part + 1]];
    let is_low = part.is_multiple_of(2);
    match op {
        Op::Widen { from, is_signed } => match (parts[from][part / 2], is_signed, is_low) {
            (from, true, true) => cursor.ins().swiden_low(from),
            (from, true, false) => cursor.ins().swiden_high(from),
            (from, false, true) => cursor.ins().uwiden_low(from),
            (from, false, false) => cursor.ins().uwiden_high(from),
        },
        Op::Narrow(from, fit) => narrow(cursor, pair(from), lane, fit),
        Op::ToDouble(from) => to_double(cursor, parts[from][part / 2], is_low),
        Op::ToSingle(from) => {
            let halves = pair(from).map(|double| cursor.ins().fvdemote(double));
            shuffle(cursor, halves, [0, 1, 4, 5], ty)
        }
        Op::Unary(opcode, from) => {
            let (inst, dfg) = cursor.ins().Unary(opcode, ty, own(from));
            dfg.first_result(inst)
        }
        Op::Binary(opcode, [a, b]) => binary(cursor, opcode, own(a), own(b)),
        Op::Fma([a, b, c]) => cursor.ins().fma(own(a), own(b), own(c)),
        Op::Shift(opcode, from, amount) => {
            let amount = match amount {
                Amount::Constant(n) => emit::int(cursor, I32, n.into()),
                Amount::Invariant(amount) => amount,
            };
            binary(cursor, opcode, own(from), amount)
        }
        Op::Icmp(cond, [a, b]) => cursor.ins().icmp(cond, own(a), own(b)),
        Op::Fcmp(cond, [a, b]) => cursor.ins().fcmp(cond, own(a), own(b)),
        Op::Select([mask, a, b]) => {
            let mask = cast(cursor, own(mask), ty);
            cursor.ins().bitselect(mask, own(a), own(b))
        }
        _ => unreachable!("the loop's builder makes the nodes without operands, and the stores"),
    }
}

pub(super) fn cast(cursor: &mut FuncCursor, vector: Value, ty: Type) -> Value {
    match cursor.func.dfg.value_type(vector) == ty {
        true => vector,
        false => cursor.ins().bitcast(
            ty,
            MemFlagsData::new().with_endianness(Endianness::Little),
            vector,
        ),
    }
}

/// Picks four of the eight 32-bit words of two vectors.
fn shuffle(cursor: &mut FuncCursor, vectors: [Value; 2], words: [u8; 4], ty: Type) -> Value {
    let [a, b] = vectors.map(|vector| cast(cursor, vector, I8X16));
    let bytes: Vec<u8> = words
        .into_iter()
        .flat_map(|word| 4 * word..4 * word + 4)
        .collect();
    let bytes = cursor.func.dfg.immediates.push(bytes.into());
    let shuffled = cursor.ins().shuffle(a, b, bytes);
    cast(cursor, shuffled, ty)
}

/// The narrowing instructions saturate, so what does not fit is first made to.
fn narrow(cursor: &mut FuncCursor, wide: [Value; 2], lane: Type, fit: Fit) -> Value {
    if lane == I32 {
        return shuffle(cursor, wide, [0, 2, 4, 6], vector_of(lane));
    }
    let [a, b] = match (lane, fit) {
        (_, Fit::Signed) => return cursor.ins().snarrow(wide[0], wide[1]),
        (I16, _) => {
            let half = emit::int(cursor, I32, 16);
            let [a, b] = wide
                .map(|vector| cursor.ins().ishl(vector, half))
                .map(|vector| cursor.ins().sshr(vector, half));
            return cursor.ins().snarrow(a, b);
        }
        (_, Fit::Unsigned) => wide,
        (_, Fit::Not) => {
            let low_byte = splat(cursor, I16, 0xff);
            wide.map(|vector| cursor.ins().band(vector, low_byte))
        }
    };
    cursor.ins().unarrow(a, b)
}

fn to_double(cursor: &mut FuncCursor, mut vector: Value, is_low: bool) -> Value {
    let ty = cursor.func.dfg.value_type(vector);
    if !is_low {
        vector = shuffle(cursor, [vector; 2], [2, 3, 2, 3], ty);
    }
    if ty.lane_type().is_float() {
        return cursor.ins().fvpromote_low(vector);
    }
    let wide = cursor.ins().swiden_low(vector);
    cursor.ins().fcvt_from_sint(F64X2, wide)
}
