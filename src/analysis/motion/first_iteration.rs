//! Follows a loop's first iteration, to tell what may run in front of the loop instead.

use crate::analysis::control::body::{Body, Step};
use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::{Effect, ReadSafety};
use crate::analysis::memory::access::reads_vmctx;
use crate::analysis::values::code::Code;
use cranelift_codegen::ir::Inst;

/// What may have happened on the way to an instruction.
#[derive(Clone, Copy, Default)]
pub(crate) struct Past {
    /// A branch may have gone round it, or the iteration may have left, trapped or hung.
    pub may_have_missed: bool,
    /// Something that can be seen.
    pub may_have_acted: bool,
    pub may_have_read: bool,
}

impl Past {
    /// Whether an instruction with these operands could run in front of the loop.
    pub fn allows(self, code: &Code, inst: Inst) -> bool {
        match code.effect(inst) {
            Effect::Pure | Effect::Read(ReadSafety::Anywhere) => true,
            // Memory may change until it runs, and Cranelift merges later ones with it.
            Effect::Read(ReadSafety::InPlace) if code.is_readonly(inst) => !self.may_have_missed,
            // It may rely on an earlier check.
            Effect::Read(ReadSafety::InPlace) => !self.may_have_missed || reads_vmctx(code, inst),
            Effect::Store if self.may_have_read => false,
            _ => !self.may_have_missed && !self.may_have_acted,
        }
    }
}

/// Visits the instructions of the loop's own blocks in order, from one of its steps on. `visit`
/// says whether an instruction will run in front of the loop, or a branch is known not to exit.
pub(crate) fn walk(
    code: &Code,
    lp: Loop,
    body: &Body,
    first_step: usize,
    mut visit: impl FnMut(Inst, &Step, Past) -> bool,
) {
    let (mut past, mut furthest_target) = (Past::default(), 0);
    for (index, step) in body.steps().iter().enumerate().skip(first_step) {
        past.may_have_missed |=
            step.child.is_some() || code.nest.is_tangled(code.flow, lp, step.block);
        let may_be_skipped = furthest_target > index;
        for inst in code.insts(step.block).filter(|_| step.child.is_none()) {
            let may_have_missed = past.may_have_missed || may_be_skipped;
            if visit(
                inst,
                step,
                Past {
                    may_have_missed,
                    ..past
                },
            ) {
                continue;
            }
            let effect = code.effect(inst);
            past.may_have_acted |= matches!(effect, Effect::Store | Effect::Barrier);
            past.may_have_read |= matches!(effect, Effect::Read(_) | Effect::Pinned);
            past.may_have_missed |= code.may_stop(inst) || (effect == Effect::Branch && step.exits);
        }
        furthest_target = step.next.iter().copied().fold(furthest_target, usize::max);
    }
}
