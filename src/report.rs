//! What the pass did to a function, and why it left the rest.

use crate::degree::{Cause, Chunk};
use crate::options::Transform;
use alloc::vec::Vec;
use core::fmt;
use cranelift_codegen::ir::{Block, Value};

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
}

impl Remark {
    pub(crate) fn refusal(header: Block, transform: Transform, reason: Reason) -> Self {
        Self {
            header,
            transform,
            chunks: Vec::new(),
            outcome: Outcome::Refused(reason),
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
            Outcome::Applied { copies: 0 } => write!(f, ": done"),
            Outcome::Applied { copies: 1 } => write!(f, ": done with 1 copy"),
            Outcome::Applied { copies } => write!(f, ": done with {copies} copies"),
            Outcome::Refused(reason) => write!(f, ": not done, because {reason}"),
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
        /// unswitching, or the unroll factor.
        copies: u32,
    },
    /// The loop was left as it was.
    Refused(Reason),
}

/// Why a transform was not applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The chunk never settles.
    Varies(Cause),
    /// The transform is turned off in the [`Options`](crate::Options).
    Disabled,
    /// Cranelift's `enable_licm` setting is off.
    LicmDisabled,
    /// The chunk may trap or fault, and is not certain to run before the loop's first effect.
    WouldSpeculate,
    /// The chunk runs under a condition that varies.
    Conditional,
    /// The chunk settles after the iterations that were peeled.
    SettlesLate,
    /// Cranelift hoists or rematerialises the chunk anyway.
    LeftToCranelift,
    /// The saving is too small for the code it would take.
    Unprofitable,
    /// The chunk or the loop is marked cold.
    Cold,
    /// The loop is known to end after a few iterations.
    ShortLoop,
    /// The results would not fit in registers.
    RegisterPressure,
    /// The loop waits on a chain of dependent instructions, which this would not shorten.
    LatencyBound,
    /// The gain is modest, and the function is mostly other code that would be analysed again.
    CompileTime,
    /// The function's growth budget does not cover it.
    OverBudget,
    /// The number of iterations cannot be computed on entry to the loop.
    UnknownTripCount,
    /// The counted test is not at the bottom of the loop, or the counter is wider than 64 bits.
    LoopShape,
    /// A counter may wrap around, which would change the exit test.
    MayWrap,
    /// The function takes the address of an exception handler, which must stay unique.
    HandlerAddressTaken,
    /// The edit could lead Cranelift to an `i128` minimum or maximum, which it cannot compile.
    Unsupported,
    /// The nest is too deep to finish within the pass's limit on compile time.
    WorkLimit,
}

impl Reason {
    /// A fixed name for the kind of reason, such as `over-budget`, as used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Varies(Cause::Cycle(_)) => "cycle",
            Self::Varies(Cause::Effect(_)) => "effect",
            Self::Varies(Cause::Clobbered { .. }) => "clobbered",
            Self::Varies(Cause::Irreducible(_)) => "irreducible",
            Self::Disabled => "disabled",
            Self::LicmDisabled => "licm-disabled",
            Self::WouldSpeculate => "would-speculate",
            Self::Conditional => "conditional",
            Self::SettlesLate => "settles-late",
            Self::LeftToCranelift => "left-to-cranelift",
            Self::Unprofitable => "unprofitable",
            Self::Cold => "cold",
            Self::ShortLoop => "short-loop",
            Self::RegisterPressure => "register-pressure",
            Self::LatencyBound => "latency-bound",
            Self::CompileTime => "compile-time",
            Self::OverBudget => "over-budget",
            Self::UnknownTripCount => "unknown-trip-count",
            Self::LoopShape => "loop-shape",
            Self::MayWrap => "may-wrap",
            Self::HandlerAddressTaken => "handler-address-taken",
            Self::Unsupported => "unsupported",
            Self::WorkLimit => "work-limit",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Varies(cause) => return cause.fmt(f),
            Self::SettlesLate => "it settles after the iterations that could be peeled",
            Self::Disabled => "the transform is turned off",
            Self::LicmDisabled => "Cranelift's enable_licm setting is off",
            Self::WouldSpeculate => "it may trap and is not certain to run first",
            Self::Conditional => "it runs under a condition that varies",
            Self::LeftToCranelift => "Cranelift moves it anyway",
            Self::Unprofitable => "the saving is too small",
            Self::Cold => "the code is cold",
            Self::ShortLoop => "the loop ends after a few iterations",
            Self::RegisterPressure => "the results would not fit in registers",
            Self::LatencyBound => "the loop waits on a chain of dependent instructions",
            Self::CompileTime => {
                "the gain is too small for the compile time of so large a function"
            }
            Self::OverBudget => "it exceeds the growth budget",
            Self::UnknownTripCount => "the trip count is not known on entry",
            Self::LoopShape => "the loop does not end by testing a counter of up to 64 bits",
            Self::MayWrap => "a counter may wrap around",
            Self::HandlerAddressTaken => "the address of an exception handler is taken",
            Self::Unsupported => "Cranelift might then fail to compile a select of i128 values",
            Self::WorkLimit => "the nest is too deep for the limit on compile time",
        })
    }
}
