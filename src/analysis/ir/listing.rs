//! A flat table of a function's instructions and values.
//!
//! The analyses go over a loop dozens of times. Cranelift's layout is a linked list, and its
//! accessors cannot be inlined from another crate, so each is asked once and the answers are kept.
//! Whatever is not in the table is asked of the function itself.

use crate::analysis::ir::effect::{Effect, Effects};
use crate::analysis::ir::inspect::{self, wrap};
use alloc::vec::Vec;
use core::cell::Cell;
use core::ops::Range;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::entity::packed_option::{PackedOption, ReservedValue};
use cranelift_codegen::ir::{
    Block, BlockCall, Function, Inst, InstructionData, Opcode, Type, Value, ValueDef,
};

#[derive(Default)]
pub(crate) struct Listing {
    /// Block after block.
    order: Vec<Inst>,
    /// For each block, its part of `order`.
    spans: Vec<Range<u32>>,
    insts: Vec<Option<InstEntry>>,
    values: Vec<ValueEntry>,
}

#[derive(Clone)]
struct InstEntry {
    data: InstructionData,
    block: Block,
    first_result: Value,
    /// Its place in `data` differs from format to format.
    opcode: Opcode,
    /// 2 stands for any greater number too.
    results: u8,
    effect: Cell<Option<Effect>>,
}

#[derive(Clone, Copy)]
struct ValueEntry {
    /// None for an alias, and for a value that is defined in no listed block.
    block: PackedOption<Block>,
    /// None for a parameter.
    inst: PackedOption<Inst>,
    position: u16,
}

impl Listing {
    /// Lists the contents of `blocks`.
    pub fn compute(&mut self, func: &Function, blocks: &[Block]) {
        let dfg = &func.dfg;
        let unlisted = ValueEntry {
            block: None.into(),
            inst: None.into(),
            position: 0,
        };
        self.order.clear();
        self.spans.clear();
        self.spans.resize(dfg.num_blocks(), 0..0);
        self.insts.clear();
        self.insts.resize_with(dfg.num_insts(), || None);
        self.values.clear();
        self.values.resize(dfg.num_values(), unlisted);
        self.order.reserve(dfg.num_insts());
        let (insts, values) = (&mut self.insts[..], &mut self.values[..]);
        for &block in blocks {
            let mut define = |value: Value, inst: Option<Inst>, position: usize| {
                values[value.index()] = ValueEntry {
                    block: block.into(),
                    inst: inst.into(),
                    position: position as u16,
                };
            };
            for (position, &param) in dfg.block_params(block).iter().enumerate() {
                define(param, None, position);
            }
            let start = self.order.len() as u32;
            let mut next = func.layout.first_inst(block);
            while let Some(inst) = next {
                next = func.layout.next_inst(inst);
                self.order.push(inst);
                let (first_result, results) = match *dfg.inst_results(inst) {
                    [] => (Value::reserved_value(), 0),
                    [only] => {
                        define(only, Some(inst), 0);
                        (only, 1)
                    }
                    ref several => {
                        for (position, &result) in several.iter().enumerate() {
                            define(result, Some(inst), position);
                        }
                        (several[0], 2)
                    }
                };
                let data = &dfg.insts[inst];
                let opcode = data.opcode();
                insts[inst.index()] = Some(InstEntry {
                    data: *data,
                    block,
                    first_result,
                    opcode,
                    results,
                    effect: Cell::new(Effect::of_opcode(opcode)),
                });
            }
            self.spans[block.index()] = start..self.order.len() as u32;
        }
    }

    pub fn forget_effects(&mut self) {
        self.insts
            .iter_mut()
            .flatten()
            .for_each(|entry| entry.effect.set(None));
    }

    /// For each value by its number, itself if it has a definition here.
    pub fn defined(&self) -> impl Iterator<Item = PackedOption<Value>> + '_ {
        let values = self.values.iter().enumerate();
        values.map(|(number, entry)| entry.block.is_some().then(|| Value::new(number)).into())
    }

    /// Whether the function has not been edited since.
    pub fn is_current(&self, func: &Function, blocks: &[Block]) -> bool {
        let mut fresh = Self::default();
        fresh.compute(func, blocks);
        let insts = |listing: &Self, inst: Inst| {
            listing.insts[inst.index()]
                .as_ref()
                .map(|entry| (entry.data, entry.block, entry.first_result))
        };
        let place = |entry: &ValueEntry| (entry.block, entry.inst, entry.position);
        self.order == fresh.order
            && self
                .order
                .iter()
                .all(|&inst| insts(self, inst) == insts(&fresh, inst))
            && self
                .values
                .iter()
                .map(place)
                .eq(fresh.values.iter().map(place))
    }

    /// The same `effects` must be given each time, until they are forgotten.
    pub fn read<'a>(&'a self, func: &'a Function, effects: Effects<'a>) -> Listed<'a> {
        Listed {
            func,
            effects,
            order: &self.order,
            spans: &self.spans,
            insts: &self.insts,
            values: &self.values,
        }
    }
}

/// A function, read through its [`Listing`].
#[derive(Clone, Copy)]
pub(crate) struct Listed<'a> {
    pub func: &'a Function,
    pub effects: Effects<'a>,
    order: &'a [Inst],
    spans: &'a [Range<u32>],
    insts: &'a [Option<InstEntry>],
    values: &'a [ValueEntry],
}

impl<'a> Listed<'a> {
    #[inline]
    fn entry(&self, inst: Inst) -> Option<&'a InstEntry> {
        self.insts.get(inst.index())?.as_ref()
    }

    #[inline]
    fn value_entry(&self, value: Value) -> Option<&'a ValueEntry> {
        self.values
            .get(value.index())
            .filter(|entry| entry.block.is_some())
    }

    /// Keeps a rare question out of its caller's way.
    #[cold]
    #[inline(never)]
    fn ask<T>(&self, question: impl FnOnce(&'a Function) -> T) -> T {
        question(self.func)
    }

    /// The instructions of a listed block.
    #[inline]
    pub fn insts(&self, block: Block) -> core::iter::Copied<core::slice::Iter<'a, Inst>> {
        let span = &self.spans[block.index()];
        self.order[span.start as usize..span.end as usize]
            .iter()
            .copied()
    }

    /// The instructions of some listed blocks, in order.
    pub fn insts_of<'b>(&'b self, blocks: &'b [Block]) -> impl Iterator<Item = Inst> + 'b {
        blocks.iter().flat_map(move |&block| self.insts(block))
    }

    /// The instructions of all the listed blocks, in order.
    pub fn all_insts(&self) -> impl Iterator<Item = Inst> + use<'a> {
        self.order.iter().copied()
    }

    /// The types of all the values, whether they are listed or not.
    pub fn types(&self) -> impl Iterator<Item = Type> + use<'a> {
        let dfg = &self.func.dfg;
        let types = (0..self.values.len()).map(|number| dfg.value_type(Value::new(number)));
        // The parser fills the gaps in its numbers with these.
        types.filter(|ty| !ty.is_invalid())
    }

    #[inline]
    pub fn terminator(&self, block: Block) -> Inst {
        self.insts(block)
            .next_back()
            .expect("a verified block ends in a terminator")
    }

    #[inline]
    pub fn data(&self, inst: Inst) -> &'a InstructionData {
        match self.entry(inst) {
            Some(entry) => &entry.data,
            None => self.ask(move |func| &func.dfg.insts[inst]),
        }
    }

    #[inline]
    pub fn opcode(&self, inst: Inst) -> Opcode {
        match self.entry(inst) {
            Some(entry) => entry.opcode,
            None => self.ask(move |func| func.dfg.insts[inst].opcode()),
        }
    }

    #[inline]
    pub fn effect(&self, inst: Inst) -> Effect {
        self.entry(inst)
            .and_then(|entry| entry.effect.get())
            .unwrap_or_else(|| self.find_effect(inst))
    }

    #[inline(never)]
    fn find_effect(&self, inst: Inst) -> Effect {
        let effect = self.effects.of_data(self.func, inst, self.data(inst));
        self.entry(inst)
            .inspect(|entry| entry.effect.set(Some(effect)));
        effect
    }

    #[inline]
    pub fn block_of(&self, inst: Inst) -> Block {
        match self.entry(inst) {
            Some(entry) => entry.block,
            None => self.ask(move |func| {
                func.layout
                    .inst_block(inst)
                    .expect("the instruction is in the layout")
            }),
        }
    }

    #[inline]
    pub fn results(&self, inst: Inst) -> &'a [Value] {
        match self.entry(inst) {
            Some(entry) if entry.results < 2 => {
                &core::slice::from_ref(&entry.first_result)[..entry.results.into()]
            }
            _ => self.ask(move |func| func.dfg.inst_results(inst)),
        }
    }

    #[inline]
    pub fn first_result(&self, inst: Inst) -> Value {
        self.results(inst)[0]
    }

    /// The operands of an instruction as it names them, without branch arguments.
    #[inline]
    pub fn names(&self, inst: Inst) -> &'a [Value] {
        inspect::operands_of(self.func, self.data(inst))
    }

    /// Calls `visit` on each operand and branch argument of an instruction.
    #[inline]
    pub fn for_each_use(&self, inst: Inst, visit: impl FnMut(Value)) {
        inspect::for_each_use_of(self.func, inst, self.data(inst), visit);
    }

    #[inline]
    pub fn is_constant(&self, inst: Inst) -> bool {
        inspect::yields_constant(self.opcode(inst))
    }

    /// Whether nothing writes what a load reads, once the load has run. Wasmtime says `readonly` of
    /// the header of an object that the same function fills in, so a store may still come before it.
    #[inline]
    pub fn is_readonly(&self, inst: Inst) -> bool {
        matches!(*self.data(inst), InstructionData::Load { flags, .. } if self.func.dfg.mem_flags[flags].readonly())
    }

    /// As [`inspect::weight`].
    #[inline]
    pub fn weight(&self, inst: Inst) -> usize {
        inspect::weight_of(self.func, inst, self.opcode(inst))
    }

    /// The target and the arguments of one of a branch's edges.
    #[inline]
    pub fn call(&self, branch: Inst, index: u32) -> BlockCall {
        match self.data(branch) {
            InstructionData::Jump { destination, .. } => *destination,
            InstructionData::Brif { blocks, .. } => blocks[index as usize],
            _ => inspect::destinations(self.func, branch)[index as usize],
        }
    }

    /// The address operand of a plain load or store.
    #[inline]
    pub fn address(&self, inst: Inst) -> Option<Value> {
        inspect::address_in(self.data(inst))
    }

    #[inline]
    pub fn definition(&self, value: Value) -> ValueDef {
        match self.value_entry(value) {
            Some(entry) => match entry.inst.expand() {
                Some(inst) => ValueDef::Result(inst, entry.position.into()),
                None => ValueDef::Param(entry.block.unwrap(), entry.position.into()),
            },
            None => self.ask(move |func| func.dfg.value_def(value)),
        }
    }

    /// The block that defines a value, unless its definition has left the layout.
    #[inline]
    pub fn defining_block(&self, value: Value) -> Option<Block> {
        match self.value_entry(value) {
            Some(entry) => entry.block.expand(),
            None => self.ask(move |func| inspect::defining_block(func, value)),
        }
    }

    /// The value behind any aliases.
    #[inline]
    pub fn unaliased(&self, value: Value) -> Value {
        match self.value_entry(value) {
            Some(_) => value,
            None => self.func.dfg.resolve_aliases(value),
        }
    }

    #[inline]
    pub fn type_of(&self, value: Value) -> Type {
        self.func.dfg.value_type(value)
    }

    /// As [`inspect::int_constant`].
    #[inline]
    pub fn int_constant(&self, value: Value) -> Option<i128> {
        match *self.data(self.definition(value).inst()?) {
            InstructionData::UnaryImm { imm, .. } => {
                Some(wrap(imm.bits().into(), self.type_of(value)))
            }
            InstructionData::Unary {
                opcode: Opcode::Sextend | Opcode::Uextend,
                arg,
            }
            | InstructionData::Binary {
                opcode: Opcode::Iconcat,
                args: [arg, _],
            } => self
                .is_constant(self.definition(arg).inst()?)
                .then(|| inspect::int_constant(self.func, value))?,
            _ => None,
        }
    }
}
