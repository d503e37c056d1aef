//! The limit on compile time, which holds for any input.
//!
//! Whatever may take more than time linear in its nest counts its steps here. Once they run out, an
//! analysis stops early, and its caller throws away all that was decided from it.

use core::cell::Cell;
use cranelift_codegen::ir::Function;

/// The steps that remain.
pub(crate) struct Work(Cell<usize>);

/// No steps remain.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutOfWork;

impl Work {
    const FIXED: usize = 100_000;
    const PER_INST: usize = 64;

    /// The allowance for a function. Parameters and the entries of tables count as instructions.
    pub fn for_function(func: &Function) -> Self {
        let dfg = &func.dfg;
        let entries: usize = dfg
            .jump_tables
            .values()
            .map(|table| table.as_slice().len())
            .sum();
        let size = dfg.num_insts().max(dfg.num_values()) + entries;
        Self(Cell::new(
            Self::FIXED.saturating_add(Self::PER_INST.saturating_mul(size)),
        ))
    }

    pub fn unlimited() -> Self {
        Self(Cell::new(usize::MAX))
    }

    /// Adds the allowance of one more piece of code, so that one nest cannot starve the next.
    pub fn grant(&self, insts: usize) {
        self.0
            .set(self.left().saturating_add(Self::PER_INST * insts));
    }

    pub fn left(&self) -> usize {
        self.0.get()
    }

    /// Takes back the steps counted since [`left`](Self::left) gave this number.
    pub fn restore(&self, left: usize) {
        self.0.set(left);
    }

    /// Runs a job on the steps in `account`, in place of these.
    pub fn on_account<T>(&self, account: &mut usize, job: impl FnOnce() -> T) -> T {
        let own = self.0.replace(*account);
        let result = job();
        *account = self.0.replace(own);
        result
    }

    /// Counts steps that cannot be stopped.
    pub fn charge(&self, steps: usize) {
        self.0.set(self.left().saturating_sub(steps));
    }

    pub fn spend(&self, steps: usize) -> Result<(), OutOfWork> {
        self.charge(steps);
        self.check()
    }

    pub fn check(&self) -> Result<(), OutOfWork> {
        if self.left() == 0 {
            Err(OutOfWork)
        } else {
            Ok(())
        }
    }
}
