//! Shows that a header parameter is a polynomial in the number of the iteration, and of what order.
//!
//! The polynomials take whole values, modulo the size of their type. Sums and products of such are
//! such again, and so is a running sum, of one order more.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::poly::Poly;
use crate::analysis::facts::claims::{Claim, Claims};
use crate::analysis::facts::ledger::Ledger;
use crate::analysis::ir::inspect::limits;
use alloc::collections::BTreeMap;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Value, ValueDef};

/// The next binomial coefficient would need a wider type.
pub(crate) const MAX_ORDER: u32 = 3;

pub(crate) struct Orders<'a, 'b> {
    ledger: &'b mut Ledger<'a>,
    lp: Loop,
    /// `None` for an atom that is no polynomial, or is still being looked at.
    known: BTreeMap<Value, Option<u32>>,
}

impl<'a, 'b> Orders<'a, 'b> {
    /// The ledger is asked for whatever the orders rely on. The loop must be small, as this recurses.
    pub fn new(ledger: &'b mut Ledger<'a>, lp: Loop) -> Self {
        Self {
            ledger,
            lp,
            known: BTreeMap::new(),
        }
    }

    pub fn of_atom(&mut self, atom: Value) -> Option<u32> {
        if let Some(&known) = self.known.get(&atom) {
            return known;
        }
        self.known.insert(atom, None);
        let order = self.work_out(atom).filter(|&order| order <= MAX_ORDER);
        self.known.insert(atom, order);
        order
    }

    fn work_out(&mut self, atom: Value) -> Option<u32> {
        let (code, induction) = (self.ledger.paces.code, self.ledger.paces.induction);
        let ty = Some(code.type_of(atom)).filter(|ty| ty.is_int() && ty.bits() <= 64)?;
        if induction.is_invariant(atom) {
            return Some(0);
        }
        let inst = match code.definition(atom) {
            ValueDef::Param(block, position) if block == code.nest.header(self.lp) => {
                let added = induction
                    .next_value(position)?
                    .minus(&Poly::atom(ty, atom))?;
                return Some(self.of_formula(&added)? + 1);
            }
            def => def.inst()?,
        };
        let mut operands = code
            .operands(inst)
            .map(|operand| induction.formula(operand));
        match code.opcode(inst) {
            Opcode::Ireduce => self.of_formula(&operands.next()??),
            Opcode::Iadd | Opcode::Isub => operands.try_fold(0, |order, operand| {
                Some(order.max(self.of_formula(&operand?)?))
            }),
            Opcode::Imul => operands.try_fold(0, |order, operand| {
                Some(order + self.of_formula(&operand?)?)
            }),
            _ => {
                let linear = self.ledger.paces.of_value(atom)?;
                self.ledger.rely_on(&linear).map(|()| 1)
            }
        }
    }

    fn of_formula(&mut self, formula: &Poly) -> Option<u32> {
        formula.terms.iter().try_fold(0, |most, term| {
            let pairs = term
                .factors
                .iter()
                .flat_map(|&a| term.factors.iter().map(move |&b| [a, b]));
            let pair = pairs
                .into_iter()
                .find(|&pair| self.is_pair_count(pair).is_some());
            let mut order = if pair.is_some() { 2 } else { 0 };
            let mut unpaired = pair.map_or([None; 2], |pair| pair.map(Some));
            for &factor in term.factors.iter() {
                match unpaired.iter_mut().find(|half| **half == Some(factor)) {
                    Some(half) => *half = None,
                    None => order += self.of_atom(factor)?,
                }
            }
            Some(most.max(order))
        })
    }

    /// Whether the two are `x >> 1` and `(x - 1) | 1`, for an `x` that steps evenly and does not
    /// wrap. Their product is `x (x - 1) / 2`, as an inner loop's closed form has it.
    fn is_pair_count(&mut self, [half, odd]: [Value; 2]) -> Option<()> {
        let (code, induction) = (self.ledger.paces.code, self.ledger.paces.induction);
        let with_one = |value: Value, opcode: Opcode| {
            let inst = code
                .producer(value)
                .filter(|&inst| code.opcode(inst) == opcode && !induction.is_invariant(value))?;
            let mut operands = code.operands(inst);
            let formula = induction.formula(operands.next()?);
            formula.filter(|_| code.constant(operands.next().unwrap_or(value)) == Some(1))
        };
        let left = with_one(half, Opcode::Ushr)?;
        (with_one(odd, Opcode::Bor)?.shifted(1) == left).then_some(())?;
        let right = Poly::constant(left.ty, limits(left.ty, false)[1]);
        let claims = Claims {
            all: [Claim {
                cond: IntCC::UnsignedLessThanOrEqual,
                left,
                right,
            }]
            .into(),
            ..Claims::default()
        };
        self.ledger.require(code.producer(half)?, &claims, false)
    }
}
