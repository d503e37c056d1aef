//! Which stack slot a pointer was computed from, and whether a slot's address escapes.
//!
//! A pointer stays tied to its slot through `iadd`, `isub`, `select` and block parameters. Any
//! other use, except as an address or in a comparison, lets the address escape. So an access
//! through a pointer tied to no slot cannot touch a slot that has not escaped, provided that tied
//! pointers stay inside their slots (`Options::assume_slot_bounds`). Compilers turn `a + (p - b)`
//! into `(a - b) + p`, so a slot whose address is subtracted ties nothing.

use super::effect::Effect;
use super::facts::View;
use super::flow::Edge;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, StackSlot, Value};

/// What is known of a value. It only ever moves down this list.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Origin {
    #[default]
    Unseen,
    Slot(StackSlot),
    Other,
}

impl Origin {
    fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Unseen, only) | (only, Self::Unseen) => only,
            (a, b) if a == b => a,
            _ => Self::Other,
        }
    }
}

#[derive(Default)]
pub(crate) struct Slots {
    origin: SecondaryMap<Value, Origin>,
    escaped: SecondaryMap<StackSlot, bool>,
    /// Slots whose address goes into other arithmetic, which may cancel it out again.
    untied: SecondaryMap<StackSlot, bool>,
    all_escaped: bool,
}

impl Slots {
    /// A cycle of parameters needs one more sweep per link, so long ones are given up on.
    const MAX_SWEEPS: usize = 16;

    pub fn compute(view: &View) -> Self {
        let mut slots = Self::default();
        if view.func.sized_stack_slots.is_empty() {
            return slots;
        }
        if (0..Self::MAX_SWEEPS).all(|_| slots.sweep(view)) {
            return Self {
                all_escaped: true,
                ..Self::default()
            };
        }
        for inst in view.insts_of(view.flow.order()) {
            slots.find_escapes(view, inst);
        }
        for &edge in view.flow.edges() {
            slots.find_escapes_on_edge(view, edge);
        }
        slots
    }

    /// Returns whether anything changed.
    fn sweep(&mut self, view: &View) -> bool {
        let mut changed = false;
        let mut lower = |slots: &mut Self, value: Value, origin: Origin| {
            let merged = slots.origin[value].merge(origin);
            changed |= core::mem::replace(&mut slots.origin[value], merged) != merged;
        };
        for &block in view.flow.order() {
            let incoming = view.flow.incoming(block);
            for (position, param) in view.params(block) {
                let args = incoming.iter().map(|&edge| view.argument(edge, position));
                let origins = args.map(|arg| arg.map_or(Origin::Other, |arg| self.origin[arg]));
                let origin = origins.reduce(Origin::merge).unwrap_or(Origin::Other);
                lower(self, param, origin);
            }
            for inst in view.insts(block) {
                let origin = self.of_result(view, inst);
                for &result in view.func.dfg.inst_results(inst) {
                    lower(self, result, origin);
                }
            }
        }
        changed
    }

    fn of_result(&self, view: &View, inst: Inst) -> Origin {
        let of = |value| self.origin[view.resolve(value)];
        match view.func.dfg.insts[inst] {
            InstructionData::StackAddr { stack_slot, .. } => Origin::Slot(stack_slot),
            InstructionData::Binary {
                opcode,
                args: [a, b],
            } => match (opcode, of(a), of(b)) {
                (Opcode::Iadd | Opcode::Isub, pointer, Origin::Other) => pointer,
                (Opcode::Iadd, Origin::Other, pointer) => pointer,
                _ => Origin::Other,
            },
            InstructionData::Ternary {
                opcode: Opcode::Select,
                args: [_, a, b],
            } => of(a).merge(of(b)),
            _ => Origin::Other,
        }
    }

    fn find_escapes(&mut self, view: &View, inst: Inst) {
        let dfg = &view.func.dfg;
        let opcode = dfg.insts[inst].opcode();
        self.all_escaped |= matches!(opcode, Opcode::GetStackPointer | Opcode::GetFramePointer);
        let leaked: Vec<Value> = match view.effect(inst) {
            Effect::Branch => return,
            Effect::Store => view.operands(inst).take(1).collect(),
            _ if opcode == Opcode::Icmp => return,
            _ if matches!(dfg.insts[inst], InstructionData::Load { .. }) => return,
            _ => {
                let result = dfg
                    .inst_results(inst)
                    .first()
                    .map(|&result| self.origin[result]);
                let values = dfg.inst_values(inst).map(|value| view.resolve(value));
                let tied = values.filter(|&value| self.origin_of(value).is_some());
                tied.filter(|&value| Some(self.origin[value]) != result)
                    .collect()
            }
        };
        let computes = opcode != Opcode::Select && view.effect(inst) == Effect::Pure;
        for value in leaked {
            self.escape(value);
            if let Some(slot) = self.origin_of(value) {
                self.untied[slot] |= computes;
            }
        }
    }

    fn find_escapes_on_edge(&mut self, view: &View, edge: Edge) {
        for (position, param) in view.params(edge.to) {
            if let (Origin::Other, Some(arg)) = (self.origin[param], view.argument(edge, position))
            {
                self.escape(arg);
            }
        }
    }

    fn escape(&mut self, value: Value) {
        if let Some(slot) = self.origin_of(value) {
            self.escaped[slot] = true;
        }
    }

    /// The slot that a resolved pointer is taken to point into.
    pub fn slot_of(&self, pointer: Value) -> Option<StackSlot> {
        self.origin_of(pointer).filter(|&slot| !self.untied[slot])
    }

    fn origin_of(&self, pointer: Value) -> Option<StackSlot> {
        match self.origin[pointer] {
            Origin::Slot(slot) => Some(slot),
            _ => None,
        }
    }

    pub fn has_escaped(&self, slot: StackSlot) -> bool {
        self.all_escaped || self.escaped[slot]
    }
}
