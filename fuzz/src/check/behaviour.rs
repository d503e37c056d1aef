//! Compares a function with its optimised form on the interpreter.

use super::{Check, Failure};
use crate::interpret::{End, Limits, Run, interpret};
use cranelift_codegen::ir::Function;
use lqicm_clif::Callees;

/// A function before and after the pass.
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
        let run = |func, limits| interpret(func, args, self.callees, limits, &mut ());
        let catch_up = |func, ahead: &Run| {
            let events = ahead.events.len() + usize::from(ahead.end != End::Unfinished);
            let steps = self.patience;
            run(func, Limits { steps, events })
        };
        let after = run(self.after, Limits::steps(fuel));
        if is_behind(before, &after) {
            agree(&catch_up(self.before, &after), &after)
        } else if is_behind(&after, before) {
            agree(before, &catch_up(self.after, before))
        } else {
            agree(before, &after)
        }
    }
}

fn is_behind(run: &Run, other: &Run) -> bool {
    run.end == End::Unfinished
        && (other.end != End::Unfinished || other.events.len() > run.events.len())
}

fn agree(before: &Run, after: &Run) -> Result<(), Failure> {
    let check = match (&before.end, &after.end) {
        (End::Undefined(_), _) => return Ok(()),
        (_, End::Undefined(_)) => Check::Undefined,
        (old, new) if old == new => return same_events(before, after),
        (End::Unfinished, _) | (_, End::Unfinished) => {
            same_prefix(before, after)?;
            Check::Termination
        }
        (End::Returned(_), End::Returned(_)) => Check::Result,
        _ => Check::Trap,
    };
    Err(check.failure(format!("{:x?} became {:x?}", before.end, after.end)))
}

fn same_events(before: &Run, after: &Run) -> Result<(), Failure> {
    same_prefix(before, after)?;
    let (old, new) = (before.events.len(), after.events.len());
    Check::Effects.require(old == new, || {
        format!("{old} events became {new}, ending in {:x?}", before.end)
    })
}

fn same_prefix(before: &Run, after: &Run) -> Result<(), Failure> {
    let mut pairs = before.events.iter().zip(&after.events).enumerate();
    match pairs.find(|(_, (old, new))| old != new) {
        Some((index, (old, new))) => {
            Err(Check::Effects.failure(format!("event {index}: {old:x?} became {new:x?}")))
        }
        None => Ok(()),
    }
}
