//! What the rest of the pass asks about degrees.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::degrees::nodes::{Degrees, Input, Reads, Subject, Verdict};
use crate::analysis::view::View;
use crate::degree::Cause;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Value};

impl Degrees {
    /// Solves the whole loop, after which the `of_` methods can be asked.
    pub fn compute(&mut self, view: &View, lp: Loop, reads: Reads) {
        self.start(view, lp, reads, false);
        for inner in view.nest.inner_loops(lp) {
            self.probe_exit(view, inner);
        }
        for &block in view.nest.blocks(lp) {
            for (_, param) in view.params(block) {
                self.probe_value(view, param);
            }
            for inst in view.insts(block) {
                self.probe_inst(view, inst);
            }
        }
    }

    /// Prepares for the `probe_` methods, which solve no more than they need to.
    pub fn start_probing(&mut self, view: &View, lp: Loop, reads: Reads) {
        self.start(view, lp, reads, true);
    }

    /// Whether a resolved value settles.
    pub fn probe_value(&mut self, view: &View, value: Value) -> bool {
        self.make_value_node(view, value)
            .is_none_or(|node| self.solve(view, node))
    }

    /// Whether an instruction of the loop settles.
    pub fn probe_inst(&mut self, view: &View, inst: Inst) -> bool {
        let node = self.make_inst_node(view, inst);
        self.solve(view, node)
    }

    /// Whether it settles when and where an inner loop exits.
    pub fn probe_exit(&mut self, view: &View, inner: Loop) -> bool {
        let node = self.make_exit_node(view, inner);
        self.solve(view, node)
    }

    /// Whether it settles where control goes after a step.
    pub fn probe_decision(&mut self, view: &View, step: Block) -> bool {
        let node = self.make_step_node(view, self.lp, step);
        self.solve(view, node)
    }

    /// The reads whose results decide where control goes after some steps.
    pub fn deciding_reads(&mut self, view: &View, steps: impl Iterator<Item = Block>) -> Vec<Inst> {
        let choosers = steps.map(|step| Input::ChosenBy(self.make_step_node(view, self.lp, step)));
        let inputs = choosers.collect();
        self.reads_behind(view, inputs, false)
    }

    /// The reads among some instructions, and all those that their results depend on.
    pub fn reads_of(&mut self, view: &View, insts: &BTreeSet<Inst>) -> Vec<Inst> {
        let mut inputs: Vec<Input> = insts
            .iter()
            .map(|&inst| Input::ChosenBy(self.make_inst_node(view, inst)))
            .collect();
        // An inner loop's results need not be read inside it.
        let blocks: BTreeSet<Block> = insts
            .iter()
            .map(|&inst| view.block_of(inst))
            .filter(|&block| view.nest.innermost(block) != Some(self.lp))
            .collect();
        let params = blocks
            .into_iter()
            .flat_map(|block| view.params(block))
            .filter(|&(_, param)| view.uses().is_used(param));
        inputs.extend(params.map(|(_, param)| Input::DependsOn(param)));
        self.reads_behind(view, inputs, true)
    }

    /// Whether an instruction's operands settle.
    pub fn probe_operands(&mut self, view: &View, inst: Inst) -> bool {
        view.operands(inst)
            .all(|operand| self.probe_value(view, operand))
    }

    /// Whether a store's address settles, and nothing but stores to that address may write there.
    pub fn probe_cell(&mut self, view: &View, store: Inst) -> bool {
        let Some(address) = view.operands(store).nth(1) else {
            return false;
        };
        let offset = |inst: Inst| view.data(inst).load_store_offset();
        let is_twin = |other: Inst| {
            offset(other) == offset(store)
                && view
                    .operands(other)
                    .skip(1)
                    .all(|other| view.same_expression(other, address))
        };
        self.probe_value(view, address)
            && self
                .writers
                .spoiler(view, view.slots(), self.lp, store, is_twin)
                .is_none()
    }

    pub(super) fn reads_behind(
        &mut self,
        view: &View,
        mut inputs: Vec<Input>,
        follows_addresses: bool,
    ) -> Vec<Inst> {
        let (mut seen, mut reads) = (BTreeSet::new(), Vec::new());
        while let Some(input) = inputs.pop().filter(|_| view.work.spend(1).is_ok()) {
            let Some(node) = self
                .make_source_node(view, input)
                .filter(|&node| seen.insert(node))
            else {
                continue;
            };
            let subject = self.node(node).subject;
            if let Subject::Inst(read, Effect::Read(_)) = subject {
                reads.push(read);
                if !follows_addresses {
                    _ = self.control_inputs(view, subject, &mut inputs);
                    continue;
                }
            }
            // Either fails only where there is nothing more to find.
            _ = self.data_inputs(view, subject, &mut inputs);
            _ = self.control_inputs(view, subject, &mut inputs);
        }
        reads
    }

    /// The verdict on a resolved value.
    pub fn of_value(&self, value: Value) -> Verdict {
        self.value_node(value)
            .map_or(Verdict::INVARIANT, |node| self.node(node).verdict)
    }

    /// The verdict on an instruction of the loop. For a branch, only its condition counts.
    pub fn of_inst(&self, inst: Inst) -> Verdict {
        self.node(self.inst_node(inst)).verdict
    }

    /// The verdict on where control goes after a step, given that it stays in the loop.
    pub fn of_decision(&self, view: &View, step: Block) -> Verdict {
        match view.nest.child_at(self.lp, step) {
            Some(child) => self.node(self.exit_node(view, child)).verdict,
            None => self.of_inst(view.terminator(step)),
        }
    }

    /// The first read found that only a write keeps from settling.
    pub fn first_clobbered(&self) -> Option<Cause> {
        self.first_clobbered
    }

    /// The next value on the chain from a resolved value to its cause.
    pub fn varies_with(&self, view: &View, value: Value) -> Option<Value> {
        let first = self.node(self.value_node(value)?).blame;
        let mut chain = core::iter::successors(first, |&node| self.node(node).blame);
        chain.find_map(|node| match self.node(node).subject {
            Subject::Carried(value) | Subject::Merged(value) => Some(value),
            Subject::Inst(inst, _) => view.results(inst).first().copied(),
            Subject::Exit(_) => None,
        })
    }
}
