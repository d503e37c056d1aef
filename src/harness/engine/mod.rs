//! Makes calls, each set in a child process, so that no trap or endless loop reaches the caller.

mod emulator;
mod interpreter;
mod jit;
mod libcalls;
mod program;
mod slots;

pub use emulator::Emulator;
pub use jit::{Entry, Jit};
pub use program::Program;
pub(super) use {jit::LINE_BYTES, slots::Slots};

use super::call::{Call, Outcome};
use anyhow::Result;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use std::prelude::rust_2024::*;
use std::time::Duration;
use target_lexicon::{Architecture, Triple};

/// A way to execute CLIF.
pub enum Engine {
    Interpreter,
    /// cranelift-jit, on this machine.
    Native,
    /// An object file, linked and run under qemu-user.
    Emulated(Emulator),
}

impl Engine {
    /// The engine that runs machine code for an architecture.
    pub fn for_architecture(architecture: Architecture) -> Result<Self> {
        if architecture == Triple::host().architecture {
            Ok(Self::Native)
        } else {
            Emulator::new(architecture).map(Self::Emulated)
        }
    }

    /// Why this engine cannot run code that was compiled for `isa`, if it cannot.
    pub fn obstacle(&self, isa: &dyn TargetIsa) -> Option<String> {
        match self {
            Self::Interpreter => None,
            _ if isa.flags().enable_pinned_reg() => {
                Some("enable_pinned_reg takes a register from the caller".into())
            }
            Self::Native => missing_feature(isa).map(|name| format!("this CPU lacks {name}")),
            Self::Emulated(_) => None,
        }
    }

    /// Makes each call, with a time limit for each. Callees resolve to `functions` and to
    /// Cranelift's libcalls, and to nothing else.
    pub fn run(
        &self,
        functions: &[Function],
        isa: &dyn TargetIsa,
        calls: &[Call],
        limit: Duration,
    ) -> Result<Vec<Outcome>> {
        let compile = || Program::compile(functions, isa, calls.iter().map(|it| it.function));
        match self {
            _ if calls.is_empty() => Ok(Vec::new()),
            Self::Interpreter => interpreter::run(functions, calls, limit),
            Self::Native => Jit::load(&compile()?, 0)?.run(calls, limit),
            Self::Emulated(emulator) => emulator.run(&compile()?, calls, limit),
        }
    }
}

fn missing_feature(isa: &dyn TargetIsa) -> Option<&'static str> {
    let host = cranelift_native::builder().ok()?;
    let host = host.finish(isa.flags().clone()).ok()?.isa_flags();
    let wanted = isa.isa_flags();
    let mut flags = wanted.iter().zip(&host);
    let (missing, _) = flags.find(|(wanted, host)| {
        wanted.name.starts_with("has_") && wanted.as_bool() > host.as_bool()
    })?;
    Some(missing.name.trim_start_matches("has_"))
}
