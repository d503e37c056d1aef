//! Works out which of a loop's values take lanes, how many of their bits are looked at, and their
//! ranges.

use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::memory::access::{content_type, width};
use crate::analysis::values::code::Code;
use crate::analysis::vectors::forms::Form;
use crate::analysis::vectors::ranges::Range;
use crate::reason::Reason;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{Inst, Opcode, Value};
use smallvec::SmallVec;

/// Why a loop cannot run in lanes, and the instruction to blame.
pub(crate) type Obstacle = (Reason, Option<Inst>);

/// What a vector loop has to do.
#[derive(Default)]
pub(crate) struct Body {
    /// In order, without invariants, branches, checks and stores at fixed addresses.
    pub insts: Vec<Inst>,
    pub fixed_loads: Vec<Inst>,
    /// The header parameters that are not counters, each with its next value.
    pub recurrences: Vec<(Value, Value)>,
}

/// Whether a value is a multiple of a counter, which is quicker to step than to multiply out.
pub(super) fn is_stepped(code: &Code, induction: &Induction, value: Value) -> bool {
    let multiplies = code
        .producer(value)
        .is_some_and(|inst| code.opcode(inst) == Opcode::Imul);
    multiplies && progression(induction, value).is_some()
}

/// The formula and the step of an induction variable.
pub(super) fn progression(induction: &Induction, value: Value) -> Option<(Poly, Poly)> {
    let formula = induction
        .formula(value)
        .filter(|formula| formula.ty.bits() <= 64)?;
    let stride = induction
        .stride_of(&formula)
        .filter(|stride| stride.from_iteration == 1)?;
    Some((formula, stride.step))
}

#[derive(Default)]
pub(super) struct Needs {
    bits: BTreeMap<Value, u32>,
    ranges: BTreeMap<Value, Range>,
    /// The results that take lanes, in order.
    pub forms: Vec<(Value, Form)>,
    pub stored: Vec<Value>,
    /// The bits of the narrowest access, or value other than a truth value.
    pub narrowest: u32,
}

impl Needs {
    pub fn compute(code: &Code, induction: &Induction, body: &Body) -> Result<Self, Obstacle> {
        let mut needs = Self {
            narrowest: 64,
            ..Self::default()
        };
        for &(param, next) in &body.recurrences {
            needs.ask(param, code.type_of(param).bits());
            needs.ask(next, code.type_of(param).bits());
        }
        for &inst in body.insts.iter().rev() {
            needs
                .pass_on(code, induction, inst)
                .ok_or((Reason::NoLanes, Some(inst)))?;
        }
        needs.forms.reverse();
        for position in 0..needs.forms.len() {
            let (result, form) = needs.forms[position];
            let inputs: SmallVec<[Range; 3]> = form
                .operands()
                .map(|input| needs.range(code, input))
                .collect();
            let range = code
                .producer(result)
                .map(|inst| Range::of_result(code, inst, form, &inputs));
            needs.ranges.extend(range.map(|range| (result, range)));
        }
        let sized = needs.bits.keys().filter(|&&value| {
            !induction.is_invariant(value) && !needs.range(code, value).is_within(Range::BOOLEAN)
        });
        needs.narrowest = sized
            .map(|&value| code.type_of(value).bits())
            .fold(needs.narrowest, u32::min);
        Ok(needs)
    }

    fn ask(&mut self, value: Value, bits: u32) {
        let needed = self.bits.entry(value).or_default();
        *needed = bits.max(*needed);
    }

    /// Asks of an instruction's operands what its users ask of it.
    fn pass_on(&mut self, code: &Code, induction: &Induction, inst: Inst) -> Option<()> {
        let results = code.results(inst);
        let Some((&result, others)) = results.split_first() else {
            let (data, ty) = (code.operands(inst).next()?, content_type(code.func, inst)?);
            matches!(code.type_of(data), I8 | I16 | I32 | I64 | F32 | F64).then_some(())?;
            self.ask(data, ty.bits());
            self.stored.push(data);
            self.narrowest = self.narrowest.min(ty.bits());
            return Some(());
        };
        // An unused load may still trap.
        if code.opcode(inst).can_load() && code.may_stop(inst) {
            self.ask(result, 1);
        }
        others
            .iter()
            .all(|&other| self.bits(other) == 0)
            .then_some(())?;
        let needed = self.bits(result);
        if needed > 0 && !is_stepped(code, induction, result) {
            let form = Form::of(code, inst)?;
            for (input, bits) in form.inputs(needed) {
                self.ask(input, bits.min(code.type_of(input).bits()));
            }
            if matches!(form, Form::Load) {
                self.narrowest = self.narrowest.min(8 * width(code.func, inst));
            }
            self.forms.push((result, form));
        }
        Some(())
    }

    /// How many of a value's low bits are looked at.
    pub fn bits(&self, value: Value) -> u32 {
        self.bits.get(&value).copied().unwrap_or(0)
    }

    pub fn range(&self, code: &Code, value: Value) -> Range {
        const DEPTH: u32 = 3;
        self.ranges
            .get(&value)
            .copied()
            .unwrap_or_else(|| range_to_depth(code, value, DEPTH))
    }
}

/// The range of a value that takes no lanes of its own, from the instructions just behind it.
fn range_to_depth(code: &Code, value: Value, depth: u32) -> Range {
    let of_result = || {
        let inst = code
            .producer(value)
            .filter(|&inst| depth > 0 && code.first_result(inst) == value)?;
        let form = Form::of(code, inst)?;
        let inputs = form
            .operands()
            .map(|input| range_to_depth(code, input, depth - 1));
        Some(Range::of_result(
            code,
            inst,
            form,
            &inputs.collect::<SmallVec<[Range; 3]>>(),
        ))
    };
    let known = code.constant(value).map(Range::only).or_else(of_result);
    known.unwrap_or(Range::of_type(code.type_of(value)))
}
