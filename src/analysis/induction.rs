//! Induction variables: values that change by the same step on every iteration.
//!
//! Each integer value of the loop's own blocks is written, where possible, as a polynomial over
//! header parameters and settled values. A parameter is a basic induction variable if its back
//! edges pass it plus a settled step. One that is passed another induction variable trails it, and
//! steps like it from one iteration later. A polynomial that is linear in such parameters is a
//! derived induction variable. Extensions and reductions end a polynomial, since a counter may
//! wrap in its own type.

use super::facts::View;
use super::inspect::unsigned;
use super::nest::Loop;
use super::poly::Poly;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Opcode, Value};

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
    view: &'a View<'a>,
    lp: Loop,
    /// The degree of a value of the loop, if it may stand in a step.
    settled: &'a dyn Fn(Value) -> Option<u32>,
    formulas: BTreeMap<Value, Poly>,
    counters: BTreeMap<Value, Counter>,
    /// One name for each settled expression, since front ends repeat `stack_addr` and the like.
    atoms: Vec<Value>,
}

impl<'a> Induction<'a> {
    /// Chains of trailing variables are followed this far.
    const MAX_TRAIL: usize = 16;
    /// Only this many settled expressions are told to be equal.
    const MAX_ATOMS: usize = 32;

    pub fn compute(
        view: &'a View<'a>,
        lp: Loop,
        settled: &'a dyn Fn(Value) -> Option<u32>,
    ) -> Self {
        let mut induction = Self {
            view,
            lp,
            settled,
            formulas: BTreeMap::new(),
            counters: BTreeMap::new(),
            atoms: Vec::new(),
        };
        for &block in view.nest.own_blocks(lp) {
            induction.add_params(block);
            view.insts(block).for_each(|inst| induction.add_inst(inst));
        }
        for _ in 0..Self::MAX_TRAIL {
            if !induction.find_counters() {
                break;
            }
        }
        induction
    }

    fn add_params(&mut self, block: Block) {
        let view = self.view;
        for (position, param) in view.params(block) {
            let ty = view.func.dfg.value_type(param);
            let formula = if !ty.is_int() || (self.settled)(param).is_some() {
                None
            } else if block == view.nest.header(self.lp) {
                Some(Poly::atom(ty, param))
            } else {
                self.common_formula(
                    view.flow
                        .incoming(block)
                        .iter()
                        .map(|&edge| view.argument(edge, position)),
                )
            };
            self.formulas
                .extend(formula.map(|formula| (param, formula)));
        }
    }

    fn common_formula(&self, args: impl Iterator<Item = Option<Value>>) -> Option<Poly> {
        let mut formulas = args.map(|arg| self.formula(arg?));
        let first = formulas.next()??;
        formulas
            .all(|formula| formula.as_ref() == Some(&first))
            .then_some(first)
    }

    fn add_inst(&mut self, inst: Inst) {
        let view = self.view;
        let &[result] = view.func.dfg.inst_results(inst) else {
            return;
        };
        let ty = view.func.dfg.value_type(result);
        let is_arithmetic = matches!(
            view.func.dfg.insts[inst].opcode(),
            Opcode::Iadd | Opcode::Isub | Opcode::Imul | Opcode::Ineg | Opcode::Ishl
        );
        if !ty.is_int() || !is_arithmetic {
            return;
        }
        view.operands(inst)
            .for_each(|operand| self.name_atom(operand));
        let formula = arithmetic(view, inst, |operand| self.formula(operand));
        self.formulas
            .extend(formula.map(|formula| (result, formula)));
    }

    /// Gives a settled value the name of an earlier one that is computed the same way.
    fn name_atom(&mut self, value: Value) {
        let view = self.view;
        let is_atom = !self.formulas.contains_key(&value)
            && view.constant(value).is_none()
            && (self.settled)(value).is_some();
        if !is_atom || self.atoms.contains(&value) {
            return;
        }
        match self
            .atoms
            .iter()
            .find(|&&known| view.same_expression(known, value))
        {
            Some(&known) => drop(
                self.formulas
                    .insert(value, Poly::atom(view.func.dfg.value_type(value), known)),
            ),
            None if self.atoms.len() < Self::MAX_ATOMS => self.atoms.push(value),
            None => {}
        }
    }

    /// Returns whether it found any.
    fn find_counters(&mut self) -> bool {
        let known = self.counters.len();
        for (position, param) in self.view.params(self.view.nest.header(self.lp)) {
            if self.formulas.contains_key(&param) && !self.counters.contains_key(&param) {
                let counter = self.as_counter(position, param);
                self.counters
                    .extend(counter.map(|counter| (param, counter)));
            }
        }
        self.counters.len() > known
    }

    fn as_counter(&self, position: usize, param: Value) -> Option<Counter> {
        let view = self.view;
        let back_edges = view.nest.back_edges(view.flow, self.lp);
        let next = self.common_formula(back_edges.map(|edge| view.argument(edge, position)))?;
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
        let mut stride = self.stride_of(&next)?;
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

    /// A resolved integer value in terms of header parameters and settled values.
    pub fn formula(&self, value: Value) -> Option<Poly> {
        let ty = self.view.func.dfg.value_type(value);
        if let Some(formula) = self.formulas.get(&value) {
            Some(formula.clone())
        } else if let Some(n) = self.view.constant(value) {
            Some(Poly::constant(ty, n))
        } else {
            (ty.is_int() && (self.settled)(value).is_some()).then(|| Poly::atom(ty, value))
        }
    }

    /// The stride of a polynomial that is linear in counters.
    pub fn stride_of(&self, poly: &Poly) -> Option<Stride> {
        let mut from_iteration = 1;
        for term in &poly.terms {
            let mut counters = 0;
            for &factor in &term.factors {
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
        let view = self.view;
        let header = view.nest.header(self.lp);
        poly.substitute(|atom| {
            let def = view.func.dfg.value_def(atom);
            if def.inst().is_some() || def.unwrap_block() != header {
                return None;
            }
            let mut args = view
                .nest
                .entries(view.flow, self.lp)
                .map(|edge| view.argument(edge, def.num()));
            let first = args.next()??;
            args.all(|arg| arg == Some(first))
                .then(|| outside_formula(view, first, 4))
        })
    }

    pub fn counters(&self) -> &BTreeMap<Value, Counter> {
        &self.counters
    }

    /// Every induction variable with its formula, sorted by value.
    pub fn variables(&self) -> impl Iterator<Item = (Value, &Poly, Stride)> {
        self.formulas.iter().filter_map(|(&value, formula)| {
            let stride = self.stride_of(formula)?;
            (stride.step.as_constant() != Some(0)).then_some((value, formula, stride))
        })
    }
}

/// The polynomial of a ring operation, given those of its operands.
fn arithmetic(view: &View, inst: Inst, formula: impl Fn(Value) -> Option<Poly>) -> Option<Poly> {
    let args = view.func.dfg.inst_args(inst);
    let operand = |position: usize| formula(view.resolve(args[position]));
    let ty = view.func.dfg.ctrl_typevar(inst);
    match view.func.dfg.insts[inst].opcode() {
        Opcode::Iadd => operand(0)?.plus(&operand(1)?),
        Opcode::Isub => operand(0)?.minus(&operand(1)?),
        Opcode::Imul => operand(0)?.times(&operand(1)?),
        Opcode::Ineg => Poly::constant(ty, 0).minus(&operand(0)?),
        Opcode::Ishl => {
            let amount_type = view.func.dfg.value_type(args[1]);
            let amount = unsigned(view.constant(args[1])?, amount_type) % u128::from(ty.bits());
            Poly::constant(ty, 0).plus_scaled(&operand(0)?, 1 << amount)
        }
        _ => None,
    }
}

/// A value from outside the loop, with up to `depth` additions of constants taken apart.
fn outside_formula(view: &View, value: Value, depth: u32) -> Poly {
    let ty = view.func.dfg.value_type(value);
    if let Some(n) = view.constant(value) {
        return Poly::constant(ty, n);
    }
    let inst = view.producer(value).filter(|_| depth > 0);
    let parts = inst.and_then(|inst| {
        arithmetic(view, inst, |operand| {
            Some(outside_formula(view, operand, depth - 1))
        })
    });
    let is_simple = |poly: &Poly| {
        poly.atoms().count() <= 1 && poly.terms.iter().all(|term| term.coefficient == 1)
    };
    parts
        .filter(is_simple)
        .unwrap_or_else(|| Poly::atom(ty, value))
}
