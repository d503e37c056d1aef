//! The ways in which a case can fail.

use std::fmt;

/// One thing that the fuzzer checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    /// The case itself passes the verifier. If not, the fault is not the pass's.
    Input,
    /// The pass neither panics nor returns an error.
    Crash,
    /// The output passes the verifier.
    Verifier,
    /// The output is within the growth budget.
    Budget,
    /// The report is true: no disabled transform ran, and "unchanged" means identical.
    Report,
    /// Each reason agrees with the analysis, the options and the other remarks.
    Reason,
    /// The output depends neither on what the optimiser has seen before, nor on `explain`.
    Determinism,
    /// The results are the same.
    Result,
    /// The calls are the same, in the same order, and memory is the same at each and at the end.
    Effects,
    /// The same trap ends both runs, or none does.
    Trap,
    /// Both runs end, or neither does.
    Termination,
    /// The output keeps every promise of its memory flags, where the input does.
    Undefined,
    /// A value of degree d stays the same from iteration d on.
    Degree,
    /// An induction variable moves by its step.
    Step,
    /// A loop goes round as often as its constant trip count says.
    TripCount,
    /// Each `can_move` load is valid as early as its address can be computed.
    CanMove,
    /// The output still does what the input does after Cranelift's own optimiser.
    Optimized,
    /// Each Spectre guard still tests the index of its address, and its access still uses it.
    Guard,
    /// An address that an extended index confines stays confined.
    Confinement,
    /// No sandboxed access leaves the heap when branches go the wrong way.
    Misprediction,
    /// Each back end that compiles the input compiles the output.
    Compile,
    /// The output's machine code does what the interpreted input does.
    Native,
}

/// A check that failed.
#[derive(Clone, Debug)]
pub struct Failure {
    /// Which one.
    pub check: Check,
    /// What was seen.
    pub detail: String,
}

impl Check {
    pub(super) fn failure(self, detail: impl ToString) -> Failure {
        Failure {
            check: self,
            detail: detail.to_string(),
        }
    }

    pub(super) fn require(self, ok: bool, detail: impl FnOnce() -> String) -> Result<(), Failure> {
        if ok {
            Ok(())
        } else {
            Err(self.failure(detail()))
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} check failed: {}", self.check, self.detail)
    }
}

impl std::error::Error for Failure {}
