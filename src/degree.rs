//! The vocabulary shared by the analysis and the report: degrees, chunks and causes.

use core::fmt;
use cranelift_codegen::ir::{Block, Inst, Value};

/// The iteration of a loop, counting from 1, from which something stops changing.
///
/// Degrees are ordered, with [`Degree::NEVER`] above all others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Degree(u32);

impl Degree {
    /// Degree 1: the same in every iteration.
    pub const INVARIANT: Self = Self(1);
    /// Degree ∞: not known to settle.
    pub const NEVER: Self = Self(u32::MAX);

    /// The degree as a number, or `None` for ∞.
    pub fn finite(self) -> Option<u32> {
        self.settles().then_some(self.0)
    }

    pub(crate) fn settles(self) -> bool {
        self != Self::NEVER
    }

    /// The degree of something that takes on this one's value an iteration later.
    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Degree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.finite() {
            Some(degree) => degree.fmt(f),
            None => f.pad("∞"),
        }
    }
}

impl fmt::Debug for Degree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A piece of a loop body that has a degree and moves as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Chunk {
    /// One instruction.
    Inst(Inst),
    /// The branch that ends this block, with all that runs before its arms meet again.
    Region(Block),
    /// The inner loop with this header.
    Loop(Block),
}

impl fmt::Display for Chunk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inst(inst) => write!(f, "{inst}"),
            Self::Region(block) => write!(f, "the branch in {block}"),
            Self::Loop(header) => write!(f, "inner loop {header}"),
        }
    }
}

/// What keeps a value or a chunk from ever settling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// This parameter of the loop's header is computed from its own earlier value.
    Cycle(Value),
    /// This instruction has an effect, so it has to run every time.
    Effect(Inst),
    /// Something in the loop may write the memory that an instruction reads.
    #[non_exhaustive]
    Clobbered {
        /// The load or read-only call.
        reader: Inst,
        /// The store, call, atomic or fence.
        writer: Inst,
    },
    /// This block is on a cycle with several entries.
    Irreducible(Block),
    /// A loop waits for what this load or read-only call reads to change.
    Polled(Inst),
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cycle(param) => write!(f, "{param} depends on its own earlier value"),
            Self::Effect(inst) => write!(f, "{inst} has an effect"),
            Self::Clobbered { reader, writer } => {
                write!(f, "{writer} may write what {reader} reads")
            }
            Self::Irreducible(block) => write!(f, "{block} is on a cycle with several entries"),
            Self::Polled(read) => write!(f, "{read} is polled"),
        }
    }
}
