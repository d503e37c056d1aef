//! What the embedder lets the pass do.

use core::fmt;

/// One kind of edit that the pass can make. Each has its own switch in [`Options`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Transform {
    /// Move invariant instructions in front of the loop.
    Hoist,
    /// Copy the first iterations, so that what settles during them can leave the loop.
    Peel,
    /// Run a settled chunk once, at its first execution, and reuse its results.
    Guard,
    /// Make one loop for each outcome of an invariant branch.
    Unswitch,
    /// Turn a loop tested at the top into a guarded loop tested at the bottom.
    Rotate,
    /// Regroup sums and products so that their invariant operands combine outside the loop.
    Reassociate,
    /// Replace arithmetic on a counter with a running sum, and merge equal counters.
    StrengthReduce,
    /// Move the exit test to another induction variable, and remove the counter.
    ReplaceTest,
    /// Run several iterations of a counted loop between two exit tests.
    Unroll,
    /// Turn exit tests round, so that Cranelift lays the loop out in one piece.
    Layout,
    /// Keep a stack slot's field, or other memory at a known place, in a register.
    Promote,
    /// Send a cold call back to the front of its loop, so that the loop itself has no call.
    SlowPath,
    /// Send an edge that decides the next branch straight to that branch's target.
    Thread,
    /// Replace a small branch that only chooses a value with `select`.
    IfConvert,
    /// Run a loop without its checks, extensions and reloads, for as long as tests in front of it
    /// allow.
    Version,
    /// Reuse the results of an inner loop or a call, until a store lands on what it read.
    Watch,
    /// Replace a loop that only counts with a formula for its results.
    ClosedForm,
    /// Run several iterations at once, in the lanes of 128-bit vectors.
    Vectorize,
}

impl Transform {
    /// Every transform, in the order that the pass considers them.
    pub const ALL: &'static [Transform] = &[
        Self::Hoist,
        Self::Promote,
        Self::SlowPath,
        Self::ClosedForm,
        Self::Watch,
        Self::Peel,
        Self::Guard,
        Self::Unswitch,
        Self::Thread,
        Self::IfConvert,
        Self::Vectorize,
        Self::Version,
        Self::Rotate,
        Self::Reassociate,
        Self::StrengthReduce,
        Self::ReplaceTest,
        Self::Unroll,
        Self::Layout,
    ];

    /// The name used on the command line and in JSON, such as `strength-reduce`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hoist => "hoist",
            Self::Peel => "peel",
            Self::Guard => "guard",
            Self::Unswitch => "unswitch",
            Self::Rotate => "rotate",
            Self::Reassociate => "reassociate",
            Self::StrengthReduce => "strength-reduce",
            Self::ReplaceTest => "replace-test",
            Self::Unroll => "unroll",
            Self::Layout => "layout",
            Self::Promote => "promote",
            Self::SlowPath => "slow-path",
            Self::Thread => "thread",
            Self::IfConvert => "if-convert",
            Self::Version => "version",
            Self::Watch => "watch",
            Self::ClosedForm => "closed-form",
            Self::Vectorize => "vectorize",
        }
    }

    /// The transform with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|t| t.name() == name)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TransformSet(u32);

impl TransformSet {
    pub fn insert(&mut self, transform: Transform) {
        self.0 |= 1 << transform as u32;
    }

    fn remove(&mut self, transform: Transform) {
        self.0 &= !(1 << transform as u32);
    }

    pub fn contains(self, transform: Transform) -> bool {
        self.0 & (1 << transform as u32) != 0
    }
}

impl fmt::Display for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Settings of the pass. The defaults turn every transform on and let the cost model choose.
///
/// ```
/// use lqicm_clif::{Options, Transform};
///
/// let mut options = Options::default();
/// options.set_enabled(Transform::Unroll, false);
/// options.growth_percent = 10;
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Transform wherever it is legal and within the growth budget, whether it pays or not.
    /// This is for testing, and often makes code slower.
    pub force: bool,
    /// Instructions that any function may grow by, on top of
    /// [`growth_percent`](Self::growth_percent).
    pub growth_insts: u32,
    /// Growth allowed in proportion to the function's number of instructions.
    pub growth_percent: u32,
    /// Assume that an address computed from `stack_addr` is only used inside that slot. Without
    /// this, two slots are told apart only at constant offsets within their bounds.
    pub assume_slot_bounds: bool,
    /// Assume that a `notrap` load at a constant offset from the `vmctx` parameter is valid
    /// throughout the function, and not only where it stands. This is true in Wasmtime, whose
    /// memory bounds can then be hoisted without peeling. A `can_move` load through a pointer read
    /// that way must be valid throughout the function too.
    ///
    /// The offset is that of the load, plus at most one added literal. The output of the pass need
    /// not meet the assumption, since a checked index may have become a literal there.
    pub assume_vmctx_readable: bool,
    /// Leave every load and store as it is: none is moved, merged, copied or removed, other than a
    /// `readonly notrap can_move` load. This is for front ends that write volatile accesses as plain
    /// ones. Without it, only a load that its loop polls is left alone.
    pub keep_accesses: bool,
    /// Assume that nothing reads memory once a load or a store has faulted. Accesses that may trap
    /// can then be vectorised, although a vector faults before its earlier lanes are stored.
    pub assume_faults_are_final: bool,
    /// Give a reason for every refusal. Otherwise the report says nothing of the loops that a quick
    /// look rules out. This takes several times as long, and changes no decision.
    pub explain: bool,
    disabled: TransformSet,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            force: false,
            growth_insts: 2000,
            growth_percent: 25,
            assume_slot_bounds: true,
            assume_vmctx_readable: false,
            keep_accesses: false,
            assume_faults_are_final: false,
            explain: false,
            disabled: TransformSet::default(),
        }
    }
}

impl Options {
    /// Turns one transform on or off.
    pub fn set_enabled(&mut self, transform: Transform, enabled: bool) {
        if enabled {
            self.disabled.remove(transform);
        } else {
            self.disabled.insert(transform);
        }
    }

    /// Whether the pass may use this transform.
    pub fn is_enabled(&self, transform: Transform) -> bool {
        !self.disabled.contains(transform)
    }

    /// The most instructions that the pass may add to a function that has `insts` of them.
    pub fn growth_budget(&self, insts: usize) -> usize {
        let proportional = insts.saturating_mul(self.growth_percent as usize) / 100;
        proportional.saturating_add(self.growth_insts as usize)
    }
}
