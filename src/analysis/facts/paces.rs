//! Writes values as a start plus a step for each iteration, across extensions that do not wrap.

use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::facts::fact::Extended;
use crate::analysis::ir::inspect::{unsigned, wrap};
use crate::analysis::values::code::Code;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::Value;
use smallvec::SmallVec;

/// Beyond this many extensions, or this many within each other, a value is not followed.
const MAX_EXTENSIONS: usize = 64;
const MAX_DEPTH: u32 = 3;

/// A value that steps evenly, provided that some extensions do not wrap.
#[derive(Clone)]
pub(crate) struct Linear {
    pub formula: Poly,
    pub step: Poly,
    pub relies_on: SmallVec<[Reliance; 2]>,
}

/// An extension whose operand is a constant away from that of one in [`Paces::extensions`].
#[derive(Clone, Copy)]
pub(crate) struct Reliance {
    pub result: Value,
    pub family: usize,
    pub offset: i128,
}

impl Linear {
    pub fn minus(&self, other: &Self) -> Option<Self> {
        (self.formula.ty == other.formula.ty).then_some(())?;
        Some(Self {
            formula: self.formula.minus(&other.formula)?,
            step: self.step.minus(&other.step)?,
            relies_on: self
                .relies_on
                .iter()
                .chain(&other.relies_on)
                .copied()
                .collect(),
        })
    }
}

pub(crate) struct Paces<'a> {
    pub code: &'a Code<'a>,
    pub induction: &'a Induction<'a>,
    /// Values of the loop that will be computed in front of it, each with the first that equals it.
    hoisted: BTreeMap<Value, Value>,
    /// Values that a fact shows to equal others.
    equals: BTreeMap<Value, Poly>,
    /// One for each family of extensions whose operands differ by constants.
    pub extensions: Vec<Extended>,
}

impl<'a> Paces<'a> {
    pub fn new(code: &'a Code<'a>, induction: &'a Induction<'a>) -> Self {
        Self {
            code,
            induction,
            hoisted: BTreeMap::new(),
            equals: BTreeMap::new(),
            extensions: Vec::new(),
        }
    }

    pub fn note_hoisted(&mut self, value: Value, equal: Value) {
        self.hoisted.insert(value, equal);
    }

    pub fn note_equal(&mut self, value: Value, formula: Poly) {
        self.equals.insert(value, formula);
    }

    pub fn is_hoisted(&self, value: Value) -> bool {
        self.hoisted.contains_key(&value)
    }

    /// Whether a resolved value will be available in front of the loop.
    pub fn is_fixed(&self, value: Value) -> bool {
        self.induction.is_invariant(value) || self.is_hoisted(value)
    }

    pub fn of_value(&mut self, value: Value) -> Option<Linear> {
        self.of(&self.induction.formula(value)?)
    }

    pub fn of(&mut self, formula: &Poly) -> Option<Linear> {
        self.of_depth(formula, MAX_DEPTH)
    }

    fn of_depth(&mut self, formula: &Poly, depth: u32) -> Option<Linear> {
        let ty = Some(formula.ty).filter(|ty| ty.bits() <= 64)?;
        let (mut relies_on, mut is_linear) = (SmallVec::new(), true);
        let formula = formula.substitute(|atom| {
            if self.induction.is_invariant(atom) || self.counter_step(atom).is_some() {
                return None;
            } else if let Some(&equal) = self.hoisted.get(&atom) {
                return Some(Poly::atom(ty, equal));
            }
            let inner = depth
                .checked_sub(1)
                .and_then(|depth| self.look_inside(atom, depth, &mut relies_on));
            is_linear &= inner.is_some();
            inner
        })?;
        is_linear.then_some(())?;
        let mut moving = Poly {
            offset: 0,
            ..formula.clone()
        };
        let moving_factors = |factors: &[Value]| {
            factors
                .iter()
                .filter(|&&atom| self.step_of(atom).is_some())
                .count()
        };
        moving
            .terms
            .iter()
            .all(|term| moving_factors(&term.factors) <= 1)
            .then_some(())?;
        moving
            .terms
            .retain(|term| moving_factors(&term.factors) == 1);
        let step = moving.substitute(|atom| self.step_of(atom))?;
        Some(Linear {
            formula,
            step,
            relies_on,
        })
    }

    fn look_inside(
        &mut self,
        atom: Value,
        depth: u32,
        relies_on: &mut SmallVec<[Reliance; 2]>,
    ) -> Option<Poly> {
        if let Some(equal) = self.equals.get(&atom).cloned() {
            let linear = self.of_depth(&equal, depth)?;
            relies_on.extend(linear.relies_on);
            return Some(linear.formula);
        }
        let ty = self.code.type_of(atom);
        let extension = self.induction.formulas.extension(self.code, atom)?;
        let narrow = self.of_depth(&extension.narrow, depth)?;
        let is_kin = |known: &Extended| {
            (
                known.is_signed,
                known.narrow.ty,
                self.code.type_of(known.result),
            ) == (extension.is_signed, narrow.formula.ty, ty)
                && known.narrow.terms == narrow.formula.terms
        };
        let family = self
            .extensions
            .iter()
            .position(is_kin)
            .unwrap_or(self.extensions.len());
        if family == self.extensions.len() {
            (family < MAX_EXTENSIONS).then_some(())?;
            self.extensions.push(Extended {
                result: atom,
                is_signed: extension.is_signed,
                narrow: narrow.formula.clone(),
                step: narrow.step,
            });
        }
        let known = &self.extensions[family];
        let offset = wrap(narrow.formula.offset - known.narrow.offset, known.narrow.ty);
        relies_on.extend(narrow.relies_on);
        relies_on.push(Reliance {
            result: atom,
            family,
            offset,
        });
        Some(Poly::atom(ty, known.result).shifted(offset))
    }

    /// The step of a header parameter that has one from the first iteration on.
    pub fn counter_step(&self, param: Value) -> Option<&'a Poly> {
        let stride = &self.induction.counters().get(&param)?.stride;
        (stride.from_iteration == 1).then_some(&stride.step)
    }

    fn extended(&self, atom: Value) -> Option<&Extended> {
        self.extensions.iter().find(|known| known.result == atom)
    }

    /// `None` for an atom that stays put.
    fn step_of(&self, atom: Value) -> Option<Poly> {
        self.counter_step(atom).cloned().or_else(|| {
            let (step, ty) = (&self.extended(atom)?.step, self.code.type_of(atom));
            (!step.is_zero()).then(|| {
                step.as_constant()
                    .map_or(Poly::atom(ty, atom), |step| Poly::constant(ty, step))
            })
        })
    }

    /// A step as that of the narrow value behind it, so that facts on the two share a division.
    pub fn narrowest(&self, step: &Poly) -> Poly {
        let extended = step
            .only_atom()
            .filter(|_| step.offset == 0)
            .and_then(|atom| self.extended(atom));
        extended
            .filter(|extended| !extended.step.is_zero())
            .map_or(step, |extended| &extended.step)
            .clone()
    }

    /// The value of a [`Linear::formula`] in the first iteration, if that is a constant.
    pub fn first(&self, formula: &Poly) -> Option<i128> {
        let formula = formula.substitute(|atom| {
            let extended = self.extended(atom)?;
            let first = self.first(&extended.narrow)?;
            let first = if extended.is_signed {
                first
            } else {
                unsigned(first, extended.narrow.ty) as i128
            };
            Some(Poly::constant(formula.ty, first))
        })?;
        self.induction.on_entry(&formula)?.as_constant()
    }
}
