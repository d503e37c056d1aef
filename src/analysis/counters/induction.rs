//! Induction variables: values that change by the same step on every iteration.
//!
//! A parameter is a basic induction variable if its back
//! edges pass it plus a settled step. One that is passed another induction variable trails it, and
//! steps like it from one iteration later. A polynomial that is linear in such parameters is a
//! derived induction variable.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::counters::poly::Poly;
use crate::analysis::values::code::Code;
use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::cell::OnceCell;
use cranelift_codegen::ir::{Opcode, Value};

/// How a value changes from one iteration to the next.
#[derive(Clone, Debug)]
pub(crate) struct Stride {
    pub step: Poly,
    /// The first iteration from which the step holds.
    pub from_iteration: u32,
}

/// A header parameter that is an induction variable.
pub(crate) struct Counter {
    pub stride: Stride,
    /// Whether it steps itself, and does not trail another.
    pub basic: bool,
}

pub(crate) struct Induction<'a> {
    code: &'a Code<'a>,
    lp: Loop,
    /// The degree of a value of the loop, if it may stand in a step.
    settled: Box<dyn Fn(Value) -> Option<u32> + 'a>,
    pub formulas: Formulas,
    counters: BTreeMap<Value, Counter>,
    variables: OnceCell<Vec<(Value, Poly, Stride)>>,
}

impl<'a> Induction<'a> {
    /// Chains of trailing variables are followed this far.
    const MAX_TRAIL: usize = 16;

    pub fn compute(
        code: &'a Code<'a>,
        lp: Loop,
        settled: impl Fn(Value) -> Option<u32> + 'a,
    ) -> Self {
        let mut induction = Self {
            code,
            lp,
            settled: Box::new(settled),
            formulas: Formulas::within(lp),
            counters: BTreeMap::new(),
            variables: OnceCell::new(),
        };
        let params = code.params(code.nest.header(lp));
        let params = params.filter(|&(_, param)| {
            code.type_of(param).is_int() && (induction.settled)(param).is_none()
        });
        let mut open: Vec<(Value, Poly)> = params
            .filter_map(|(position, param)| Some((param, induction.next_value(position)?)))
            .collect();
        for _ in 0..Self::MAX_TRAIL {
            let known = induction.counters.len();
            open.retain(|(param, next)| {
                let counter = induction.as_counter(*param, next);
                counter
                    .map(|counter| induction.counters.insert(*param, counter))
                    .is_none()
            });
            if induction.counters.len() == known {
                break;
            }
        }
        induction
    }

    /// What all the back edges pass to a header parameter.
    pub fn next_value(&self, position: usize) -> Option<Poly> {
        let code = self.code;
        let back_edges = code.nest.back_edges(code.flow, self.lp);
        let mut formulas = back_edges.map(|edge| self.formula(code.argument(edge, position)?));
        let first = formulas.next()??;
        formulas
            .all(|formula| formula.as_ref() == Some(&first))
            .then_some(first)
    }

    fn as_counter(&self, param: Value, next: &Poly) -> Option<Counter> {
        let own = Poly::atom(next.ty, param);
        let step = next.minus(&own)?;
        if let Some(from_iteration) = self.settles_at(&step) {
            return Some(Counter {
                stride: Stride {
                    step,
                    from_iteration,
                },
                basic: true,
            });
        }
        let mut stride = self.stride_of(next)?;
        let first_step = self.on_entry(&step);
        if stride.from_iteration > 1 || first_step.as_ref() != Some(&stride.step) {
            stride.from_iteration += 1;
        }
        Some(Counter {
            stride,
            basic: false,
        })
    }

    /// The iteration from which a polynomial no longer changes.
    pub fn settles_at(&self, poly: &Poly) -> Option<u32> {
        poly.atoms()
            .try_fold(1, |latest, atom| Some(latest.max((self.settled)(atom)?)))
    }

    /// Whether a resolved value is the same in every iteration.
    pub fn is_invariant(&self, value: Value) -> bool {
        (self.settled)(value) == Some(1)
    }

    /// A resolved value as a polynomial, if it is an integer.
    pub fn formula(&self, value: Value) -> Option<Poly> {
        let is_integer = self.code.type_of(value).is_int();
        is_integer.then(|| self.formulas.of(self.code, value))
    }

    /// The stride of a polynomial that is linear in counters.
    pub fn stride_of(&self, poly: &Poly) -> Option<Stride> {
        let mut from_iteration = 1;
        for term in &poly.terms {
            let mut counters = 0;
            for &factor in term.factors.iter() {
                let counter = self.counters.get(&factor).inspect(|_| counters += 1);
                let from = counter.map(|counter| counter.stride.from_iteration);
                from_iteration = from_iteration.max(from.or_else(|| (self.settled)(factor))?);
            }
            if counters > 1 {
                return None;
            }
        }
        // Being linear, it steps by its counters' terms with each counter's step in its place.
        let mut moving = Poly {
            offset: 0,
            ..poly.clone()
        };
        moving.terms.retain(|term| {
            term.factors
                .iter()
                .any(|factor| self.counters.contains_key(factor))
        });
        let step = moving.substitute(|atom| Some(self.counters.get(&atom)?.stride.step.clone()))?;
        Some(Stride {
            step,
            from_iteration,
        })
    }

    /// A polynomial in the first iteration. A header parameter that is left in the result stands
    /// for its value on entry.
    pub fn on_entry(&self, poly: &Poly) -> Option<Poly> {
        let code = self.code;
        let header = code.nest.header(self.lp);
        poly.substitute(|atom| {
            let def = code.definition(atom);
            if def.inst().is_some() || def.unwrap_block() != header {
                return None;
            }
            let mut args = code
                .nest
                .entries(code.flow, self.lp)
                .map(|edge| code.argument(edge, def.num()));
            let first = args.next()??;
            args.all(|arg| arg == Some(first))
                .then(|| self.formulas.of(code, first))
        })
    }

    pub fn counters(&self) -> &BTreeMap<Value, Counter> {
        &self.counters
    }

    /// Every induction variable of the loop's own blocks with its formula, sorted by value.
    pub fn variables(&self) -> &[(Value, Poly, Stride)] {
        self.variables.get_or_init(|| self.find_variables())
    }

    fn find_variables(&self) -> Vec<(Value, Poly, Stride)> {
        let code = self.code;
        let mut variables = Vec::new();
        if self.counters.is_empty() {
            return variables;
        }
        // Only what is made from a counter by ring operations can be one.
        let mut linked = BTreeSet::new();
        let mut add = |linked: &mut BTreeSet<Value>, value: Value| {
            linked.insert(value);
            let formula = self.formulas.of(code, value);
            let stride = self
                .stride_of(&formula)
                .filter(|stride| stride.step.as_constant() != Some(0));
            variables.extend(stride.map(|stride| (value, formula, stride)));
        };
        for &block in code.nest.own_blocks(self.lp) {
            for (position, param) in code.params(block) {
                let mut args = code
                    .flow
                    .incoming(block)
                    .iter()
                    .map(|&edge| code.argument(edge, position));
                if self.counters.contains_key(&param)
                    || args.all(|arg| arg.is_some_and(|arg| linked.contains(&arg)))
                {
                    add(&mut linked, param);
                }
            }
            for inst in code.insts(block) {
                let opcode = code.opcode(inst);
                let is_arithmetic = matches!(
                    opcode,
                    Opcode::Iadd | Opcode::Isub | Opcode::Imul | Opcode::Ineg | Opcode::Ishl
                );
                if is_arithmetic
                    && code.operands(inst).any(|operand| linked.contains(&operand))
                    && code.func.dfg.ctrl_typevar(inst).is_int()
                {
                    add(&mut linked, code.first_result(inst));
                }
            }
        }
        variables.sort_unstable_by_key(|variable| variable.0);
        variables
    }
}
