//! Why the pass left something as it was.

use crate::degree::Cause;
use core::fmt;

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
    /// No longer given: no loop is refused for the size of its function.
    CompileTime,
    /// The function's growth budget does not cover it.
    OverBudget,
    /// The number of iterations cannot be computed on entry to the loop.
    UnknownTripCount,
    /// The loop can go round without passing its counted test last.
    LoopShape,
    /// A counter may wrap around, which would change the exit test.
    MayWrap,
    /// The function takes the address of an exception handler, which must stay unique.
    HandlerAddressTaken,
    /// The function has an instruction that Cranelift compiles only in some surroundings, or a gap
    /// in the numbers of its constants.
    Unsupported,
    /// The nest is too deep or too tangled for the pass's limit on compile time.
    WorkLimit,
    /// The code keeps an access in bounds while the processor speculates.
    Speculation,
    /// [`Options::keep_accesses`](crate::Options::keep_accesses) is on.
    AccessesKept,
    /// A call, an atomic or a fence takes so long that the loop's own overhead does not matter.
    SlowBody,
    /// The counter is wider than 64 bits.
    WideCounter,
    /// The function has so many kinds of memory flags that there may be no room for more.
    TooManyFlags,
    /// The same bytes are accessed at different widths, types or byte orders.
    MixedWidths,
    /// A call reads memory that the loop may write, and its body cannot be watched.
    NoBody,
    /// A store that may disturb a chunk is in an inner loop, where testing it would take too long.
    ManyStores,
    /// The loop has a branch or an exit that depends on its data.
    Branches,
    /// An access may trap, and a vector would do so before its earlier lanes are stored.
    MayFault,
    /// An access does not move on by one element in each iteration, or moves against the others.
    NotConsecutive,
    /// An iteration needs what a recent one computed or stored.
    Dependence,
    /// The target has no vector form of an instruction, or none that the pass uses.
    NoLanes,
    /// The chunk settles in the input, or the loop has a trip count there, but that no longer shows
    /// after another edit of the nest.
    Obscured,
    /// Any edit takes `can_move` from a load, and Cranelift may hoist this one further than the pass can.
    MovableLoad,
}

impl Reason {
    /// A fixed name for the kind of reason, such as `over-budget`, as used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Varies(Cause::Cycle(_)) => "cycle",
            Self::Varies(Cause::Effect(_)) => "effect",
            Self::Varies(Cause::Clobbered { .. }) => "clobbered",
            Self::Varies(Cause::Irreducible(_)) => "irreducible",
            Self::Varies(Cause::Polled(_)) => "polled",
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
            Self::Speculation => "speculation",
            Self::AccessesKept => "accesses-kept",
            Self::SlowBody => "slow-body",
            Self::WideCounter => "wide-counter",
            Self::TooManyFlags => "too-many-flags",
            Self::MixedWidths => "mixed-widths",
            Self::NoBody => "no-body",
            Self::ManyStores => "many-stores",
            Self::Branches => "branches",
            Self::MayFault => "may-fault",
            Self::NotConsecutive => "not-consecutive",
            Self::Dependence => "dependence",
            Self::NoLanes => "no-lanes",
            Self::Obscured => "obscured",
            Self::MovableLoad => "movable-load",
        }
    }

    /// What the front end or the embedder could change to remove the obstacle, if anything. The
    /// wording may change.
    pub fn advice(self) -> Option<&'static str> {
        Some(match self {
            Self::Varies(Cause::Clobbered { .. }) => {
                "give the two accesses different alias regions, mark the load `readonly`, or declare \
                 a callee read-only"
            }
            Self::Varies(Cause::Effect(_)) | Self::SlowBody => {
                "if that is a call, declare the callee pure or read-only, or mark its block `cold`"
            }
            Self::Varies(Cause::Irreducible(_)) => "give the cycle a single entry",
            Self::Varies(Cause::Polled(_)) => {
                "if nothing else writes there, mark the load `readonly notrap can_move`; if another \
                 thread does, use `atomic_load`"
            }
            Self::WouldSpeculate => {
                "mark a load `notrap can_move` if it is valid wherever its address is, or check a \
                 divisor in front of the loop"
            }
            Self::UnknownTripCount => {
                "step a counter by a constant towards a limit that the loop does not change"
            }
            Self::LoopShape => "send each `continue` to one block that steps and tests the counter",
            Self::MayWrap | Self::WideCounter => "count in 64 bits, by ones, and test with `<`",
            Self::Cold => "take the `cold` mark off code that runs often",
            Self::OverBudget => "raise `growth_insts` or `growth_percent`",
            Self::Disabled => "turn the transform on",
            Self::LicmDisabled => "set `enable_licm=true`",
            Self::AccessesKept => {
                "turn `keep_accesses` off for functions without volatile accesses"
            }
            Self::Unsupported => {
                "move that instruction to another function, and number constants from 0"
            }
            Self::HandlerAddressTaken => "move that instruction to another function",
            Self::MovableLoad => "compute the load's address in front of its loop",
            Self::TooManyFlags => "use fewer alias regions",
            Self::MixedWidths => "load and store each field whole, at one type",
            Self::NoBody => {
                "offer the callee's body, which must be small, and use no stack slot and no symbol that \
                 its caller does not"
            }
            Self::ManyStores => "put what is read and what is written in different alias regions",
            Self::MayFault => "mark the accesses `notrap`, or set `assume_faults_are_final`",
            _ => return None,
        })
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
            Self::LoopShape => "the test of the counter is not the last thing in every iteration",
            Self::MayWrap => "a counter may wrap around",
            Self::HandlerAddressTaken => "the address of an exception handler is taken",
            Self::Unsupported => "Cranelift might then fail to compile the function",
            Self::WorkLimit => "the nest is too deep or too tangled for the limit on compile time",
            Self::Speculation => "it keeps an access in bounds under speculation",
            Self::AccessesKept => "loads and stores are to be kept as they are",
            Self::SlowBody => "this takes far longer than the loop's own overhead",
            Self::NoBody => "the callee's reads cannot be watched",
            Self::ManyStores => "a store that may hit what it reads runs too often to be watched",
            Self::Branches => "this branch depends on the data",
            Self::MayFault => "an access may fault in the middle of a vector",
            Self::NotConsecutive => "the accesses are not to consecutive elements",
            Self::Dependence => "an iteration needs the result of a recent one",
            Self::NoLanes => "there is no vector form of this for the target",
            Self::Obscured => "an earlier edit of this nest hides what has settled",
            Self::MovableLoad => "an edit could keep Cranelift from hoisting this load",
            Self::WideCounter => "the counter is wider than 64 bits",
            Self::TooManyFlags => "the table of memory flags is nearly full",
            Self::MixedWidths => "the same bytes are also stored at another width or type",
        })
    }
}
