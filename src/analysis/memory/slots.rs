//! Which stack slot a pointer points into, and whether a slot's address escapes.
//!
//! A pointer stays tied to its slot through `iadd`, `isub`, `select` and block parameters. Any
//! other use, except as an address or in a comparison, lets the address escape.
//!
//! Until it escapes, the tied values are the only ones that depend on where the slot is, and each
//! is its address plus something that does not. An access that stays inside its own object
//! (`Options::assume_slot_bounds`) therefore touches the slot if and only if its pointer is tied.
//!
//! Afterwards, any value that comes from memory, a call or other arithmetic on an address may hold
//! the slot's address too, and cancel it: `&a[16] - cur` is a length, and `&a[16] + (out - cur)`
//! points into `out`. So a tie to an escaped slot counts only if no such value went into it.

use crate::analysis::control::flow::Edge;
use crate::analysis::ir::effect::Effect;
use crate::analysis::values::code::Code;
use crate::release::has_unknown_flags;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{DebugTag, Inst, InstructionData, Opcode, StackSlot, Value};

/// How a value depends on the addresses of slots. It only ever moves down this list.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    #[default]
    Unseen,
    /// Not at all, like a constant or an argument of the function.
    Plain,
    /// It is the slot's address plus something plain.
    Inside(StackSlot),
    /// It is the slot's address plus something unknown.
    Near(StackSlot),
    /// It may depend on the address of any slot that has escaped.
    Unknown,
}

impl Origin {
    fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Unseen, only) | (only, Self::Unseen) => only,
            (a, b) if a == b => a,
            (a, b) => match a.slot().filter(|_| a.slot() == b.slot()) {
                Some(slot) => Self::Near(slot),
                None => Self::Unknown,
            },
        }
    }

    /// The origin of a sum or a difference, with `self` on the left.
    fn offset_by(self, offset: Self) -> Self {
        match (self, offset) {
            (_, Self::Plain) => self,
            (Self::Inside(slot) | Self::Near(slot), Self::Unknown) => Self::Near(slot),
            _ => Self::Unknown,
        }
    }

    fn slot(self) -> Option<StackSlot> {
        match self {
            Self::Inside(slot) | Self::Near(slot) => Some(slot),
            _ => None,
        }
    }
}

/// The rest of the function that a nest was taken out of.
pub(crate) trait Outside {
    /// The origin of a parameter of the nest's entry block.
    fn origin(&self, import: Value) -> Origin;
    fn has_escaped(&self, slot: StackSlot) -> bool;
}

#[derive(Default)]
pub(crate) struct Slots {
    origin: SecondaryMap<Value, Origin>,
    escaped: SecondaryMap<StackSlot, bool>,
    all_escaped: bool,
}

impl Slots {
    /// A cycle of parameters needs one more sweep per link, so long ones are given up on.
    const MAX_SWEEPS: usize = 16;

    pub fn compute(code: &Code, outside: Option<&dyn Outside>) -> Self {
        let mut slots = Self::default();
        if code.stack_slots().is_empty() {
            return slots;
        }
        for &param in code.func.dfg.block_params(code.flow.order()[0]) {
            slots.origin[param] = outside.map_or(Origin::Plain, |outside| outside.origin(param));
        }
        if (0..Self::MAX_SWEEPS).all(|_| slots.sweep(code)) {
            return Self {
                all_escaped: true,
                ..Self::default()
            };
        }
        for inst in code.all_insts() {
            // What becomes of a nest's results is known outside it.
            if outside.is_none() || code.opcode(inst) != Opcode::Return {
                slots.find_escapes(code, inst);
            }
        }
        for &edge in code.flow.edges() {
            slots.find_escapes_on_edge(code, edge);
        }
        if let Some(outside) = outside {
            for slot in (0..code.func.dfg.num_values())
                .filter_map(|number| slots.origin[Value::from_u32(number as u32)].slot())
            {
                slots.escaped[slot] |= outside.has_escaped(slot);
            }
        }
        slots
    }

    /// Returns whether anything changed.
    fn sweep(&mut self, code: &Code) -> bool {
        let mut changed = false;
        let mut lower = |slots: &mut Self, value: Value, origin: Origin| {
            let merged = slots.origin[value].merge(origin);
            changed |= core::mem::replace(&mut slots.origin[value], merged) != merged;
        };
        for &block in code.flow.order() {
            let incoming = code.flow.incoming(block).iter();
            for (param, arg) in incoming.flat_map(|&edge| code.arguments(edge)) {
                lower(
                    self,
                    param,
                    arg.map_or(Origin::Unknown, |arg| self.origin[arg]),
                );
            }
            for inst in code.insts(block) {
                let origin = self.of_result(code, inst);
                for &result in code.results(inst) {
                    lower(self, result, origin);
                }
            }
        }
        changed
    }

    fn of_result(&self, code: &Code, inst: Inst) -> Origin {
        let of = |value| self.origin[code.resolve(value)];
        let data = *code.data(inst);
        match data {
            InstructionData::StackAddr { stack_slot, .. } => Origin::Inside(stack_slot),
            InstructionData::Binary {
                opcode: Opcode::Iadd,
                args: [a, b],
            } if of(b).slot().is_some() => of(b).offset_by(of(a)),
            InstructionData::Binary {
                opcode: Opcode::Iadd | Opcode::Isub,
                args: [a, b],
            } => of(a).offset_by(of(b)),
            InstructionData::Ternary {
                opcode: Opcode::Select,
                args: [_, a, b],
            } => of(a).merge(of(b)),
            InstructionData::IntCompare { .. } => Origin::Plain,
            _ => {
                let only_computes = matches!(code.effect(inst), Effect::Pure | Effect::MayStop)
                    && !data.opcode().can_load()
                    && data.opcode() != Opcode::DynamicStackAddr;
                if only_computes && code.operands(inst).all(|value| of(value) == Origin::Plain) {
                    Origin::Plain
                } else {
                    Origin::Unknown
                }
            }
        }
    }

    fn find_escapes(&mut self, code: &Code, inst: Inst) {
        let dfg = &code.func.dfg;
        let opcode = code.opcode(inst);
        self.all_escaped |= matches!(opcode, Opcode::GetStackPointer | Opcode::GetFramePointer);
        if opcode.is_call() || opcode == Opcode::SequencePoint {
            self.expose_named_slots(code, inst);
        }
        match *code.data(inst) {
            // Whoever watches a volatile access can reach its slot.
            _ if has_unknown_flags(dfg, inst) => {
                code.operands(inst).for_each(|value| self.escape(value));
            }
            InstructionData::StackAddr { stack_slot, .. } => {
                // The embedder can find a slot by its key.
                self.escaped[stack_slot] |= code.stack_slots()[stack_slot].key.is_some();
            }
            InstructionData::Store {
                args: [data, _], ..
            } => self.escape(code.resolve(data)),
            InstructionData::Load { .. } | InstructionData::IntCompare { .. } => {}
            _ if code.effect(inst) == Effect::Branch => {}
            _ => {
                let results = code.results(inst);
                let kept = results
                    .first()
                    .and_then(|&result| self.origin[result].slot());
                code.for_each_use(inst, |value| {
                    let value = code.resolve(value);
                    if self.origin[value].slot() != kept {
                        self.escape(value);
                    }
                });
            }
        }
    }

    /// A collector or a debugger reads and writes the slots that it is told of.
    fn expose_named_slots(&mut self, code: &Code, inst: Inst) {
        for entry in code
            .func
            .dfg
            .user_stack_map_entries(inst)
            .unwrap_or_default()
        {
            self.escaped[entry.slot] = true;
        }
        for tag in code.func.debug_tags.get(inst) {
            if let DebugTag::StackSlot(slot) = *tag {
                self.escaped[slot] = true;
            }
        }
    }

    fn find_escapes_on_edge(&mut self, code: &Code, edge: Edge) {
        for (param, arg) in code.arguments(edge) {
            if let (None, Some(arg)) = (self.origin[param].slot(), arg) {
                self.escape(arg);
            }
        }
    }

    fn escape(&mut self, value: Value) {
        if let Some(slot) = self.origin[value].slot() {
            self.escaped[slot] = true;
        }
    }

    pub fn origin(&self, value: Value) -> Origin {
        match self.origin[value] {
            Origin::Unseen => Origin::Unknown,
            origin => origin,
        }
    }

    /// The slot that a resolved pointer is taken to point into.
    pub fn slot_of(&self, pointer: Value) -> Option<StackSlot> {
        match self.origin[pointer] {
            Origin::Inside(slot) => Some(slot),
            Origin::Near(slot) if !self.has_escaped(slot) => Some(slot),
            _ => None,
        }
    }

    pub fn has_escaped(&self, slot: StackSlot) -> bool {
        self.all_escaped || self.escaped[slot]
    }
}
