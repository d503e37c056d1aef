//! Tells a test that varies whatever has settled from one that only may, in the search for polls.
//!
//! `c ? *flag : spins` and `spins > 100 && *flag` have no degree, and yet a loop that tests either
//! can be waiting for `*flag` alone.

use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::wrapping;
use crate::analysis::motion::degrees::nodes::{Degrees, Input, NodeIndex, Subject};
use crate::analysis::view::View;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode};

impl Degrees {
    /// Whether something that settles can shut out a part of what makes a branch vary.
    pub fn is_masked(&mut self, view: &View, branch: Inst) -> bool {
        let mut pending = Vec::from([self.make_inst_node(view, branch)]);
        let (mut inputs, mut seen) = (Vec::new(), BTreeSet::new());
        while let Some(node) = pending.pop() {
            let subject = self.node(node).subject;
            // Either fails only where there is nothing more to find.
            if !matches!(subject, Subject::Inst(_, Effect::Read(_))) {
                _ = self.data_inputs(view, subject, &mut inputs);
            }
            _ = self.control_inputs(view, subject, &mut inputs);
            if view.work.spend(1 + inputs.len()).is_err() {
                return true;
            }
            for input in inputs.drain(..) {
                let source = self.make_source_node(view, input);
                match source.filter(|&source| !self.solve(view, source)) {
                    Some(source) if self.is_computed(source) && seen.insert(source) => {
                        pending.push(source)
                    }
                    None if !passes_change_on(view, subject) && self.can_mask(view, input) => {
                        return true;
                    }
                    _ => {}
                }
            }
        }
        false
    }

    /// Whether a node that varies does so only because its inputs do.
    fn is_computed(&self, node: NodeIndex) -> bool {
        match self.node(node).subject {
            Subject::Inst(_, Effect::Read(_)) => self.forwarded.contains(&node),
            Subject::Inst(_, effect) => !matches!(effect, Effect::Pinned | Effect::Barrier),
            _ => true,
        }
    }

    /// A number is what it was written to be, and a counted inner loop is taken to go round.
    fn can_mask(&self, view: &View, settled: Input) -> bool {
        match settled {
            Input::Propagates(value) | Input::DependsOn(value) => view.constant(value).is_none(),
            Input::ChosenBy(node) => !matches!(self.node(node).subject, Subject::Exit(_)),
        }
    }
}

/// Whether a node follows each of its inputs, whatever the others are.
fn passes_change_on(view: &View, subject: Subject) -> bool {
    use Opcode::*;
    matches!(subject, Subject::Inst(inst, _)
        if matches!(wrapping(*view.data(inst)).opcode(), Iadd | Isub | Bxor | Icmp | Fadd | Fsub | Fcmp))
}
