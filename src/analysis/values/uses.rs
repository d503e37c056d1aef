//! Counts the uses that matter: those that lead to an effect, a trap or a branch.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::effect::Effects;
use crate::analysis::ir::inspect::operands;
use crate::analysis::values::copies::Copies;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, Value, ValueDef};

/// A use of an alias or a redundant parameter counts for the value behind it.
#[derive(Default)]
pub(crate) struct Uses {
    count: SecondaryMap<Value, u32>,
    live: SecondaryMap<Inst, bool>,
    is_behind: SecondaryMap<Value, bool>,
    dead: Vec<Inst>,
    indirect: Vec<Inst>,
}

impl Uses {
    pub fn compute(func: &Function, flow: &Flow, copies: &Copies, effects: Effects) -> Self {
        let dfg = &func.dfg;
        let resolve = |name| copies.resolve(func, name);
        let mut uses = Self::default();
        uses.count.resize(dfg.num_values());
        uses.is_behind.resize(dfg.num_values());
        uses.live.resize(dfg.num_insts());
        let mut revived = Vec::new();
        let mut undecided = Vec::new();
        // Going backwards, nearly every use is seen before its definition.
        for &block in flow.order().iter().rev() {
            for inst in func.layout.block_insts(block).rev() {
                let effect = effects.of(func, inst);
                if effect.is_removable()
                    && !dfg
                        .inst_results(inst)
                        .iter()
                        .any(|&result| uses.is_used(result))
                {
                    undecided.push(inst);
                    dfg.inst_results(inst)
                        .iter()
                        .for_each(|&result| uses.passed(result));
                    continue;
                }
                uses.live[inst] = true;
                match dfg.insts[inst].exception_table() {
                    None => operands(func, inst)
                        .iter()
                        .for_each(|&name| uses.add(&resolve, inst, name, &mut revived)),
                    Some(_) => dfg
                        .inst_values(inst)
                        .for_each(|name| uses.add(&resolve, inst, name, &mut revived)),
                }
            }
            for &param in dfg.block_params(block) {
                if uses.is_used(param) {
                    revived.push(param)
                } else {
                    uses.passed(param)
                }
            }
            // Branch arguments count only once their parameter does.
            while let Some(value) = revived.pop() {
                match dfg.value_def(value) {
                    ValueDef::Result(inst, _)
                        if !core::mem::replace(&mut uses.live[inst], true) =>
                    {
                        operands(func, inst)
                            .iter()
                            .for_each(|&name| uses.add(&resolve, inst, name, &mut revived));
                    }
                    ValueDef::Param(block, position) => {
                        for edge in flow.incoming(block) {
                            if let Some(name) = edge.arg(func, position).as_value() {
                                uses.add(&resolve, edge.branch, name, &mut revived);
                            }
                        }
                    }
                    _ => {}
                }
            }
        }
        undecided.retain(|&inst| !uses.live[inst]);
        uses.dead = undecided;
        uses
    }

    /// Notes that the sweep went by a definition and found it unused.
    fn passed(&mut self, value: Value) {
        self.is_behind[value] = true;
    }

    fn add(
        &mut self,
        resolve: &impl Fn(Value) -> Value,
        user: Inst,
        name: Value,
        revived: &mut Vec<Value>,
    ) {
        let value = resolve(name);
        if value != name {
            self.indirect.push(user);
        }
        self.count[value] += 1;
        if self.count[value] == 1 && self.is_behind[value] {
            revived.push(value);
        }
    }

    /// The instructions that can go.
    pub fn dead(&self) -> &[Inst] {
        &self.dead
    }

    /// The live instructions that use an alias or a redundant parameter, some more than once.
    pub fn indirect(&self) -> &[Inst] {
        &self.indirect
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
