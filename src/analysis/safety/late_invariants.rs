//! Finds the addresses that may turn out invariant only once Cranelift has simplified a loop.
//!
//! It removes a web of block parameters that carries one value, and forwards an earlier access to
//! a load, before it hoists. To do the same ahead of it would risk going further than it does, with
//! a load that is valid only behind its address. So this only says where it might.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::{Effect, is_fence};
use crate::analysis::values::code::Code;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::iter::successors;
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, Value, ValueDef};

/// An address that is computed in more steps than this is taken to vary.
const MAX_DEPTH: u32 = 32;

pub(crate) struct LateInvariants<'a> {
    code: &'a Code<'a>,
    known: BTreeMap<(Loop, Value), bool>,
}

impl<'a> LateInvariants<'a> {
    pub fn new(code: &'a Code<'a>) -> Self {
        Self {
            code,
            known: BTreeMap::new(),
        }
    }

    /// Whether Cranelift may find all the operands of an instruction outside a loop.
    pub fn may_leave(&mut self, lp: Loop, inst: Inst) -> bool {
        self.has_invariant_operands(lp, inst, MAX_DEPTH)
    }

    fn has_invariant_operands(&mut self, lp: Loop, inst: Inst, depth: u32) -> bool {
        let code = self.code;
        code.operands_for_cranelift(inst)
            .all(|operand| self.is_invariant(lp, operand, depth))
    }

    fn is_invariant(&mut self, lp: Loop, value: Value, depth: u32) -> bool {
        let code = self.code;
        if !code.is_defined_in(lp, value) {
            return true;
        } else if let Some(&known) = self.known.get(&(lp, value)) {
            return known;
        }
        let Some(depth) = depth.checked_sub(1).filter(|_| code.work.spend(1).is_ok()) else {
            return false;
        };
        let is_invariant = match code.definition(value).inst() {
            None => {
                only_source(code, value).is_some_and(|source| self.is_invariant(lp, source, depth))
            }
            Some(inst) if code.effect(inst) == Effect::Pure => {
                self.has_invariant_operands(lp, inst, depth)
            }
            Some(inst) => {
                matches!(code.data(inst), InstructionData::Load { .. })
                    && self.has_invariant_operands(lp, inst, depth)
                    && forwarded(code, lp, inst)
                        .is_some_and(|source| self.is_invariant(lp, source, depth))
            }
        };
        self.known.insert((lp, value), is_invariant);
        is_invariant
    }
}

/// The one value that reaches a parameter, directly or through others.
fn only_source(code: &Code, param: Value) -> Option<Value> {
    let (mut seen, mut pending, mut only) = (BTreeSet::new(), Vec::from([param]), None);
    while let Some(value) = pending.pop() {
        match code.definition(value) {
            ValueDef::Param(..) if seen.contains(&value) => {}
            ValueDef::Param(block, position) if code.flow.rank(block) > 0 => {
                seen.insert(value);
                code.work.spend(code.flow.incoming(block).len()).ok()?;
                for &edge in code.flow.incoming(block) {
                    pending.push(code.argument(edge, position)?);
                }
            }
            _ => (*only.get_or_insert(value) == value).then_some(())?,
        }
    }
    only
}

/// What an access in front of a load of `lp` has read or written there, if nothing comes between.
fn forwarded(code: &Code, lp: Loop, load: Inst) -> Option<Value> {
    let region = |inst: Inst| code.data(inst).alias_region(&code.func.dfg);
    let clobbers = |inst: Inst| {
        let opcode = code.opcode(inst);
        is_fence(opcode) || (opcode.can_store() && [None, region(load)].contains(&region(inst)))
    };
    let (home, address) = (code.block_of(load), code.resolve(code.address(load)?));
    // An address that is itself forwarded may come to be any other.
    let is_plain = code
        .recipe([address], |value| !code.is_defined_in(lp, value))
        .is_some();
    let held = |access: Inst| {
        let value = match code.opcode(access) {
            opcode if opcode == code.opcode(load) => code.first_result(access),
            Opcode::Store if code.opcode(load) == Opcode::Load => {
                code.operands_for_cranelift(access).next()?
            }
            _ => return None,
        };
        let is_twin = code.data(access).load_store_offset() == code.data(load).load_store_offset()
            && code.type_of(value) == code.type_of(code.first_result(load))
            && region(access) == region(load)
            && (!is_plain || code.same_expression(code.resolve(code.address(access)?), address));
        is_twin.then_some(value)
    };

    let layout = &code.func.layout;
    let (mut seen, mut found) = (BTreeSet::new(), None);
    let mut pending = Vec::from([(home, layout.prev_inst(load), true)]);
    'paths: while let Some((block, last, dominates)) = pending.pop() {
        for inst in successors(last, |&inst| layout.prev_inst(inst)) {
            code.work.spend(1).ok()?;
            if inst == load {
                continue 'paths;
            } else if let Some(value) = held(inst).filter(|_| dominates) {
                found = Some(value);
                continue 'paths;
            } else if clobbers(inst) {
                return None;
            }
        }
        (code.flow.rank(block) > 0).then_some(())?;
        let sources = code.flow.incoming(block).iter().map(|edge| edge.from);
        pending.extend(sources.filter(|&from| seen.insert(from)).map(|from| {
            (
                from,
                layout.last_inst(from),
                from != home && code.flow.dominates(from, home),
            )
        }));
    }
    found
}
