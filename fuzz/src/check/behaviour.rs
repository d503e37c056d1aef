//! Compares a function with its optimised form on the interpreter.

use super::{Check, Failure};
use crate::instructions;
use crate::interpret::{Action, End, Event, Limits, Run, Trace, interpret};
use cranelift_codegen::ir::{Function, Opcode};
use lqicm_clif::Callees;

/// A function before and after the pass.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    /// The input of the pass.
    pub before: &'a Function,
    /// Its output.
    pub after: &'a Function,
    /// What the pass was told about calls.
    pub callees: &'a dyn Callees,
    /// The instructions that one side is given to catch up with the other.
    pub patience: u64,
}

impl Pair<'_> {
    /// Checks that the optimised function does on `args` what the original did in `before`.
    ///
    /// The two reach the same point after different numbers of steps. So whichever is behind when
    /// its `fuel` ends is run again, with patience, to where the other is.
    pub fn compare(&self, args: &[i64], before: &Run, fuel: u64) -> Result<(), Failure> {
        let after = self.run(self.after, args, before.trace, Limits::steps(fuel));
        let catch_up = |func, ahead: &Run| {
            let events = match ahead.end {
                End::Unfinished => ahead.events.len(),
                End::Undefined(_) | End::Unsupported(_) => ahead.events.len() + 1,
                End::Returned(_) | End::Trapped(..) => usize::MAX,
            };
            let limits = Limits {
                events,
                ..Limits::steps(self.patience)
            };
            self.run(func, args, before.trace, limits)
        };
        if is_behind(before, &after) {
            self.agree(&catch_up(self.before, &after), &after)
        } else if is_behind(&after, before) {
            self.agree(before, &catch_up(self.after, before))
        } else {
            self.agree(before, &after)
        }
    }

    /// Compares only how a run that ends does so, the buffers that it leaves and its number of
    /// atomics. That much holds after Cranelift's optimiser too, which deletes other accesses and
    /// moves the locations of traps.
    pub(super) fn compare_outcomes(&self, args: &[i64], before: &Run) -> Result<(), Failure> {
        if !matches!(before.end, End::Returned(_) | End::Trapped(..)) {
            return Ok(());
        }
        let limits = Limits::steps(self.patience);
        let after = self.run(self.after, args, Trace::Contents, limits);
        let same_end = match (&before.end, &after.end) {
            (_, End::Unsupported(_)) => return Ok(()),
            (End::Trapped(old, _), End::Trapped(new, _)) => old == new,
            (old, new) => old == new,
        };
        Check::Result.require(same_end, || became(before, &after))?;
        let [old, new] = [before, &after].map(atomics);
        Check::Effects.require(old == new, || format!("{old} atomics became {new}"))?;
        Check::Effects.require(before.buffers == after.buffers, || other_memory(before))
    }

    fn run(&self, func: &Function, args: &[i64], trace: Trace, limits: Limits) -> Run {
        interpret(
            func,
            args,
            self.callees,
            Limits { trace, ..limits },
            &mut (),
        )
    }

    fn agree(&self, before: &Run, after: &Run) -> Result<(), Failure> {
        let input_has = |opcode| {
            instructions(self.before).any(|inst| self.before.dfg.insts[inst].opcode() == opcode)
        };
        let check = match (&before.end, &after.end) {
            (End::Undefined(_) | End::Unsupported(_), _) => return Ok(()),
            // It may have been hoisted. One that the pass made up must not go unchecked.
            (_, &End::Unsupported(opcode)) if input_has(opcode) => return Ok(()),
            (_, End::Undefined(_) | End::Unsupported(_)) => Check::Undefined,
            (End::Unfinished, End::Unfinished) => {
                return same_events(&before.events, &after.events);
            }
            (old, new) if old == new => return same_effects(before, after),
            (End::Unfinished, _) | (_, End::Unfinished) => Check::Termination,
            (End::Returned(_), End::Returned(_)) => Check::Result,
            _ => Check::Trap,
        };
        Err(check.failure(became(before, after)))
    }
}

fn atomics(run: &Run) -> usize {
    let is_atomic = |event: &&Event| {
        matches!(
            event.action,
            Action::Barrier {
                opcode: Opcode::AtomicLoad | Opcode::AtomicStore,
                ..
            }
        )
    };
    run.events.iter().filter(is_atomic).count()
}

fn became(before: &Run, after: &Run) -> String {
    format!("{:x?} became {:x?}", before.end, after.end)
}

fn other_memory(before: &Run) -> String {
    format!("memory differs at the end, {:x?}", before.end)
}

fn is_behind(run: &Run, other: &Run) -> bool {
    run.end == End::Unfinished
        && (other.end != End::Unfinished || other.events.len() > run.events.len())
}

/// Of two runs that end, the stores count only by what they leave in memory.
fn same_effects(before: &Run, after: &Run) -> Result<(), Failure> {
    let [old, new] = [before, after].map(|run| {
        let counts = |event: &Event| {
            run.trace == Trace::Accesses || matches!(event.action, Action::Barrier { .. })
        };
        Vec::from_iter(run.events.iter().copied().filter(counts))
    });
    same_events(&old, &new)?;
    Check::Effects.require(before.memory == after.memory, || other_memory(before))
}

fn same_events(before: &[Event], after: &[Event]) -> Result<(), Failure> {
    let mut pairs = before.iter().zip(after).enumerate();
    if let Some((index, (old, new))) = pairs.find(|(_, (old, new))| old != new) {
        return Err(Check::Effects.failure(format!("event {index}: {old:x?} became {new:x?}")));
    }
    let (old, new) = (before.len(), after.len());
    Check::Effects.require(old == new, || format!("{old} events became {new}"))
}
