//! Small polynomials over SSA values, in the wrapping arithmetic of one integer type.
//!
//! Addition and multiplication modulo 2ⁿ form a ring, so rearranging a polynomial never changes
//! its value, whatever overflows. An operation that would exceed the size limits returns `None`.

use super::inspect::wrap;
use core::fmt;
use cranelift_codegen::ir::{Type, Value};
use smallvec::SmallVec;

const MAX_TERMS: usize = 8;
const MAX_FACTORS: usize = 3;

/// A coefficient times a product of values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Term {
    /// Sorted, and never empty.
    pub factors: SmallVec<[Value; MAX_FACTORS]>,
    pub coefficient: i128,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Poly {
    pub ty: Type,
    pub offset: i128,
    /// Sorted by factors, with no zero coefficients, so equal polynomials compare equal.
    pub terms: SmallVec<[Term; 2]>,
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
            factors: SmallVec::from_slice(&[value]),
            coefficient: 1,
        };
        Self {
            ty,
            offset: 0,
            terms: smallvec::smallvec![term],
        }
    }

    pub fn as_constant(&self) -> Option<i128> {
        self.terms.is_empty().then_some(self.offset)
    }

    pub fn atoms(&self) -> impl Iterator<Item = Value> + '_ {
        self.terms
            .iter()
            .flat_map(|term| term.factors.iter().copied())
    }

    fn add_term(&mut self, factors: &[Value], coefficient: i128) {
        if factors.is_empty() {
            self.offset = wrap(self.offset.wrapping_add(coefficient), self.ty);
            return;
        }
        let found = self
            .terms
            .binary_search_by(|term| term.factors[..].cmp(factors));
        let index = found.unwrap_or_else(|index| {
            self.terms.insert(
                index,
                Term {
                    factors: factors.into(),
                    coefficient: 0,
                },
            );
            index
        });
        let sum = wrap(
            self.terms[index].coefficient.wrapping_add(coefficient),
            self.ty,
        );
        self.terms[index].coefficient = sum;
        if sum == 0 {
            self.terms.remove(index);
        }
    }

    /// The terms, with the offset as a term without factors.
    fn parts(&self) -> impl Iterator<Item = (&[Value], i128)> {
        let terms = self
            .terms
            .iter()
            .map(|term| (&term.factors[..], term.coefficient));
        terms.chain([(&[][..], self.offset)])
    }

    fn within_limits(self) -> Option<Self> {
        let small = self.terms.len() <= MAX_TERMS
            && self
                .terms
                .iter()
                .all(|term| term.factors.len() <= MAX_FACTORS);
        small.then_some(self)
    }

    /// `self + scale * other`.
    pub fn plus_scaled(&self, other: &Self, scale: i128) -> Option<Self> {
        let mut sum = self.clone();
        for (factors, coefficient) in other.parts() {
            sum.add_term(factors, coefficient.wrapping_mul(scale));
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
        let mut product = Self::constant(self.ty, 0);
        for (left, a) in self.parts() {
            for (right, b) in other.parts() {
                let mut factors: SmallVec<[Value; 2 * MAX_FACTORS]> =
                    left.iter().chain(right).copied().collect();
                factors.sort_unstable();
                product.add_term(&factors, a.wrapping_mul(b));
            }
        }
        product.within_limits()
    }

    /// Replaces each atom for which `replacement` has an answer.
    pub fn substitute(&self, replacement: impl Fn(Value) -> Option<Self>) -> Option<Self> {
        self.terms
            .iter()
            .try_fold(Self::constant(self.ty, self.offset), |sum, term| {
                let coefficient = Self::constant(self.ty, term.coefficient);
                let product = term
                    .factors
                    .iter()
                    .try_fold(coefficient, |product, &factor| {
                        product.times(
                            &replacement(factor).unwrap_or_else(|| Self::atom(self.ty, factor)),
                        )
                    })?;
                sum.plus(&product)
            })
    }

    /// An upper bound on the instructions that it takes to compute.
    pub fn size(&self) -> usize {
        // An i128 constant takes three.
        let constant = if self.ty.bits() > 64 { 3 } else { 1 };
        self.atoms().count() + (self.terms.len() + 1) * (constant + 1)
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
            for factor in factors {
                write!(f, "{}{factor}", core::mem::replace(&mut separator, "*"))?;
            }
        }
        Ok(())
    }
}
