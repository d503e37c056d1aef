//! Facts as data.

use crate::analysis::counters::poly::Poly;
use crate::analysis::ir::inspect::limits;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Inst, Value};

/// `value cond bound` holds, and `value` gets from one iteration to the next without wrapping
/// in the order of `cond`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fact {
    pub value: Poly,
    /// Signed, and perhaps of a narrower type than the value.
    pub step: Poly,
    pub cond: IntCC,
    pub bound: Poly,
    /// Whether it is proved for the first iteration.
    pub holds_at_first: bool,
}

/// How far a fact's value can travel.
pub(crate) enum Edge {
    /// Up to the bound, less this margin.
    Bound(i128),
    /// Up to this end of its type.
    Limit(i128),
}

impl Fact {
    pub fn is_signed(&self) -> bool {
        self.cond.unsigned() != self.cond
    }

    pub fn edge(&self, is_rising: bool) -> Edge {
        use IntCC::*;
        match (self.cond.unsigned(), is_rising) {
            (UnsignedLessThan, true) | (UnsignedGreaterThan, false) | (NotEqual, _) => {
                Edge::Bound(1)
            }
            (UnsignedLessThanOrEqual, true) | (UnsignedGreaterThanOrEqual, false) | (Equal, _) => {
                Edge::Bound(0)
            }
            _ => Edge::Limit(limits(self.value.ty, self.is_signed())[usize::from(is_rising)]),
        }
    }

    /// Whether the value moves towards the bound by a constant step.
    pub fn approaches(&self) -> bool {
        self.step
            .as_constant()
            .is_some_and(|step| step != 0 && matches!(self.edge(step > 0), Edge::Bound(_)))
    }
}

/// An extension whose operand steps evenly. In a formula its result stands for itself, and in a
/// step for that of its operand, unless that is zero.
#[derive(Clone)]
pub(crate) struct Extended {
    pub result: Value,
    pub is_signed: bool,
    pub narrow: Poly,
    pub step: Poly,
}

/// One thing to do in front of a loop.
#[expect(clippy::large_enum_variant, reason = "most are tests")]
pub(crate) enum Preparation {
    Test(Fact),
    /// An instruction moves here, now that the tests so far show that it may.
    Hoist(Inst),
    /// A load gives what an earlier hoisted one gave.
    Repeat(Inst, Inst),
}

/// All that decides how many iterations a fast loop runs.
pub(crate) struct Conditions {
    /// The loop's own test, which turns short loops away before anything else is done.
    pub filter: Option<Fact>,
    pub preparations: Vec<Preparation>,
    pub extensions: Vec<Extended>,
    /// The fast loop runs at least this many iterations or none, and a multiple of `group`, which
    /// is a power of two.
    pub min_trips: u32,
    pub group: u32,
    /// Whether the facts must hold for one more iteration than the fast loop runs.
    pub spares_one: bool,
}

impl Conditions {
    pub fn facts(&self) -> impl Iterator<Item = &Fact> {
        self.preparations
            .iter()
            .filter_map(|preparation| match preparation {
                Preparation::Test(fact) => Some(fact),
                _ => None,
            })
    }

    /// An upper bound on the instructions that it takes to test them.
    pub fn size(&self) -> usize {
        const FIXED: usize = 16;
        let of_fact = |fact: &Fact| {
            let counting = match fact.step.as_constant() {
                Some(0) => 0,
                Some(_) => 8,
                None => 18 + fact.step.size(),
            };
            fact.value.size() + fact.bound.size() + 2 + counting
        };
        let extensions = self
            .extensions
            .iter()
            .map(|it| it.narrow.size() + it.step.size() + 2);
        FIXED
            + self.facts().chain(&self.filter).map(of_fact).sum::<usize>()
            + extensions.sum::<usize>()
    }
}
