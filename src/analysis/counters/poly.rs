//! Small polynomials over SSA values, in the wrapping arithmetic of one integer type.
//!
//! Addition and multiplication modulo 2ⁿ form a ring, so rearranging a polynomial never changes
//! its value, whatever overflows. An operation that would exceed the size limits returns `None`.

use crate::analysis::ir::inspect::wrap;
use crate::analysis::ir::interner::mix;
use core::fmt;
use core::ops::Deref;
use cranelift_codegen::entity::packed_option::ReservedValue;
use cranelift_codegen::ir::{Type, Value};
use smallvec::SmallVec;

const MAX_TERMS: usize = 8;
const MAX_FACTORS: usize = 3;

/// A product of values, sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Factors([Value; MAX_FACTORS]);

impl Factors {
    /// The reserved value pads the list, and sorts last.
    fn new(values: &[Value]) -> Self {
        Self(core::array::from_fn(|at| {
            values.get(at).copied().unwrap_or(Value::reserved_value())
        }))
    }

    fn times(self, other: Self) -> Option<Self> {
        let mut product = self;
        let free = product.0.get_mut(self.len()..self.len() + other.len())?;
        free.copy_from_slice(&other);
        product.0.sort_unstable();
        Some(product)
    }
}

impl Deref for Factors {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        &self.0[..self
            .0
            .iter()
            .filter(|value| !value.is_reserved_value())
            .count()]
    }
}

/// A coefficient times a product of values, of which there is at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Term {
    pub factors: Factors,
    pub coefficient: i128,
}

/// Sorted by factors, with no zero coefficients, so equal polynomials compare equal.
pub(crate) type Terms = SmallVec<[Term; 2]>;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Poly {
    pub ty: Type,
    pub offset: i128,
    pub terms: Terms,
}

// The derived one copies term by term.
impl Clone for Poly {
    fn clone(&self) -> Self {
        Self {
            ty: self.ty,
            offset: self.offset,
            terms: match self.terms[..] {
                [] => SmallVec::new(),
                [only] => SmallVec::from_buf_and_len([only; 2], 1),
                [a, b] => SmallVec::from_buf([a, b]),
                _ => SmallVec::from_slice(&self.terms),
            },
        }
    }
}

impl Poly {
    pub fn constant(ty: Type, n: i128) -> Self {
        Self {
            ty,
            offset: wrap(n, ty),
            terms: SmallVec::new(),
        }
    }

    pub fn atom(ty: Type, value: Value) -> Self {
        let term = Term {
            factors: Factors::new(&[value]),
            coefficient: 1,
        };
        Self {
            ty,
            offset: 0,
            terms: SmallVec::from_slice(&[term]),
        }
    }

    pub fn as_constant(&self) -> Option<i128> {
        self.terms.is_empty().then_some(self.offset)
    }

    /// The one value that this is a constant away from.
    pub fn only_atom(&self) -> Option<Value> {
        match self.terms[..] {
            [
                Term {
                    factors,
                    coefficient: 1,
                },
            ] if factors.len() == 1 => Some(factors[0]),
            _ => None,
        }
    }

    pub fn is_zero(&self) -> bool {
        self.as_constant() == Some(0)
    }

    pub fn atoms(&self) -> impl Iterator<Item = Value> + Clone + '_ {
        self.terms
            .iter()
            .flat_map(|term| term.factors.iter().copied())
    }

    /// A hash of all but the offset.
    pub fn hash_terms(&self) -> u64 {
        self.terms.iter().fold(0, |hash, term| {
            mix(
                mix(hash, term.factors[0].as_u32().into()),
                term.coefficient as u64,
            )
        })
    }

    fn add_term(&mut self, factors: Factors, coefficient: i128) {
        if factors.is_empty() {
            self.offset = wrap(self.offset.wrapping_add(coefficient), self.ty);
            return;
        }
        let at = self
            .terms
            .iter()
            .take_while(|term| term.factors < factors)
            .count();
        let known = self.terms.get(at).filter(|term| term.factors == factors);
        let old = known.map(|term| term.coefficient);
        match (
            old,
            wrap(coefficient.wrapping_add(old.unwrap_or(0)), self.ty),
        ) {
            (None, 0) => {}
            (None, coefficient) => self.terms.insert(
                at,
                Term {
                    factors,
                    coefficient,
                },
            ),
            (Some(_), 0) => _ = self.terms.remove(at),
            (Some(_), sum) => self.terms[at].coefficient = sum,
        }
    }

    /// The terms, with the offset as a term without factors.
    fn parts(&self) -> impl Iterator<Item = (Factors, i128)> {
        let terms = self
            .terms
            .iter()
            .map(|term| (term.factors, term.coefficient));
        terms.chain([(Factors::new(&[]), self.offset)])
    }

    fn within_limits(self) -> Option<Self> {
        (self.terms.len() <= MAX_TERMS).then_some(self)
    }

    /// `self + n`.
    pub fn shifted(mut self, n: i128) -> Self {
        self.offset = wrap(self.offset.wrapping_add(n), self.ty);
        self
    }

    /// `self * n`.
    pub fn scaled(mut self, n: i128) -> Self {
        let ty = self.ty;
        self.offset = wrap(self.offset.wrapping_mul(n), ty);
        self.terms.retain(|term| {
            term.coefficient = wrap(term.coefficient.wrapping_mul(n), ty);
            term.coefficient != 0
        });
        self
    }

    /// `self + scale * other`.
    fn plus_scaled(&self, other: &Self, scale: i128) -> Option<Self> {
        let mut sum = self.clone().shifted(other.offset.wrapping_mul(scale));
        for term in &other.terms {
            sum.add_term(term.factors, term.coefficient.wrapping_mul(scale));
        }
        sum.within_limits()
    }

    pub fn plus(&self, other: &Self) -> Option<Self> {
        self.plus_scaled(other, 1)
    }

    pub fn minus(&self, other: &Self) -> Option<Self> {
        self.plus_scaled(other, -1)
    }

    pub fn times(&self, other: &Self) -> Option<Self> {
        if let Some(n) = other.as_constant() {
            return Some(self.clone().scaled(n));
        }
        let mut product = Self::constant(self.ty, 0);
        for (left, a) in self.parts() {
            for (right, b) in other.parts() {
                product.add_term(left.times(right)?, a.wrapping_mul(b));
            }
        }
        product.within_limits()
    }

    /// Replaces each atom for which `replacement` has an answer.
    pub fn substitute(&self, mut replacement: impl FnMut(Value) -> Option<Self>) -> Option<Self> {
        let mut sum = Self::constant(self.ty, self.offset);
        for term in &self.terms {
            if let [only] = term.factors[..] {
                match replacement(only) {
                    Some(poly) => sum = sum.plus_scaled(&poly, term.coefficient)?,
                    None => sum.add_term(term.factors, term.coefficient),
                }
                continue;
            }
            let mut product = Self::constant(self.ty, term.coefficient);
            for &factor in term.factors.iter() {
                product = product
                    .times(&replacement(factor).unwrap_or_else(|| Self::atom(self.ty, factor)))?;
            }
            sum = sum.plus(&product)?;
        }
        sum.within_limits()
    }

    /// An upper bound on the instructions that it takes to compute.
    pub fn size(&self) -> usize {
        // An i128 constant takes three.
        let constant = if self.ty.bits() > 64 { 3 } else { 1 };
        let scaled = self
            .terms
            .iter()
            .filter(|term| term.coefficient != 1)
            .count();
        self.atoms().count() + (scaled + 1) * (constant + 1) - 1
    }
}

impl fmt::Display for Poly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.terms.is_empty() {
            return write!(f, "{}", self.offset);
        }
        for (index, (factors, coefficient)) in self.parts().filter(|part| part.1 != 0).enumerate() {
            f.write_str(match (index, coefficient < 0) {
                (0, false) => "",
                (0, true) => "-",
                (_, false) => " + ",
                (_, true) => " - ",
            })?;
            let mut separator = "";
            if factors.is_empty() || coefficient.unsigned_abs() != 1 {
                write!(f, "{}", coefficient.unsigned_abs())?;
                separator = "*";
            }
            for factor in factors.iter() {
                write!(f, "{}{factor}", core::mem::replace(&mut separator, "*"))?;
            }
        }
        Ok(())
    }
}
