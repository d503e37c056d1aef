//! Tells a test that varies whatever has settled from one that only may, in the search for polls.
//!
//! `c ? *flag : spins` and `spins > 100 && *flag` have no degree, and nor has a `tail` that steps
//! only while it is behind `*head`. Yet a loop that tests any of them can be waiting for that read.
//! So can one that answers in the word that it polls, as in `if (*p & ASKED) *p ^= ASKED`.

use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::wrapping;
use crate::analysis::motion::degrees::nodes::{Degrees, Input, NodeIndex, Subject};
use crate::analysis::view::View;
use crate::degree::Degree;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::iter::successors;
use cranelift_codegen::ir::{Inst, Opcode, Value};
use smallvec::{SmallVec, smallvec};

/// How a node that varies comes to matter to the test.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Path {
    /// The test is computed from it. A settled read here is a bound, unless it can mask.
    Direct,
    /// It is the next value of something that recurs, to which a settled read is only a step.
    Stepping,
    /// It decides how something moves on, and so any settled read here can bring that to a halt.
    Feedback,
    /// It goes into the address of this read, where a settled read is a base or a size.
    Address(Inst),
}

/// What the search has come across.
#[derive(Default)]
struct Findings {
    is_masked: bool,
    /// Settled inputs that hold the test back if another thread decides them.
    brakes: Vec<Input>,
    reads: Vec<Inst>,
    /// The reads of what the loop itself stores, where they decide how something moves on.
    deciding_cells: Vec<Inst>,
}

impl Degrees {
    /// `None` if a branch that varies does so whatever has settled. Otherwise the reads that are
    /// known to be able to hold it back, of which there may be none.
    pub fn masks(&mut self, view: &View, branch: Inst) -> Option<Vec<Inst>> {
        let mut pending: SmallVec<[_; 8]> =
            smallvec![(self.make_inst_node(view, branch), Path::Direct)];
        let (mut inputs, mut seen, mut found) = (Vec::new(), BTreeSet::new(), Findings::default());
        while let Some((node, path)) = pending.pop() {
            let subject = self.node(node).subject;
            // Either fails only where there is nothing more to find.
            match subject {
                Subject::Inst(read, _) if self.forwarded.contains(&node) => {
                    found
                        .deciding_cells
                        .extend((path == Path::Feedback).then_some(read));
                }
                _ => _ = self.data_inputs(view, subject, &mut inputs),
            }
            _ = self.control_inputs(view, subject, &mut inputs);
            if view.work.spend(1 + inputs.len()).is_err() {
                return Some(Vec::new());
            }
            for input in inputs.drain(..) {
                let source = self.make_source_node(view, input);
                let varying = source.filter(|&source| !self.solve(view, source));
                let path = match path {
                    Path::Stepping if !adds_step(view, subject, input, varying.is_some()) => {
                        Path::Feedback
                    }
                    Path::Address(_) if chooses(view, subject, input) && varying.is_some() => {
                        Path::Feedback
                    }
                    _ => path,
                };
                let Some(source) = varying else {
                    let is_late = source
                        .is_some_and(|source| self.node(source).verdict.degree > Degree::INVARIANT);
                    found.note_settled(view, subject, input, path, is_late);
                    continue;
                };
                let onward = self.path_behind(view, source, path);
                pending.extend(
                    onward
                        .map(|path| (source, path))
                        .filter(|&step| seen.insert(step)),
                );
            }
        }
        let mut reads = self.reads_behind(view, found.brakes, false);
        reads.append(&mut found.reads);
        let is_polled = |&read: &Inst| !view.is_readonly(read) && view.is_shared(read);
        reads.retain(is_polled);
        let mut cells = found.deciding_cells.into_iter().filter(is_polled);
        reads.extend(cells.find(|&read| self.may_leave_alone(view, read)));
        (found.is_masked || !reads.is_empty()).then_some(reads)
    }

    /// The path to the inputs of a node that varies, unless it does so by itself.
    fn path_behind(&mut self, view: &View, node: NodeIndex, path: Path) -> Option<Path> {
        let recurring = match path {
            Path::Direct | Path::Address(_) => Path::Stepping,
            _ => path,
        };
        match self.node(node).subject {
            Subject::Carried(param) => (!self.always_steps(view, param)).then_some(recurring),
            Subject::Inst(_, Effect::Read(_)) if self.forwarded.contains(&node) => Some(recurring),
            Subject::Inst(read, Effect::Read(_)) => Some(Path::Address(read)),
            Subject::Inst(_, Effect::Pinned | Effect::Barrier) => None,
            _ => Some(path),
        }
    }

    /// Whether every iteration adds something settled to a header parameter.
    fn always_steps(&mut self, view: &View, param: Value) -> bool {
        let position = view.definition(param).num();
        view.nest.back_edges(view.flow, self.lp).all(|edge| {
            view.work.charge(1);
            let next = view
                .argument(edge, position)
                .and_then(|next| view.producer(next));
            next.is_some_and(|next| {
                let addends = match wrapping(*view.data(next)).opcode() {
                    Opcode::Iadd => 2,
                    Opcode::Isub => 1,
                    _ => 0,
                };
                view.operands(next)
                    .take(addends)
                    .any(|operand| operand == param)
                    && view.operands(next).any(|step| self.probe_value(view, step))
            })
        })
    }
}

impl Findings {
    /// `is_late` says that the input settles only after the first iteration.
    fn note_settled(
        &mut self,
        view: &View,
        user: Subject,
        input: Input,
        path: Path,
        is_late: bool,
    ) {
        // A number is what it was written to be.
        if matches!(input, Input::Propagates(value) | Input::DependsOn(value) if view.constant(value).is_some())
        {
            return;
        }
        let can_mask = !passes_change_on(view, user);
        match path {
            Path::Direct | Path::Stepping => self.is_masked |= can_mask,
            Path::Feedback => {
                self.is_masked |= can_mask;
                self.brakes.push(input);
            }
            Path::Address(read) => {
                let can_stop = chooses(view, user, input) || clamps(view, user);
                self.brakes.extend(can_stop.then_some(input));
                // Peeling may make a constant of it, from which Cranelift folds a fixed address.
                self.reads.extend((can_mask && is_late).then_some(read));
            }
        }
    }
}

/// Whether a node only passes an input on or adds to it, and does not cancel what varies.
fn adds_step(view: &View, user: Subject, input: Input, varies: bool) -> bool {
    use Opcode::*;
    match (user, input) {
        (Subject::Inst(inst, effect), Input::DependsOn(value)) => {
            match wrapping(*view.data(inst)).opcode() {
                Isub | Fsub => varies == (view.operands(inst).next() == Some(value)),
                opcode => matches!(opcode, Iadd | Bxor | Fadd) || matches!(effect, Effect::Read(_)),
            }
        }
        _ => matches!(input, Input::Propagates(_)),
    }
}

/// Whether an input picks one of a node's other inputs.
fn chooses(view: &View, user: Subject, input: Input) -> bool {
    match (user, input) {
        (Subject::Inst(inst, _), Input::DependsOn(_)) => view.opcode(inst) == Opcode::Select,
        _ => matches!(input, Input::ChosenBy(_)),
    }
}

/// Whether a settled input can fix a node's result, as it does in `min(i, *head)`.
fn clamps(view: &View, user: Subject) -> bool {
    use Opcode::*;
    matches!(user, Subject::Inst(inst, _)
        if matches!(view.opcode(inst), Umin | Umax | Smin | Smax | Bitselect | SelectSpectreGuard))
}

/// Whether a node follows each of its inputs, whatever the others are.
fn passes_change_on(view: &View, subject: Subject) -> bool {
    use Opcode::*;
    let Subject::Inst(inst, _) = subject else {
        return false;
    };
    // To compare or add truth values is to combine them as `and` and `or` do.
    matches!(
        wrapping(*view.data(inst)).opcode(),
        Icmp | Iadd | Isub | Bxor | Fadd | Fsub | Fcmp
    ) && !view.operands(inst).any(|side| is_truth_value(view, side))
}

fn is_truth_value(view: &View, value: Value) -> bool {
    let widened = |&inst: &Inst| match view.opcode(inst) {
        Opcode::Uextend | Opcode::Sextend | Opcode::Bmask => {
            view.producer(view.operands(inst).next()?)
        }
        _ => None,
    };
    // An i8 has four wider types.
    successors(view.producer(value), widened)
        .take(5)
        .any(|inst| matches!(view.opcode(inst), Opcode::Icmp | Opcode::Fcmp))
}
