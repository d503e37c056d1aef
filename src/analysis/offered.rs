//! Checks that the body of a read-only callee can be copied into its caller.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::effect::{Effect, Effects};
use crate::analysis::ir::inspect::{returning_blocks, weight};
use crate::analysis::safety::lowering::{Backend, Lowering};
use crate::analysis::values::code::Code;
use crate::callees::UnknownCallees;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode};

/// No larger body is copied.
pub(crate) const MAX_SIZE: usize = 256;

pub(crate) struct Offer<'a> {
    pub body: &'a Function,
    /// The blocks from which it can return, in order. Any other path makes the call after all.
    pub blocks: Vec<Block>,
    pub loads: Vec<Inst>,
    pub size: usize,
}

pub(crate) fn body<'a>(code: &Code<'a>, call: Inst, backend: Backend) -> Option<Offer<'a>> {
    let signature = &code.func.dfg.signatures[code.func.dfg.call_signature(call)?];
    let body = code
        .offered_body(call)
        .filter(|body| body.signature == *signature && body.dfg.num_insts() <= MAX_SIZE)?;
    code.work.spend(body.dfg.num_values()).ok()?;
    let returning = returning_blocks(body);
    body.layout
        .entry_block()
        .filter(|&entry| returning.contains(entry))?;
    let is_scalar = |value| {
        Some(body.dfg.value_type(value))
            .is_some_and(|ty| ty.bits() <= 64 && !ty.is_vector() && !ty.is_dynamic_vector())
    };
    body.dfg.values().all(is_scalar).then_some(())?;

    let mut flow = Flow::default();
    flow.compute(body);
    let blocks: Vec<Block> = flow
        .order()
        .iter()
        .copied()
        .filter(|&block| returning.contains(block))
        .collect();
    let (mut lowering, mut loads, mut size) = (Lowering::new(backend, body), Vec::new(), 0);
    for inst in blocks
        .iter()
        .flat_map(|&block| body.layout.block_insts(block))
    {
        let opcode = body.dfg.insts[inst].opcode();
        match (opcode, Effects::with(&UnknownCallees).of(body, inst)) {
            // These name things that only the callee has.
            (
                Opcode::StackAddr
                | Opcode::DynamicStackAddr
                | Opcode::SymbolValue
                | Opcode::FuncAddr,
                _,
            ) => return None,
            (Opcode::Return, _)
            | (_, Effect::Pure | Effect::MayStop | Effect::Read(_) | Effect::Branch) => {}
            _ => return None,
        }
        lowering.visit(body, inst, opcode);
        loads.extend(opcode.can_load().then_some(inst));
        size += weight(body, inst);
    }
    lowering.fragile().is_none().then_some(Offer {
        body,
        blocks,
        loads,
        size,
    })
}
