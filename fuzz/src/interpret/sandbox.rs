//! How a case says that an access stays in the heap, whichever way its branches go.

use cranelift_codegen::ir::{Function, Inst, TrapCode};

/// What keeps an access in the heap, which is [`Buffer::Separate`](super::Buffer).
#[derive(Clone, Copy)]
pub(crate) enum Sandbox {
    /// A `select_spectre_guard` on a comparison with the heap's bound.
    Guarded,
    /// Only that its index has 32 bits, as in front of a guard region.
    Confined,
}

impl Sandbox {
    /// The trap code marks the access, because every copy keeps it.
    pub(crate) fn trap_code(self) -> TrapCode {
        TrapCode::unwrap_user(20 + self as u8)
    }

    pub(crate) fn of(func: &Function, inst: Inst) -> Option<Self> {
        let code = func.dfg.insts[inst].memflags_trap_code(&func.dfg)?;
        let mut all = [Self::Guarded, Self::Confined].into_iter();
        all.find(|sandbox| sandbox.trap_code() == code)
    }
}
