//! Counts the uses that matter: those that lead to an effect, a trap or a branch.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::listing::Listed;
use crate::analysis::values::copies::Copies;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Inst, Value, ValueDef};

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
    pub fn compute(code: &Listed, flow: &Flow, copies: &Copies) -> Self {
        let (func, dfg) = (code.func, &code.func.dfg);
        let resolve = |name| copies.resolve(func, name);
        let mut uses = Self::default();
        uses.count.resize(dfg.num_values());
        uses.is_behind.resize(dfg.num_values());
        uses.live.resize(dfg.num_insts());
        let mut revived = Vec::new();
        let mut undecided = Vec::new();
        // Going backwards, nearly every use is seen before its definition.
        for &block in flow.order().iter().rev() {
            for inst in code.insts(block).rev() {
                let effect = code.effect(inst);
                if effect.is_removable()
                    && !code
                        .results(inst)
                        .iter()
                        .any(|&result| uses.is_used(result))
                {
                    undecided.push(inst);
                    code.results(inst)
                        .iter()
                        .for_each(|&result| uses.passed(result));
                    continue;
                }
                uses.live[inst] = true;
                match code.data(inst).exception_table() {
                    None => code
                        .names(inst)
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
                match code.definition(value) {
                    ValueDef::Result(inst, _)
                        if !core::mem::replace(&mut uses.live[inst], true) =>
                    {
                        code.names(inst)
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
