//! Guesses how often a loop runs at most, as the remainder `for (k = 0; k < (n & 3); k++)` does.
//!
//! It takes nothing to wrap or to be negative, so only the cost model may rely on it.

use crate::analysis::counters::trips::CountedExit;
use crate::analysis::ir::inspect::comparison;
use crate::analysis::values::code::Code;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Block, InstructionData, Opcode, Value, ValueDef};

/// A bound is followed through this many operations and outer counters.
const MAX_DEPTH: u32 = 4;
/// So many exits of an outer loop are searched for a test of its counter.
const MAX_EXITS: usize = 4;

/// The most times that a test stays in its loop.
pub(crate) fn most_trips(code: &Code, exit: &CountedExit) -> Option<u128> {
    let distance = exit.distance()?;
    let mut most = distance.offset.checked_add(exit.is_inclusive().into())?;
    for term in &distance.terms {
        let (&[atom], 1..) = (&term.factors[..], term.coefficient) else {
            return None;
        };
        let ceiling = ceiling(code, atom, MAX_DEPTH)?;
        most = most.checked_add(ceiling.checked_mul(term.coefficient)?)?;
    }
    Some((most.max(0) as u128).div_ceil(exit.step.unsigned_abs()))
}

fn ceiling(code: &Code, value: Value, depth: u32) -> Option<i128> {
    if let Some(n) = code.constant(value) {
        return Some(n);
    }
    let depth = depth.checked_sub(1)?;
    let of = |operand| ceiling(code, code.resolve(operand), depth);
    let natural = |operand| of(operand).filter(|&n| n >= 0);
    let inst = match code.definition(value) {
        ValueDef::Param(header, _) => return of_counter(code, header, value, depth),
        def => def.inst()?,
    };
    match *code.data(inst) {
        InstructionData::Unary {
            opcode: Opcode::Uextend | Opcode::Sextend | Opcode::Ireduce,
            arg,
        } => natural(arg),
        InstructionData::Binary {
            opcode,
            args: [a, b],
        } => match opcode {
            Opcode::Iadd => of(a)?.checked_add(of(b)?),
            Opcode::Band | Opcode::Umin | Opcode::Smin => natural(b).or_else(|| natural(a)),
            Opcode::Urem | Opcode::Srem => Some(natural(b)? - 1),
            _ => None,
        },
        _ => None,
    }
}

/// A loop's counter stays below what its exit test compares it, or its next value, with.
fn of_counter(code: &Code, header: Block, counter: Value, depth: u32) -> Option<i128> {
    let lp = code.nest.headed_by(header)?;
    let is_counter = |tested: Value| {
        tested == counter
            || code.producer(tested).is_some_and(|inst| {
                code.opcode(inst) == Opcode::Iadd
                    && code.operands(inst).any(|operand| operand == counter)
            })
    };
    code.nest.exits(lp).iter().take(MAX_EXITS).find_map(|exit| {
        let test = code
            .exit_test(lp, exit.from)
            .filter(|_| code.runs_every_trip(lp, exit.from))?;
        let condition = code.operands(test.branch()).next()?;
        let (cond, left, right) = comparison(code.func, condition, |value| code.resolve(value));
        let stays = if test.stay.index == 0 {
            cond
        } else {
            cond.complement()
        };
        let margin = match stays.unsigned() {
            _ if !is_counter(left) => return None,
            IntCC::UnsignedLessThan => 1,
            IntCC::UnsignedLessThanOrEqual => 0,
            _ => return None,
        };
        ceiling(code, right?, depth)?.checked_sub(margin)
    })
}
