//! What the pass did to a function, and why it left the rest.

use crate::degree::Chunk;
use crate::options::Transform;
use crate::reason::Reason;
use alloc::vec::Vec;
use core::fmt;
use cranelift_codegen::ir::{Block, Inst, Value};

/// The result of running the pass on one function.
///
/// Blocks, instructions and values are named as they were in the input.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub(crate) loops: usize,
    pub(crate) remarks: Vec<Remark>,
    /// Pairs of a new value and the input's value that it stands for, sorted.
    pub(crate) origins: Vec<(Value, Value)>,
}

impl Report {
    /// Whether the function was edited. If not, it is exactly as it was.
    pub fn changed(&self) -> bool {
        self.remarks.iter().any(Remark::is_applied)
    }

    /// The number of natural loops in the input.
    pub fn loops(&self) -> usize {
        self.loops
    }

    /// Every decision, in the order it was taken.
    pub fn remarks(&self) -> &[Remark] {
        &self.remarks
    }

    /// How many times a transform was applied.
    pub fn applied(&self, transform: Transform) -> usize {
        let applied = self.remarks.iter().filter(|remark| remark.is_applied());
        applied
            .filter(|remark| remark.transform == transform)
            .count()
    }

    /// The input's value that a value of the output is a copy of, if it is a copy.
    pub fn origin(&self, value: Value) -> Option<Value> {
        let index = self.origins.binary_search_by_key(&value, |&(copy, _)| copy);
        index.ok().map(|index| self.origins[index].1)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.remarks
            .iter()
            .try_for_each(|remark| writeln!(f, "{remark}"))
    }
}

/// One decision about one loop. Its `Display` form is a line for people, and its wording may
/// change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// The header of the loop. Copies of a loop go by the header of their original.
    pub header: Block,
    /// The transform that was considered.
    pub transform: Transform,
    /// The chunks that left the loop, or that would have. Empty if the decision is about the loop
    /// as a whole.
    pub chunks: Vec<Chunk>,
    /// What was decided.
    pub outcome: Outcome,
    /// The cost model's figures, if it was asked.
    pub estimate: Option<Estimate>,
    /// What an edit tests at run time, because it could not be proved.
    pub tests: Vec<RunTimeTest>,
}

impl Remark {
    pub(crate) fn refusal(header: Block, transform: Transform, reason: Reason) -> Self {
        Self {
            header,
            transform,
            chunks: Vec::new(),
            outcome: Outcome::Refused(reason),
            estimate: None,
            tests: Vec::new(),
        }
    }

    /// Whether the transform was applied.
    pub fn is_applied(&self) -> bool {
        matches!(self.outcome, Outcome::Applied { .. })
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMED: usize = 4;
        write!(f, "{}: {}", self.header, self.transform)?;
        for (i, chunk) in self.chunks.iter().take(NAMED).enumerate() {
            write!(f, "{}{chunk}", if i == 0 { " " } else { ", " })?;
        }
        if self.chunks.len() > NAMED {
            write!(f, " and {} more", self.chunks.len() - NAMED)?;
        }
        match self.outcome {
            Outcome::Applied { .. } if !self.tests.is_empty() => {
                f.write_str(": done")?;
                let mut tests = self
                    .tests
                    .iter()
                    .zip([" while"].into_iter().chain(core::iter::repeat(",")));
                tests.try_for_each(|(test, joint)| write!(f, "{joint} {test}"))
            }
            Outcome::Applied { copies: 0 } => write!(f, ": done"),
            Outcome::Applied { copies: 1 } => write!(f, ": done with 1 copy"),
            Outcome::Applied { copies } => write!(f, ": done with {copies} copies"),
            Outcome::Refused(reason) => {
                write!(f, ": not done, because {reason}")?;
                self.estimate
                    .map_or(Ok(()), |estimate| write!(f, " ({estimate})"))
            }
        }
    }
}

/// A test that decides how long a faster loop runs in place of the original.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunTimeTest {
    /// At least this many iterations lie ahead, so that the other tests are worth making.
    Trips(u32),
    /// The operand of this extension does not wrap, so its result steps evenly.
    NoWrap(Inst),
    /// This exit test, check or `select` goes the same way in every iteration, so it can go.
    InRange(Inst),
    /// The store, which comes second, stays off the other access, so their order does not matter.
    Apart(Inst, Inst),
    /// The store, which comes second, has not landed on what the read has read, so its result holds.
    Unwritten(Inst, Inst),
}

impl RunTimeTest {
    /// A fixed name for the kind of test, such as `no-wrap`, as used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Trips(_) => "trips",
            Self::NoWrap(_) => "no-wrap",
            Self::InRange(_) => "in-range",
            Self::Apart(..) => "apart",
            Self::Unwritten(..) => "unwritten",
        }
    }
}

impl fmt::Display for RunTimeTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Trips(trips) => write!(f, "there are at least {trips} iterations"),
            Self::NoWrap(inst) => write!(f, "the operand of {inst} does not wrap"),
            Self::InRange(inst) => write!(f, "{inst} passes"),
            Self::Apart(access, store) => write!(f, "{store} stays off {access}"),
            Self::Unwritten(read, store) => write!(f, "{store} misses what {read} has read"),
        }
    }
}

/// What the cost model expects of one edit. The figures are for comparing, and will change from
/// release to release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Estimate {
    /// In hundredths of a cycle.
    cycles: [u32; 3],
    growth: usize,
}

impl Estimate {
    pub(crate) fn new(before: f32, after: f32, setup: f32, growth: usize) -> Self {
        let cycles = [before, after, setup].map(|cycles| (cycles * 100.0 + 0.5) as u32);
        Self { cycles, growth }
    }

    /// The cycles of one iteration without the edit, or with a cheaper one that would be made
    /// instead.
    pub fn cycles_before(&self) -> f64 {
        f64::from(self.cycles[0]) / 100.0
    }

    /// The cycles of one iteration with it.
    pub fn cycles_after(&self) -> f64 {
        f64::from(self.cycles[1]) / 100.0
    }

    /// The cycles that it adds to each entry to the loop.
    pub fn cycles_on_entry(&self) -> f64 {
        f64::from(self.cycles[2]) / 100.0
    }

    /// The most instructions that it adds.
    pub fn growth(&self) -> usize {
        self.growth
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:.2} to {:.2} cycles an iteration",
            self.cycles_before(),
            self.cycles_after()
        )?;
        if self.cycles_on_entry() > 0.0 {
            write!(f, ", {:.2} more on entry", self.cycles_on_entry())?;
        }
        match self.growth {
            0 | 1 => Ok(()),
            growth => write!(f, ", up to {growth} new instructions"),
        }
    }
}

/// Whether a transform was applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The function was edited.
    #[non_exhaustive]
    Applied {
        /// Copies of the loop body that were added: iterations peeled, extra loops made by
        /// unswitching, the unroll factor, or the iterations that one pass of a vector loop runs.
        copies: u32,
    },
    /// The loop was left as it was.
    Refused(Reason),
}
