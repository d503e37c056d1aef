//! The sentences that all formats share. They quote an instruction as the user wrote it.

use super::Study;
use crate::check::counted;
use cranelift_codegen::ir::Inst;
use lqicm_clif::analysis::{InductionVariable, LoopSummary, TripCount};
use lqicm_clif::{Cause, Chunk, Outcome, Reason, Remark, RunTimeTest, Transform};
use std::collections::HashMap;

/// The most characters of an instruction that a sentence quotes.
const QUOTED_CHARS: usize = 80;

impl Study<'_> {
    /// A line of the input, without its comment, source location and indentation.
    pub fn code(&self, line: usize) -> String {
        let code = self.source.text().line(line).split(';').next();
        let mut words = code.unwrap_or_default().split_whitespace().peekable();
        words.next_if(|word| word.starts_with('@'));
        let mut chars = words
            .flat_map(|word| [" ", word])
            .skip(1)
            .flat_map(str::chars);
        let quoted: String = chars.by_ref().take(QUOTED_CHARS).collect();
        quoted + if chars.next().is_some() { "..." } else { "" }
    }

    pub fn chunk_name(&self, chunk: Chunk) -> String {
        match chunk {
            Chunk::Inst(inst) => self.code(self.line(inst)),
            _ => chunk.to_string(),
        }
    }

    fn quote(&self, inst: Inst) -> String {
        format!(
            "`{}` (line {})",
            self.code(self.line(inst)),
            self.line(inst)
        )
    }

    /// A test that is made at run time, and what it buys.
    pub fn test(&self, test: RunTimeTest) -> String {
        match test {
            RunTimeTest::Trips(trips) => {
                format!("at least {trips} iterations lie ahead, or else the original loop runs")
            }
            RunTimeTest::NoWrap(inst) => format!(
                "the operand of {} does not wrap, so its result steps evenly",
                self.quote(inst)
            ),
            RunTimeTest::InRange(inst) => {
                format!("{} goes one way, so it is left out", self.quote(inst))
            }
            RunTimeTest::Apart(access, store) => format!(
                "{} stays off {}, so their order is free",
                self.quote(store),
                self.quote(access)
            ),
            RunTimeTest::Unwritten(read, store) => format!(
                "{} misses what {} has read, so the result is reused",
                self.quote(store),
                self.quote(read)
            ),
            _ => test.to_string(),
        }
    }

    pub fn cause(&self, cause: Cause) -> String {
        let quote = |inst| self.quote(inst);
        match cause {
            Cause::Effect(inst) => format!("{} has an effect", quote(inst)),
            Cause::Clobbered { reader, writer, .. } => {
                format!("{} may write what {} reads", quote(writer), quote(reader))
            }
            Cause::Polled(read) => format!("{} is polled", quote(read)),
            _ => cause.to_string(),
        }
    }

    /// The decision with its tests and its advice, as one paragraph.
    pub fn in_full(&self, remark: &Remark) -> String {
        let tests = remark
            .tests
            .iter()
            .map(|&test| format!(". Tested: {}", self.test(test)));
        let advice = advice(remark).map(|advice| format!(". Help: {advice}"));
        [self.decision(remark)]
            .into_iter()
            .chain(tests)
            .chain(advice)
            .collect()
    }

    /// The decision, without the chunks that it is about.
    pub fn decision(&self, remark: &Remark) -> String {
        let transform = remark.transform;
        match remark.outcome {
            Outcome::Applied { copies, .. } => match (transform, copies as usize) {
                (Transform::Vectorize, group) => format!("vectorize, {group} iterations at a time"),
                (_, 0) => transform.to_string(),
                (Transform::Peel, copies) => format!("peel {}", counted(copies, "iteration")),
                (Transform::Unswitch, copies) => format!("unswitch into {} loops", copies + 1),
                (Transform::Unroll, factor) => format!("unroll by {factor}"),
                (_, 1) => format!("{transform}, with 1 copy of the body"),
                (_, copies) => format!("{transform}, with {copies} copies of the body"),
            },
            Outcome::Refused(Reason::Varies(cause)) => {
                format!("{transform}: {}", self.cause(cause))
            }
            Outcome::Refused(reason) => match remark.estimate {
                Some(estimate) => format!("{transform}: {reason} ({estimate})"),
                None => format!("{transform}: {reason}"),
            },
            _ => transform.to_string(),
        }
    }
}

/// What the front end could change, for a refusal.
pub fn advice(remark: &Remark) -> Option<&'static str> {
    match remark.outcome {
        Outcome::Refused(reason) => reason.advice(),
        _ => None,
    }
}

/// Such as `depth 1, 4 blocks, 2 exits`.
pub fn shape(summary: &LoopSummary) -> String {
    let blocks = counted(summary.blocks.len(), "block");
    let exits = counted(summary.exits.len(), "exit");
    match summary.latches.len() {
        1 => format!("depth {}, {blocks}, {exits}", summary.depth),
        latches => format!(
            "depth {}, {blocks}, {exits}, {latches} latches",
            summary.depth
        ),
    }
}

/// A sentence for the trip count and one for each induction variable.
pub fn counting(summary: &LoopSummary) -> Vec<String> {
    let unless = match summary.exits.len() {
        1 => "",
        _ => ", or fewer if it leaves early",
    };
    let trips = trip_count(summary).map(|trips| format!("back edges taken: {trips}{unless}"));
    let variables = summary.induction_variables.iter().map(induction_variable);
    trips.into_iter().chain(variables).collect()
}

pub fn trip_count(summary: &LoopSummary) -> Option<String> {
    match summary.trip_count.as_ref()? {
        TripCount::Constant(trips) => Some(trips.to_string()),
        TripCount::Formula(formula) => Some(formula.clone()),
        _ => None,
    }
}

fn induction_variable(variable: &InductionVariable) -> String {
    let InductionVariable { value, step, .. } = variable;
    let sentence = match variable.basic {
        true => format!("basic induction variable {value} steps by {step}"),
        false => format!(
            "derived induction variable {value} = {} steps by {step}",
            variable.formula
        ),
    };
    match variable.from_iteration {
        ..=1 => sentence,
        first => format!("{sentence}, from iteration {first} on"),
    }
}

/// Numbers causes in the order they are first met, so that each is spelt out once.
#[derive(Default)]
pub struct Causes {
    numbers: HashMap<Cause, usize>,
    pub in_order: Vec<Cause>,
}

impl Causes {
    pub fn number(&mut self, cause: Option<Cause>) -> Option<usize> {
        let number = self.numbers.entry(cause?).or_insert_with_key(|&cause| {
            self.in_order.push(cause);
            self.in_order.len() - 1
        });
        Some(*number)
    }
}
