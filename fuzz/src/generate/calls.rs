//! Calls of the functions in `library.clif`.

use super::{Generator, Pace};
use crate::library;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, BlockArg, BlockCall, DebugTag, ExceptionTableData, ExceptionTableItem, ExceptionTag,
    ExtFuncData, ExternalName, FuncRef, Inst, InstBuilder, StackSlot, UserStackMapEntry, Value,
};

/// What a callee takes as its first argument.
#[derive(Clone, Copy)]
enum First {
    Number,
    PointerToRead,
    PointerToWrite,
    Cell,
}

const HARMLESS: &[(usize, (&str, First))] = &[
    (3, ("mix", First::Number)),
    (2, ("divide", First::Number)),
    (1, ("spin", First::Number)),
    (1, ("scratch", First::Number)),
    (1, ("recurse", First::Number)),
    (3, ("peek", First::PointerToRead)),
    (2, ("scan", First::PointerToRead)),
    (1, ("peek_next", First::PointerToRead)),
    (1, ("peek_through", First::Cell)),
];

const WRITERS: &[(usize, (&str, First))] = &[
    (3, ("poke", First::PointerToWrite)),
    (1, ("poke_either", First::PointerToWrite)),
    (1, ("ping", First::PointerToWrite)),
    (1, ("poke_through", First::Cell)),
];

impl Generator<'_> {
    pub(super) fn callee(&mut self, name: &'static str) -> FuncRef {
        if let Some(&(_, callee)) = self.callees.iter().find(|known| known.0 == name) {
            return callee;
        }
        let external = ExternalName::testcase(name);
        let func = library::find(&external).expect("the library has the callee");
        let signature = self.builder.import_signature(func.signature.clone());
        let callee = self.builder.import_function(ExtFuncData {
            name: external,
            signature,
            colocated: true,
            patchable: false,
        });
        self.callees.push((name, callee));
        callee
    }

    fn call_arguments(&mut self, first: First) -> [Value; 2] {
        let pace =
            self.dice
                .weighted(&[(2, Pace::Invariant), (2, Pace::Settled), (1, Pace::Varying)]);
        let first = match first {
            First::Number => self.operand_of(pace, I64),
            First::PointerToRead => self.pointer(false),
            First::PointerToWrite => self.pointer(true),
            First::Cell => self.params.cell,
        };
        [first, self.operand_of(pace, I64)]
    }

    pub(super) fn call(&mut self, writes: bool) {
        let (name, first) = self.dice.weighted(if writes { WRITERS } else { HARMLESS });
        let callee = self.callee(name);
        let args = self.call_arguments(first);
        let call = if writes && self.dice.one_in(8) {
            let signature = self.builder.func.dfg.ext_funcs[callee].signature;
            let address = self.builder.ins().func_addr(I64, callee);
            self.builder.ins().call_indirect(signature, address, &args)
        } else {
            self.builder.ins().call(callee, &args)
        };
        if writes {
            self.annotate(call);
        }
        let result = self.builder.inst_results(call)[0];
        self.publish(result);
    }

    /// Ends the block with a tail call of a function that does not exist.
    pub(super) fn tail_call(&mut self, argument: Value) {
        let mut signature = self.builder.func.signature.clone();
        signature.params = vec![AbiParam::new(I64)];
        let signature = self.builder.import_signature(signature);
        if self.dice.one_in(2) {
            self.builder
                .ins()
                .return_call_indirect(signature, self.params.y, &[argument]);
            return;
        }
        let callee = self.builder.import_function(ExtFuncData {
            name: ExternalName::testcase("elsewhere"),
            signature,
            colocated: true,
            patchable: false,
        });
        self.builder.ins().return_call(callee, &[argument]);
    }

    pub(super) fn sequence_point(&mut self) {
        let inst = self.builder.ins().sequence_point();
        self.tag(inst);
    }

    fn tag(&mut self, inst: Inst) {
        let tags = [DebugTag::User(inst.as_u32())];
        self.builder.func.debug_tags.set(inst, tags);
    }

    fn annotate(&mut self, call: Inst) {
        if !self.style.metadata {
            return;
        }
        self.tag(call);
        let (func, slot) = (&mut *self.builder.func, StackSlot::from_u32(0));
        if func.sized_stack_slots.is_valid(slot) {
            let (ty, offset) = (I64, 8);
            let entry = UserStackMapEntry { ty, slot, offset };
            func.dfg.append_user_stack_map_entry(call, entry);
        }
    }

    /// A `try_call` whose handlers rejoin the normal path, or leave the loop.
    pub(super) fn try_call(&mut self) {
        let callee = self.callee("throw");
        let args = self.call_arguments(First::PointerToWrite);
        let result = self.variable(args[1]);
        let (handler, join) = (
            self.label_passing(vec![result]),
            self.label_passing(vec![result]),
        );

        let edge = |this: &mut Self, label, first| -> BlockCall {
            let mut args = this.arguments(label);
            args[0] = first;
            this.builder.func.dfg.block_call(label.block, &args)
        };
        let normal = edge(self, &join, BlockArg::TryCallRet(0));
        let mut items = Vec::new();
        if self.dice.one_in(2) {
            let pace = self.any_pace();
            items.push(ExceptionTableItem::Context(self.operand_of(pace, I64)));
        }
        let caught = edge(self, &handler, BlockArg::TryCallExn(0));
        items.push(ExceptionTableItem::Tag(ExceptionTag::from_u32(0), caught));
        let others = match (self.dice.below(4), self.loops.last()) {
            (0, _) => None,
            (1, Some(open)) => Some(self.edge(&open.exit.clone())),
            _ => Some(edge(self, &join, BlockArg::TryCallExn(0))),
        };
        items.extend(others.map(ExceptionTableItem::Default));

        let dfg = &mut self.builder.func.dfg;
        let table = ExceptionTableData::new(dfg.ext_funcs[callee].signature, normal, items);
        let table = dfg.exception_tables.push(table);
        let call = if self.style.compile_only && self.dice.one_in(2) {
            let address = self.builder.ins().func_addr(I64, callee);
            self.builder.ins().try_call_indirect(address, &args, table)
        } else {
            self.builder.ins().try_call(callee, &args, table)
        };
        self.annotate(call);
        let count = self.dice.below(2);
        self.arm(&handler, &join, |this| this.statements(count));
        self.enter(&join);
        let result = self.builder.use_var(result);
        self.publish(result);
    }
}
