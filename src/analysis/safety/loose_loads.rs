//! Finds the `can_move` loads that an edit could set loose.
//!
//! Such a load may run wherever its address is available. That is a promise about the data flow of
//! the input. Nearly any edit can make a value available sooner, in a loop or long after it: a
//! parameter loses one of its arguments, two values become one, or Cranelift can then forward a
//! store. Only these are certain to stay where they are: constants, what is computed before any
//! loop, and the results of calls outside loops.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::reads_vmctx;
use crate::analysis::values::code::Code;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cell::OnceCell;
use cranelift_codegen::entity::{EntitySet, SecondaryMap};
use cranelift_codegen::ir::{Block, Inst, InstructionData, Value};

/// Those of the `can_move` loads whose address is made from anything else.
pub(crate) fn loose_loads(code: &Code, mut can_move: Vec<Inst>) -> Vec<Inst> {
    let mut search = Search {
        code,
        known: SecondaryMap::new(),
        is_all_warm: BTreeMap::new(),
        after_loops: OnceCell::new(),
    };
    can_move.retain(|&load| {
        code.operands_for_cranelift(load)
            .any(|address| !search.is_fixed(address))
    });
    can_move
}

pub(crate) fn can_move(code: &Code, inst: Inst) -> bool {
    matches!(*code.data(inst), InstructionData::Load { flags, .. }
        if code.func.dfg.mem_flags[flags].can_move())
}

struct Search<'a> {
    code: &'a Code<'a>,
    known: SecondaryMap<Value, Option<bool>>,
    /// For some outermost loops, whether they have no cold block.
    is_all_warm: BTreeMap<Loop, bool>,
    /// The blocks that are in a loop or can be reached from one.
    after_loops: OnceCell<EntitySet<Block>>,
}

impl Search<'_> {
    fn is_fixed(&mut self, root: Value) -> bool {
        let code = self.code;
        if let Some(known) = self.known[root] {
            return known;
        }
        let mut pending = alloc::vec![root];
        while let Some(&value) = pending.last() {
            let inst = code.producer(value).filter(|&inst| self.floats(inst));
            let mut operands = inst
                .into_iter()
                .flat_map(|inst| code.operands_for_cranelift(inst));
            if let Some(unknown) = operands
                .clone()
                .find(|&operand| self.known[operand].is_none())
            {
                pending.push(unknown);
                continue;
            }
            self.known[value] = Some(match inst {
                Some(_) => operands.all(|operand| self.known[operand] == Some(true)),
                None => self.stays(value),
            });
            pending.pop();
        }
        self.known[root] == Some(true)
    }

    /// Whether an instruction stays out of every copy if its operands do.
    ///
    /// Every edit first moves the pure invariants of warm blocks in front of the loop. One in an
    /// inner loop may land in a cold block, and any may be merged with its twin in one.
    fn floats(&mut self, inst: Inst) -> bool {
        let code = self.code;
        let Some(lp) = code.nest.innermost(code.block_of(inst)) else {
            return code.effect(inst) == Effect::Pure || reads_vmctx(code, inst);
        };
        let mut is_all_warm = || {
            let mut blocks = code.nest.blocks(lp).iter();
            *self
                .is_all_warm
                .entry(lp)
                .or_insert_with(|| !blocks.any(|&block| code.func.layout.is_cold(block)))
        };
        code.effect(inst) == Effect::Pure
            && (code.is_constant(inst) || (code.nest.parent(lp).is_none() && is_all_warm()))
    }

    /// Whether a parameter or the result of an impure instruction is out of every edit's reach.
    fn stays(&self, value: Value) -> bool {
        let code = self.code;
        let is_call = |inst: Inst| code.opcode(inst).is_call();
        // Edits see through a redundant parameter that Cranelift would have kept.
        code.resolve(value) == value
            && code.defining_block(value).is_some_and(|block| {
                code.flow.rank(block) == 0
                    || (code.producer(value).is_some_and(is_call)
                        && code.nest.innermost(block).is_none())
                    || !self
                        .after_loops
                        .get_or_init(|| after_loops(code))
                        .contains(block)
            })
    }
}

fn after_loops(code: &Code) -> EntitySet<Block> {
    let mut reached = EntitySet::new();
    let mut pending: Vec<Block> = code.nest.loops().map(|lp| code.nest.header(lp)).collect();
    while let Some(block) = pending.pop() {
        if reached.insert(block) {
            pending.extend(code.flow.outgoing(block).iter().map(|edge| edge.to));
        }
    }
    reached
}
