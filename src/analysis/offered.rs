//! Checks that the body of a read-only callee can be copied into its caller.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::effect::{Effect, Effects};
use crate::analysis::ir::inspect::{returning_blocks, weight};
use crate::analysis::safety::lowering::{Backend, Lowering};
use crate::analysis::values::code::Code;
use crate::callees::UnknownCallees;
use alloc::borrow::Cow;
use alloc::vec::Vec;
use cranelift_codegen::Context;
use cranelift_codegen::inline::{Inline, InlineCommand};
use cranelift_codegen::ir::{
    Block, ExternalName, FuncRef, Function, GlobalValue, GlobalValueData, Inst, InstructionData,
    Opcode, Value,
};

/// No larger body is copied.
pub(crate) const MAX_SIZE: usize = 256;

pub(crate) struct Offer {
    /// With the caller's numbers for its global values.
    pub body: Function,
    /// The blocks from which it can return, in order. Any other path makes the call after all.
    pub blocks: Vec<Block>,
    pub loads: Vec<Inst>,
    pub size: usize,
}

pub(crate) fn body(code: &Code, call: Inst, backend: Backend) -> Option<Offer> {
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
    let types = body.dfg.values().map(|value| body.dfg.value_type(value));
    let (mut lowering, mut loads, mut size) = (Lowering::new(backend, types), Vec::new(), 0);
    let mut copy = body.clone();
    for inst in blocks
        .iter()
        .flat_map(|&block| body.layout.block_insts(block))
    {
        let opcode = body.dfg.insts[inst].opcode();
        match (opcode, Effects::with(&UnknownCallees).of(body, inst)) {
            // These name things that only the callee has.
            (Opcode::StackAddr | Opcode::DynamicStackAddr | Opcode::FuncAddr, _) => return None,
            (Opcode::Return, _)
            | (_, Effect::Pure | Effect::MayStop | Effect::Read(_) | Effect::Branch) => {}
            _ => return None,
        }
        if let InstructionData::UnaryGlobalValue { global_value, .. } = &mut copy.dfg.insts[inst] {
            *global_value = same_symbol(code, body, *global_value)?;
        }
        lowering.visit(body, inst, opcode);
        loads.extend(opcode.can_load().then_some(inst));
        size += weight(body, inst);
    }
    lowering.fragile().is_none().then_some(Offer {
        body: copy,
        blocks,
        loads,
        size,
    })
}

/// The caller's global value for a symbol of the callee's, if it has one.
fn same_symbol(code: &Code, callee: &Function, symbol: GlobalValue) -> Option<GlobalValue> {
    let host = code.host;
    let GlobalValueData::Symbol {
        name,
        offset,
        tls: false,
        ..
    } = &callee.global_values[symbol]
    else {
        return None;
    };
    let is_same_name = |own: &ExternalName| match (own, name) {
        (&ExternalName::User(own), &ExternalName::User(name)) => {
            let own = host.params.user_named_funcs().get(own);
            own.is_some() && own == callee.params.user_named_funcs().get(name)
        }
        _ => own == name,
    };
    code.work.spend(host.global_values.len()).ok()?;
    host.global_values.keys().find(|&own| {
        matches!(&host.global_values[own], GlobalValueData::Symbol { name, offset: own_offset, tls: false, .. }
            if own_offset == offset && is_same_name(name))
    })
}

/// A copy of a function in which the small functions that it calls are inlined, as far as they fit.
pub(crate) fn flatten<'a>(
    func: &Function,
    body_of: impl Fn(&Function, FuncRef) -> Option<&'a Function>,
) -> Function {
    let mut context = Context::for_function(func.clone());
    let inliner = Inliner {
        body_of,
        room: MAX_SIZE.saturating_sub(func.dfg.num_insts()),
    };
    match context.inline(inliner) {
        Ok(_) => context.func,
        Err(_) => func.clone(),
    }
}

/// Before 0.138, Cranelift's inliner does not translate such a symbol's name for the caller.
fn has_numbered_symbols(func: &Function) -> bool {
    let mut globals = func.global_values.values();
    globals.any(|global| {
        matches!(
            global,
            GlobalValueData::Symbol {
                name: ExternalName::User(_),
                ..
            }
        )
    })
}

struct Inliner<F> {
    body_of: F,
    /// The instructions that may still be added.
    room: usize,
}

impl<'a, F: Fn(&Function, FuncRef) -> Option<&'a Function>> Inline for Inliner<F> {
    fn inline(
        &mut self,
        caller: &Function,
        _: Inst,
        opcode: Opcode,
        callee: FuncRef,
        _: &[Value],
    ) -> InlineCommand<'_> {
        // The jumps in and out count too, so that even a chain of empty functions ends.
        let size = |body: &Function| body.dfg.num_insts() + 2;
        let body = (self.body_of)(caller, callee).filter(|body| {
            opcode == Opcode::Call && size(body) <= self.room && !has_numbered_symbols(body)
        });
        body.map_or(InlineCommand::KeepCall, |body| {
            self.room -= size(body);
            InlineCommand::Inline {
                callee: Cow::Owned(body.clone()),
                visit_callee: true,
            }
        })
    }
}
