//! Follows values through memory, in the search for polls.
//!
//! `do { tmp = *flag } while (!tmp)` waits for `*flag` even if `tmp` is in a stack slot, and
//! `seen |= *flag` gets nowhere by itself although it is a cycle.

use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::area::is_private;
use crate::analysis::motion::degrees::nodes::{Degrees, Input, OpenNode, Reads, Subject, Visit};
use crate::analysis::view::View;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode};

impl Degrees {
    pub(super) fn may_be_forwarded(&self, view: &View, subject: Subject) -> bool {
        self.reads == Reads::MustBeWritten
            && view.census(self.lp).has_store
            && matches!(subject, Subject::Inst(read, Effect::Read(_)) if !view.is_readonly(read))
    }

    /// Appends what the loop stores where `read` reads, and the branches that decide whether it does.
    pub(super) fn stored_inputs(&mut self, view: &View, read: Inst, inputs: &mut Vec<Input>) {
        let lp = self.lp;
        for store in self.writers.overwriters(view, view.slots(), lp, read) {
            let Some(stored) = view.operands(store).next() else {
                continue;
            };
            // Whenever the loop resets a flag, another thread may set it.
            let is_fixed = !view.is_defined_in(lp, stored) || view.constant(stored).is_some();
            if is_fixed && !is_private(view, view.slots(), store) {
                continue;
            }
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
