//! Follows values through memory, in the search for polls.
//!
//! `do { tmp = *flag } while (!tmp)` waits for `*flag` even if `tmp` is in a stack slot, and
//! `seen |= *flag` gets nowhere by itself although it is a cycle.

use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::degrees::nodes::{Degrees, Input, OpenNode, Reads, Subject, Visit};
use crate::analysis::view::View;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Opcode, Value};

impl Degrees {
    pub(super) fn may_be_forwarded(&self, view: &View, subject: Subject) -> bool {
        self.reads == Reads::MustBeWritten
            && view.census(self.lp).has_store
            && matches!(subject, Subject::Inst(read, Effect::Read(_)) if !view.is_readonly(read))
    }

    /// Appends what the loop stores where `read` reads, and the branches that decide whether it does.
    pub(super) fn stored_inputs(&mut self, view: &View, read: Inst, inputs: &mut Vec<Input>) {
        let lp = self.lp;
        for (store, stored) in self.updates(view, read) {
            self.forwarded.insert(self.inst_node(read));
            inputs.push(Input::DependsOn(stored));
            let step = view.nest.step_of(lp, view.block_of(store));
            if let Some(child) = view.nest.child_at(lp, step) {
                inputs.push(Input::ChosenBy(self.make_exit_node(view, child)));
            }
            if !view.runs_every_trip(lp, step) && view.work.spend(view.nest.steps(lp).len()).is_ok()
            {
                let body = self.body.take().unwrap_or_else(|| view.body(lp));
                for decider in body.deciders(|other| other.block == step) {
                    let decider = self.make_step_node(view, lp, body.steps()[decider].block);
                    inputs.push(Input::ChosenBy(decider));
                }
                self.body = Some(body);
            }
        }
    }

    /// The stores that move on what `read` reads, each with its value.
    fn updates(&mut self, view: &View, read: Inst) -> Vec<(Inst, Value)> {
        let lp = self.lp;
        let stores = self.writers.overwriters(view, view.slots(), lp, read);
        let update = |store: Inst| {
            let stored = view.operands(store).next()?;
            // Whenever the loop resets a flag, another thread may set it.
            let is_fixed = !view.is_defined_in(lp, stored) || view.constant(stored).is_some();
            (!is_fixed || !view.is_shared(store)).then_some((store, stored))
        };
        stores.into_iter().filter_map(update).collect()
    }

    /// Whether the loop moves on what a read reads, but can go round without doing so.
    pub fn may_leave_alone(&mut self, view: &View, read: Inst) -> bool {
        self.probe_inst(view, read);
        if !self.forwarded.contains(&self.inst_node(read)) {
            return false;
        }
        let updates = self.updates(view, read).into_iter();
        let mut closed: BTreeSet<Block> = updates.map(|(store, _)| view.block_of(store)).collect();
        let header = view.nest.header(self.lp);
        let mut pending = Vec::from_iter(closed.insert(header).then_some(header));
        while let Some(block) = pending.pop() {
            let edges = view.flow.outgoing(block);
            if view.work.spend(edges.len()).is_err() || edges.iter().any(|edge| edge.to == header) {
                return true;
            }
            let onward = edges.iter().map(|edge| edge.to);
            pending
                .extend(onward.filter(|&to| view.nest.contains(self.lp, to) && closed.insert(to)));
        }
        false
    }

    /// Whether a component only gathers, compares and passes on what it reads from outside itself.
    pub(super) fn is_idle(&self, view: &View, component: &[OpenNode]) -> bool {
        use Opcode::*;
        let is_outside = |value| {
            self.value_node(value)
                .is_none_or(|node| self.node(node).visit == Visit::Closed)
        };
        component
            .iter()
            .all(|member| match self.node(member.node).subject {
                Subject::Inst(read, Effect::Read(_)) => view.operands(read).all(is_outside),
                Subject::Inst(inst, _) => matches!(
                    view.opcode(inst),
                    Bor | Band
                        | Smin
                        | Smax
                        | Umin
                        | Umax
                        | Select
                        | Icmp
                        | Brif
                        | Uextend
                        | Sextend
                        | Ireduce
                ),
                Subject::Carried(_) | Subject::Merged(_) => true,
                Subject::Exit(_) => false,
            })
    }
}
