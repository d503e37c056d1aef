//! What each operation on lanes takes on each target, from Cranelift's lowering rules.

use crate::analysis::vectors::program::{Fit, Node, Op, Program, VECTOR_BITS};
use crate::plan::cost::machine::Machine;
use crate::plan::cost::machine::VectorUnit::{self, Avx512, Neon, Sse2, Sse41, Sse42};
use crate::plan::cost::prices::Tally;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Inst, Opcode};

/// The scalar loop does up to a group of iterations at the end, so a larger one would not pay.
const MAX_GROUP: u32 = 16;
/// A group is not made larger than it takes to hide the loop's own overhead, or than fits in
/// registers.
const ENOUGH_OPS: f32 = 28.0;
const MAX_CARRIED: usize = 8;
/// Fewer are kept back for temporaries, which can take those of the loads.
const REUSED_REGISTERS: usize = 2;

/// A core has fewer units for vectors than for integers.
const VECTOR_OP: f32 = 1.25;

/// The iterations to run at once, and what one pass takes. Fails with an instruction that the
/// target lacks, or has only as a call.
pub(crate) fn best_group(
    program: &Program,
    unit: VectorUnit,
    machine: Machine,
) -> Result<(u32, Tally), Option<Inst>> {
    let mut group = VECTOR_BITS / program.narrowest;
    let (mut tally, mut carried, mut fixed) = (Tally::NOTHING, 0, 0);
    // Cranelift computes a value only when a store needs it, so all the loads before that are live.
    let (mut loaded, mut most_loaded) = (0, 0);
    for (node, _) in program
        .nodes
        .iter()
        .zip(used(program))
        .filter(|&(_, is_used)| is_used)
    {
        let parts = if matches!(node.op, Op::LoadOne(_)) {
            1
        } else {
            node.parts(group)
        };
        tally += price(node, unit).ok_or(node.source)? * parts as f32;
        match node.op {
            Op::Load(_) => loaded += parts,
            Op::Store(..) => loaded = 0,
            _ if node.is_carried() => carried += parts,
            _ => fixed += usize::from(node.is_invariant() || matches!(node.op, Op::LoadOne(_))),
        }
        most_loaded = most_loaded.max(loaded);
    }
    let mut live = carried + most_loaded;
    for _ in 0..2 {
        let fits = 2 * live + fixed <= machine.registers.float as usize + REUSED_REGISTERS;
        if 2 * group <= MAX_GROUP && tally.ops < ENOUGH_OPS && 2 * carried <= MAX_CARRIED && fits {
            (group, tally, carried, live) = (2 * group, tally * 2.0, 2 * carried, 2 * live);
        }
    }
    Ok((group, tally + Tally::OP * 2.0 + Tally::TAKEN))
}

/// What it takes to fill the lanes in front of the loop, and to fold them behind it.
pub(crate) fn setup(program: &Program, group: u32) -> Tally {
    let filled = program
        .nodes
        .iter()
        .filter(|node| node.is_invariant() || node.is_carried())
        .count();
    let lanes = program
        .reductions
        .iter()
        .map(|reduction| VECTOR_BITS / program.nodes[reduction.accumulator].lane.bits());
    let stepped = program
        .counters
        .iter()
        .filter(|(_, step)| step.as_constant().is_none())
        .count() as u32;
    Tally::OP * (2 * filled as u32 + 3 * lanes.sum::<u32>() + 3 * group * stepped) as f32
}

/// Which nodes lead to a store or a reduction. A mask, for one, is seldom needed as a number too.
fn used(program: &Program) -> Vec<bool> {
    let mut used: Vec<bool> = program
        .nodes
        .iter()
        .map(|node| matches!(node.op, Op::Store(..) | Op::Load(_)))
        .collect();
    program
        .reductions
        .iter()
        .for_each(|reduction| used[reduction.next] = true);
    for (position, node) in program.nodes.iter().enumerate().rev() {
        if used[position] {
            node.op
                .operands()
                .iter()
                .for_each(|&operand| used[operand] = true);
        }
    }
    used
}

/// For each vector of the result.
fn price(node: &Node, unit: VectorUnit) -> Option<Tally> {
    let bits = node.lane.bits();
    let ops = match node.op {
        Op::Splat { .. } | Op::Constant(_) | Op::Accumulator(_) => 0,
        Op::Load(_) => return Some(Tally::LOAD),
        Op::LoadOne(_) => return Some(Tally::LOAD + Tally::OP),
        Op::Store(..) => return Some(Tally::STORE),
        Op::Counter(_)
        | Op::Fcmp(
            FloatCC::Equal
            | FloatCC::LessThan
            | FloatCC::LessThanOrEqual
            | FloatCC::GreaterThan
            | FloatCC::GreaterThanOrEqual,
            _,
        ) => 1,
        Op::Fcmp(FloatCC::NotEqual, _) | Op::ToDouble(_) => 2,
        Op::Fcmp(..) => return None,
        Op::ToSingle(_) => 3,
        Op::Widen { .. } => {
            if unit == Sse2 {
                2
            } else {
                1
            }
        }
        Op::Narrow(_, fit) => {
            if fit == Fit::Signed || bits == 32 || (fit == Fit::Unsigned && bits == 8) {
                1
            } else {
                4
            }
        }
        Op::Select(_) => {
            if unit == Sse2 {
                3
            } else {
                1
            }
        }
        Op::Fma(_) => (unit >= VectorUnit::Fma).then_some(1)?,
        Op::Icmp(cond, _) => of_comparison(cond, bits, unit),
        Op::Shift(opcode, ..) => match (opcode, bits) {
            _ if unit == Neon => 1,
            (Opcode::Sshr, 8) => 5,
            (_, 8) => 2,
            (Opcode::Sshr, 64) if unit < Avx512 => 5,
            _ => 1,
        },
        Op::Unary(Opcode::Sqrt, _) | Op::Binary(Opcode::Fdiv, _) => {
            return Some(Tally {
                dividing: 5.0,
                ..Tally::OP
            });
        }
        Op::Unary(opcode, _) | Op::Binary(opcode, _) => of_arithmetic(opcode, bits, unit)?,
    };
    Some(Tally::OP * (ops as f32 * VECTOR_OP))
}

fn of_comparison(cond: IntCC, bits: u32, unit: VectorUnit) -> u32 {
    let greater = if bits == 64 && unit < Sse42 { 9 } else { 1 };
    match cond {
        _ if unit == Neon => 1,
        IntCC::Equal | IntCC::SignedGreaterThan | IntCC::SignedLessThan => greater,
        _ if bits == 64 || unit == Sse2 => greater + 4,
        _ => 3,
    }
}

fn of_arithmetic(opcode: Opcode, bits: u32, unit: VectorUnit) -> Option<u32> {
    use Opcode::*;
    Some(match (opcode, bits) {
        (Imul, 8) => return None,
        (Imul, 64) => {
            if unit == Avx512 {
                3
            } else {
                9
            }
        }
        (Imul, 32) if unit == Sse2 => 7,
        (Smin | Smax | Umin | Umax, 64) => 3 + of_comparison(IntCC::UnsignedLessThan, bits, unit),
        (Umin | Umax, 8) | (Smin | Smax, 16) => 1,
        (Smin | Smax | Umin | Umax | Iabs, _) if unit == Sse2 => 5,
        (Iabs, 64) => 3,
        (Ceil | Floor | Trunc | Nearest, _) => (unit >= Sse41).then_some(1)?,
        (FcvtToSintSat, _) if unit != Neon => 7,
        (FcvtFromSint, 64) if unit != Neon => 8,
        (Ineg | Bnot | Fneg | Fabs, _) if unit != Neon => 2,
        _ => 1,
    })
}
