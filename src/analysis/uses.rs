//! Counts the uses that matter: those that lead to an effect, a trap or a branch.

use super::copies::Copies;
use super::effect::Effect;
use super::flow::Flow;
use crate::callees::UnknownCallees;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, Value, ValueDef};

/// A use of an alias or a redundant parameter counts for the value behind it.
pub(crate) struct Uses {
    count: SecondaryMap<Value, u32>,
    live: SecondaryMap<Inst, bool>,
}

impl Uses {
    pub fn compute(func: &Function, flow: &Flow, copies: &Copies) -> Self {
        let dfg = &func.dfg;
        let mut uses = Self {
            count: SecondaryMap::new(),
            live: SecondaryMap::new(),
        };
        uses.count.resize(dfg.num_values());
        uses.live.resize(dfg.num_insts());
        let mut pending = Vec::new();
        for &block in flow.order() {
            for inst in func.layout.block_insts(block) {
                match Effect::of(func, inst, &UnknownCallees) {
                    effect if effect.is_removable() => continue,
                    // Branch arguments count only once their parameter does.
                    Effect::Branch => pending.extend_from_slice(dfg.inst_args(inst)),
                    _ => pending.extend(dfg.inst_values(inst)),
                }
                uses.live[inst] = true;
            }
        }
        while let Some(name) = pending.pop() {
            let value = copies.resolve(func, name);
            uses.count[value] += 1;
            if uses.count[value] > 1 {
                continue;
            }
            match dfg.value_def(value) {
                ValueDef::Result(inst, _) if !uses.live[inst] => {
                    uses.live[inst] = true;
                    pending.extend_from_slice(dfg.inst_args(inst));
                }
                ValueDef::Param(block, position) => {
                    let args = flow
                        .incoming(block)
                        .iter()
                        .map(|edge| edge.arg(func, position));
                    pending.extend(args.filter_map(|arg| arg.as_value()));
                }
                _ => {}
            }
        }
        uses
    }

    pub fn count(&self, value: Value) -> u32 {
        self.count[value]
    }

    pub fn is_used(&self, value: Value) -> bool {
        self.count[value] > 0
    }

    pub fn is_live(&self, inst: Inst) -> bool {
        self.live[inst]
    }
}
