//! What the terms of an address are, on every path through block parameters.

use super::data_flow::DataFlow;
use cranelift_codegen::ir::{Inst, Opcode, Value};
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Addresses<'a>(&'a DataFlow<'a>);

impl<'a> Addresses<'a> {
    pub(super) fn new(flow: &'a DataFlow<'a>) -> Self {
        Self(flow)
    }

    /// Whether the arithmetic in front of an access extends a narrow variable.
    pub(super) fn has_narrow_index(&self, address: Value) -> bool {
        let flow = self.0;
        let (mut seen, mut pending) = (BTreeSet::new(), vec![address]);
        while let Some(value) = pending.pop() {
            let Some(inst) = flow.definition(value).filter(|_| seen.insert(value)) else {
                continue;
            };
            if self.extends(inst) && !flow.operands(inst).all(|index| flow.is_literal(index)) {
                return true;
            }
            pending.extend(self.terms(inst));
        }
        false
    }

    /// Whether a term of an address is loaded from a field that the function steps, as a loop may.
    pub(super) fn has_stepped_field(&self, address: Value) -> bool {
        let flow = self.0;
        let offset = |inst: Inst| flow.func.dfg.insts[inst].load_store_offset();
        let fields = |value| self.wide_loads(value).into_iter().map(offset);
        let own: Vec<_> = fields(address).collect();
        let mut stores = flow
            .instructions()
            .filter(|&inst| flow.opcode(inst) == Opcode::Store);
        !own.is_empty()
            && stores.any(|store| {
                own.contains(&offset(store))
                    && flow
                        .operands(store)
                        .take(1)
                        .flat_map(fields)
                        .any(|field| field == offset(store))
            })
    }

    /// The loads of 64 bits among the terms of a value.
    fn wide_loads(&self, value: Value) -> Vec<Inst> {
        let flow = self.0;
        let (mut seen, mut pending, mut loads) = (BTreeSet::new(), vec![value], Vec::new());
        while let Some(value) = pending.pop() {
            if let Some(inst) = flow.definition(value).filter(|_| seen.insert(value)) {
                let is_wide = flow.func.dfg.value_type(value).bits() == 64;
                loads.extend((is_wide && flow.opcode(inst) == Opcode::Load).then_some(inst));
                pending.extend(self.terms(inst));
            }
        }
        loads
    }

    pub(super) fn is_extended(&self, address: Value) -> bool {
        self.always_holds(address, |inst| self.extends(inst))
    }

    pub(super) fn is_guarded(&self, address: Value) -> bool {
        self.always_holds(address, |inst| {
            self.0.opcode(inst) == Opcode::SelectSpectreGuard
        })
    }

    /// The most unknown 64-bit values that an address combines. One that a loop advances has no limit.
    pub(super) fn wide_terms(&self, address: Value) -> Option<u32> {
        self.count_wide_terms(address, &mut BTreeMap::new())
    }

    fn count_wide_terms(
        &self,
        value: Value,
        counts: &mut BTreeMap<Value, Option<u32>>,
    ) -> Option<u32> {
        let flow = self.0;
        let mut most = 0;
        for source in flow.sources(value) {
            let count = match (counts.get(&source), flow.definition(source)) {
                (Some(&known), _) => known?,
                (_, Some(inst)) if flow.is_literal(source) || self.extends(inst) => 0,
                (_, Some(inst)) if self.terms(inst).next().is_some() => {
                    // To meet it again is to have gone round a loop.
                    counts.insert(source, None);
                    let mut sum = 0u32;
                    for term in self.terms(inst) {
                        sum = sum.saturating_add(self.count_wide_terms(term, counts)?);
                    }
                    counts.insert(source, Some(sum));
                    sum
                }
                _ => 1,
            };
            most = most.max(count);
        }
        Some(most)
    }

    /// Whether every path gives `address` a term that is `wanted`, with no loop adding to it since.
    /// A parameter may be passed a constant in its place, which is no secret's address.
    fn always_holds(&self, address: Value, is_wanted: impl Fn(Inst) -> bool) -> bool {
        let flow = self.0;
        let (mut parts, mut pending) = (BTreeMap::new(), vec![address]);
        while let Some(value) = pending.pop() {
            parts.entry(value).or_insert_with(|| {
                let parts: Vec<_> = match flow.definition(value) {
                    Some(inst) if is_wanted(inst) => Vec::new(),
                    Some(inst) => self.terms(inst).collect(),
                    None => flow.sources(value),
                };
                pending.extend(&parts);
                parts
            });
        }
        let mut holding = BTreeSet::new();
        loop {
            let known = holding.len();
            for (&value, parts) in &parts {
                let holds = |part: &Value| holding.contains(part);
                if match flow.definition(value) {
                    Some(inst) => is_wanted(inst) || parts.iter().any(holds),
                    None => parts.iter().all(|v| holds(v) || flow.is_literal(*v)),
                } {
                    holding.insert(value);
                }
            }
            if holding.len() == known {
                return holding.contains(&address);
            }
        }
    }

    fn extends(&self, inst: Inst) -> bool {
        use Opcode::*;
        let flow = self.0;
        let is_narrow = |index| flow.func.dfg.value_type(index).bits() <= 32;
        match flow.opcode(inst) {
            Uextend | Sextend => flow.operands(inst).all(is_narrow),
            opcode => matches!(
                opcode,
                Uload8 | Uload16 | Uload32 | Sload8 | Sload16 | Sload32
            ),
        }
    }

    /// The operands of address arithmetic. Any other instruction has none.
    fn terms(&self, inst: Inst) -> impl Iterator<Item = Value> {
        use Opcode::*;
        let positions = match self.0.opcode(inst) {
            Iadd | Isub | Imul | UaddOverflowTrap => 0..2,
            Ishl | Ineg => 0..1,
            Select | SelectSpectreGuard => 1..3,
            _ => 0..0,
        };
        let operands = self.0.operands(inst);
        operands.take(positions.end).skip(positions.start)
    }
}
