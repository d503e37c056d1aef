//! Collects the facts that a planner asks for. Each is proved, refuted, merged with another, or
//! left to be tested at run time.

use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::facts::claims::{Claim, Claims};
use crate::analysis::facts::fact::{Conditions, Edge, Fact, Preparation};
use crate::analysis::facts::paces::{Linear, Paces, Reliance};
use crate::analysis::ir::inspect::{compares, limits, unsigned};
use crate::analysis::values::code::Code;
use crate::report::RunTimeTest;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::RangeInclusive;
use cranelift_codegen::ir::Inst;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};

/// No loop gets more tests than this.
const MAX_PREPARATIONS: usize = 256;

pub(crate) struct Ledger<'a> {
    pub paces: Paces<'a>,
    preparations: Vec<Preparation>,
    /// By the position of the family in [`Paces::extensions`].
    no_wraps: BTreeMap<usize, Span>,
    gaps: Vec<Gap>,
    filter: Option<Fact>,
    is_refuted: bool,
    /// For the report, each with the position of its preparation.
    tests: Vec<(RunTimeTest, usize)>,
}

/// The offsets of a family of extensions, and where its fact is.
struct Span {
    offsets: RangeInclusive<i128>,
    position: usize,
}

/// The values that the distance between two addresses must avoid, and where that fact is.
struct Gap {
    distance: Poly,
    avoided: RangeInclusive<i128>,
    position: usize,
}

impl<'a> Ledger<'a> {
    pub fn new(code: &'a Code<'a>, induction: &'a Induction<'a>) -> Self {
        Self {
            paces: Paces::new(code, induction),
            preparations: Vec::new(),
            no_wraps: BTreeMap::new(),
            gaps: Vec::new(),
            filter: None,
            is_refuted: false,
            tests: Vec::new(),
        }
    }

    /// Computes an instruction whose operands are fixed in front of the loop, after the tests so far.
    pub fn hoist(&mut self, inst: Inst) {
        for &result in self.paces.code.results(inst) {
            self.paces.note_hoisted(result, result);
        }
        self.preparations.push(Preparation::Hoist(inst));
    }

    pub fn repeat(&mut self, load: Inst, original: Inst) {
        let [result, equal] = [load, original].map(|inst| self.paces.code.first_result(inst));
        self.paces.note_hoisted(result, equal);
        self.preparations.push(Preparation::Repeat(load, original));
    }

    /// The facts behind some claims, unless one of them cannot be tested or is false at once.
    pub fn examine(&mut self, claims: &Claims) -> Option<Vec<(Fact, [Linear; 2])>> {
        claims
            .all
            .iter()
            .map(|claim| self.examine_one(claim))
            .collect()
    }

    fn examine_one(&mut self, claim: &Claim) -> Option<(Fact, [Linear; 2])> {
        let (left, right) = (self.paces.of(&claim.left)?, self.paces.of(&claim.right)?);
        let (cond, value, bound) = match right.step.is_zero() {
            true => (claim.cond, left, right),
            false => (claim.cond.swap_args(), right, left),
        };
        let can_last = bound.step.is_zero() && (cond != IntCC::Equal || value.step.is_zero());
        let fact = self.fact(
            value.formula.clone(),
            &value.step,
            cond,
            bound.formula.clone(),
        )?;
        (can_last && self.may_rely_on(&value) && self.may_rely_on(&bound))
            .then_some((fact, [value, bound]))
    }

    /// Asks that `inst` always find its claims true. `ends_loop` says that it is an ordinary exit.
    pub fn require(&mut self, inst: Inst, claims: &Claims, ends_loop: bool) -> Option<()> {
        for (fact, sides) in self.examine(claims)? {
            sides.iter().for_each(|side| self.commit(side));
            let is_early = || !self.needs_hoisted(&fact.value) && !self.needs_hoisted(&fact.bound);
            if ends_loop && self.filter.is_none() && fact.approaches() && is_early() {
                self.filter = Some(fact.clone());
            }
            let position = self.position_of(fact);
            self.tests.push((RunTimeTest::InRange(inst), position));
        }
        Some(())
    }

    /// Asks that the extensions in a value do not wrap.
    pub fn rely_on(&mut self, linear: &Linear) -> Option<()> {
        self.may_rely_on(linear).then(|| self.commit(linear))
    }

    /// Asks that the distance from one address to another avoid some values.
    pub fn keep_apart(
        &mut self,
        accesses: (Inst, Inst),
        distance: &Linear,
        avoided: RangeInclusive<i128>,
    ) -> Option<()> {
        // Both orders of one pair then look alike.
        let sign = distance
            .formula
            .terms
            .first()
            .map_or(1, |term| term.coefficient.signum());
        let ends =
            [avoided.start(), avoided.end()].map(|end| sign * (end - distance.formula.offset));
        let mut avoided = ends[0].min(ends[1])..=ends[0].max(ends[1]);
        let terms = Poly {
            offset: 0,
            ..distance.formula.clone()
        }
        .scaled(sign);
        let touches = |gap: &Gap| {
            gap.distance == terms
                && gap.avoided.start() - 1 <= *avoided.end()
                && avoided.start() - 1 <= *gap.avoided.end()
        };
        let known = self.gaps.iter().position(touches);
        if let Some(known) = known {
            avoided = hull(&avoided, &self.gaps[known].avoided);
        }
        let width = Poly::constant(terms.ty, avoided.end() - avoided.start());
        let fact = self.fact(
            terms.clone().shifted(-avoided.start()),
            &distance.step.clone().scaled(sign),
            IntCC::UnsignedGreaterThan,
            width,
        )?;
        self.rely_on(distance)?;
        let weaker = known.map(|known| self.gaps.remove(known).position);
        let position = self.put(weaker, fact);
        self.gaps.push(Gap {
            distance: terms,
            avoided,
            position,
        });
        self.tests
            .push((RunTimeTest::Apart(accesses.0, accesses.1), position));
        Some(())
    }

    /// `None` if it is false in the first iteration, as far as one can tell.
    fn fact(&self, value: Poly, step: &Poly, cond: IntCC, bound: Poly) -> Option<Fact> {
        self.paces.code.work.charge(self.preparations.len() / 8 + 1);
        let ty = Some(value.ty).filter(|_| self.preparations.len() < MAX_PREPARATIONS)?;
        let ends = limits(ty, cond.unsigned() != cond);
        let is_order = !matches!(cond, IntCC::Equal | IntCC::NotEqual);
        let agree = |[a, b]: [bool; 2]| (is_order && a == b).then_some(a);
        let at_first = match (self.paces.first(&value), self.paces.first(&bound)) {
            (Some(first), Some(bound)) => Some(compares(cond, first, bound, ty)),
            (Some(first), None) => agree(ends.map(|bound| compares(cond, first, bound, ty))),
            (None, Some(bound)) => agree(ends.map(|first| compares(cond, first, bound, ty))),
            (None, None) => None,
        };
        (at_first != Some(false)).then(|| Fact {
            value,
            step: self.paces.narrowest(step),
            cond,
            bound,
            holds_at_first: at_first.is_some(),
        })
    }

    /// The fact that a family's operands, with one more among them, lie on one side of the edge of
    /// their type.
    fn no_wrap(&self, reliance: &Reliance) -> Option<(Fact, RangeInclusive<i128>)> {
        let extended = &self.paces.extensions[reliance.family];
        let known = self
            .no_wraps
            .get(&reliance.family)
            .map_or(0..=0, |span| span.offsets.clone());
        let offsets = hull(&known, &(reliance.offset..=reliance.offset));
        let ty = extended.narrow.ty;
        let cond = if extended.is_signed {
            IntCC::SignedLessThanOrEqual
        } else {
            IntCC::UnsignedLessThanOrEqual
        };
        let bound = Poly::constant(
            ty,
            limits(ty, extended.is_signed)[1] - (offsets.end() - offsets.start()),
        );
        let lowest = extended.narrow.clone().shifted(*offsets.start());
        Some((self.fact(lowest, &extended.step, cond, bound)?, offsets))
    }

    fn may_rely_on(&self, linear: &Linear) -> bool {
        linear
            .relies_on
            .iter()
            .all(|reliance| self.no_wrap(reliance).is_some())
    }

    fn commit(&mut self, linear: &Linear) {
        for reliance in &linear.relies_on {
            let known = self.no_wraps.get(&reliance.family);
            let position = known.map(|span| span.position);
            let position = match known.filter(|span| span.offsets.contains(&reliance.offset)) {
                Some(span) => span.position,
                None => {
                    // Offsets that can each be had may be too much together.
                    let Some((fact, offsets)) = self.no_wrap(reliance) else {
                        self.is_refuted = true;
                        return;
                    };
                    let position = self.put(position, fact);
                    self.no_wraps
                        .insert(reliance.family, Span { offsets, position });
                    position
                }
            };
            let extension = self.paces.code.producer(reliance.result);
            self.tests
                .extend(extension.map(|inst| (RunTimeTest::NoWrap(inst), position)));
        }
    }

    /// Adds a test, or replaces a weaker one.
    fn put(&mut self, weaker: Option<usize>, fact: Fact) -> usize {
        match weaker {
            Some(position) => self.preparations[position] = Preparation::Test(fact),
            None => self.preparations.push(Preparation::Test(fact)),
        }
        weaker.unwrap_or(self.preparations.len() - 1)
    }

    fn position_of(&mut self, fact: Fact) -> usize {
        let known = self
            .preparations
            .iter()
            .position(|known| matches!(known, Preparation::Test(known) if *known == fact));
        known.unwrap_or_else(|| self.put(None, fact))
    }

    fn needs_hoisted(&self, formula: &Poly) -> bool {
        formula.atoms().any(|atom| {
            let extended = self
                .paces
                .extensions
                .iter()
                .find(|known| known.result == atom);
            self.paces.is_hoisted(atom)
                || extended.is_some_and(|extended| self.needs_hoisted(&extended.narrow))
        })
    }

    /// Whether a fact holds for as long as the others do.
    fn is_implied(&self, fact: &Fact) -> bool {
        let Some(step) = fact.step.as_constant().filter(|_| fact.holds_at_first) else {
            return false;
        };
        let only_stays_inside = fact.bound
            == Poly::constant(fact.value.ty, limits(fact.value.ty, fact.is_signed())[1])
            && fact.cond.unsigned() == IntCC::UnsignedLessThanOrEqual;
        let mut others = self
            .preparations
            .iter()
            .filter_map(|preparation| match preparation {
                Preparation::Test(other) if other != fact => Some(other),
                _ => None,
            });
        let lasts = self.lasts(fact);
        step == 0
            || others.any(|other| {
                let keeps_inside = only_stays_inside
                    && other.bound != fact.bound
                    && other.value == fact.value
                    && other.is_signed() == fact.is_signed()
                    && other.cond != IntCC::NotEqual;
                keeps_inside
                    || lasts
                        .is_some_and(|lasts| self.lasts(other).is_some_and(|other| other < lasts))
            })
    }

    /// The number of iterations that a fact holds for, if that is a constant.
    pub fn lasts(&self, fact: &Fact) -> Option<u128> {
        let step = fact.step.as_constant().filter(|_| fact.holds_at_first)?;
        if step == 0 {
            return Some(u128::MAX);
        }
        let first = self.paces.first(&fact.value)?;
        let (edge, margin) = match fact.edge(step > 0) {
            Edge::Bound(margin) => (self.paces.first(&fact.bound)?, margin),
            Edge::Limit(limit) => (limit, 0),
        };
        Some(
            unsigned((edge - first) * step.signum() - margin, fact.value.ty) / step.unsigned_abs()
                + 1,
        )
    }

    /// Whether the extensions in a value are proved not to wrap in this many iterations.
    pub fn is_proved_for(&self, linear: &Linear, iterations: u128) -> bool {
        linear.relies_on.iter().all(|reliance| {
            self.no_wrap(reliance)
                .and_then(|(fact, _)| self.lasts(&fact))
                >= Some(iterations)
        })
    }

    /// What is left to test, unless nothing would end the fast loop.
    pub fn close(self, min_trips: u32, group: u32) -> Option<(Conditions, Vec<RunTimeTest>)> {
        self.paces
            .code
            .work
            .charge(self.preparations.len().pow(2) / 8);
        let is_needed = |preparation: &Preparation| !matches!(preparation, Preparation::Test(fact) if self.is_implied(fact));
        let needed: Vec<bool> = self.preparations.iter().map(is_needed).collect();
        let mut tests = Vec::from([RunTimeTest::Trips(min_trips)]);
        for (test, position) in self.tests {
            if needed[position] && !tests.contains(&test) {
                tests.push(test);
            }
        }
        let preparations = self
            .preparations
            .into_iter()
            .zip(needed)
            .filter_map(|(preparation, is_needed)| is_needed.then_some(preparation));
        let conditions = Conditions {
            filter: self.filter,
            preparations: preparations.collect(),
            extensions: self.paces.extensions,
            min_trips,
            group,
            spares_one: false,
        };
        let ends = conditions.facts().any(|fact| !fact.step.is_zero());
        (ends && !self.is_refuted).then_some((conditions, tests))
    }
}

fn hull(a: &RangeInclusive<i128>, b: &RangeInclusive<i128>) -> RangeInclusive<i128> {
    *a.start().min(b.start())..=*a.end().max(b.end())
}
