//! Says what it takes for a branch to go one way, or for a check to pass.

use crate::analysis::control::flow::Edge;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::ir::inspect::{comparison, limits};
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Inst, Opcode, Value};

/// A condition is taken apart this many operations deep.
const MAX_DEPTH: u32 = 5;

/// `left cond right`.
pub(crate) struct Claim {
    pub cond: IntCC,
    pub left: Poly,
    pub right: Poly,
}

/// Comparisons that together decide a condition.
#[derive(Default)]
pub(crate) struct Claims {
    pub all: Vec<Claim>,
    /// The instructions that they keep from overflowing.
    pub exact: Vec<Inst>,
}

impl Claims {
    /// For a `brif` to take this edge.
    pub fn of_edge(code: &Code, induction: &Induction, edge: Edge) -> Option<Self> {
        Self::of_condition(
            code,
            induction,
            code.operands(edge.branch).next()?,
            edge.index == 0,
        )
    }

    /// For an instruction not to trap.
    pub fn of_check(code: &Code, induction: &Induction, inst: Inst) -> Option<Self> {
        match code.opcode(inst) {
            opcode @ (Opcode::Trapz | Opcode::Trapnz) => Self::of_condition(
                code,
                induction,
                code.operands(inst).next()?,
                opcode == Opcode::Trapz,
            ),
            Opcode::UaddOverflowTrap => Some(Self {
                all: Vec::from([no_overflow(code, induction, inst)?]),
                exact: Vec::from([inst]),
            }),
            _ => None,
        }
    }

    pub fn of_condition(
        code: &Code,
        induction: &Induction,
        condition: Value,
        is_true: bool,
    ) -> Option<Self> {
        let mut claims = Self::default();
        claims.add(code, induction, condition, is_true, MAX_DEPTH)?;
        Some(claims)
    }

    fn add(
        &mut self,
        code: &Code,
        induction: &Induction,
        condition: Value,
        is_true: bool,
        depth: u32,
    ) -> Option<()> {
        let (cond, left, right) = comparison(code.func, condition, |value| code.resolve(value));
        let cond = if is_true { cond } else { cond.complement() };
        let tests_truth = matches!(cond, IntCC::Equal | IntCC::NotEqual)
            && right.is_none_or(|right| code.constant(right) == Some(0));
        if let Some(inst) = code
            .producer(left)
            .filter(|_| tests_truth && depth > 0 && !induction.is_invariant(left))
        {
            let is_true = cond == IntCC::NotEqual;
            let is_comparison = |value| {
                code.producer(value)
                    .is_some_and(|inst| code.opcode(inst) == Opcode::Icmp)
            };
            let mut each = |value| self.add(code, induction, value, is_true, depth - 1);
            match code.opcode(inst) {
                Opcode::Icmp => return each(left),
                Opcode::Uextend => return code.operands(inst).try_for_each(each),
                Opcode::Bor if !is_true => return code.operands(inst).try_for_each(each),
                Opcode::Band if is_true && code.operands(inst).all(is_comparison) => {
                    return code.operands(inst).try_for_each(each);
                }
                _ if !is_true && code.definition(left).num() == 1 => {
                    self.all.push(no_overflow(code, induction, inst)?);
                    self.exact.push(inst);
                    return Some(());
                }
                _ => {}
            }
        }
        let left = induction.formula(left)?;
        let right = right.map_or(Some(Poly::constant(left.ty, 0)), |right| {
            induction.formula(right)
        })?;
        self.all.push(Claim { cond, left, right });
        Some(())
    }
}

fn no_overflow(code: &Code, induction: &Induction, inst: Inst) -> Option<Claim> {
    use Opcode::*;
    let mut operands = code
        .operands(inst)
        .map(|operand| induction.formula(operand));
    let (mut left, mut right) = (operands.next()??, operands.next()??);
    let ty = Some(left.ty).filter(|ty| ty.bits() <= 64)?;
    let opcode = code.opcode(inst);
    if opcode == SaddOverflow && left.as_constant().is_some() {
        core::mem::swap(&mut left, &mut right);
    }
    let (cond, right) = match opcode {
        UaddOverflow | UaddOverflowTrap => {
            (IntCC::UnsignedLessThanOrEqual, right.scaled(-1).shifted(-1))
        }
        UsubOverflow => (IntCC::UnsignedGreaterThanOrEqual, right),
        SaddOverflow | SsubOverflow => {
            let added = if opcode == SaddOverflow {
                right.as_constant()?
            } else {
                -right.as_constant()?
            };
            let [least, greatest] = limits(ty, true);
            match added >= 0 {
                true => (
                    IntCC::SignedLessThanOrEqual,
                    Poly::constant(ty, greatest - added),
                ),
                false => (
                    IntCC::SignedGreaterThanOrEqual,
                    Poly::constant(ty, least - added),
                ),
            }
        }
        _ => return None,
    };
    Some(Claim { cond, left, right })
}
