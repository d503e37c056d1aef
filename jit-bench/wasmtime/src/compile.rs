//! Engines for each way of checking bounds, and modules compiled with or without the pass.

use crate::hook::compile_visiting;
use anyhow::Result;
use cpu_time::ThreadTime;
use lqicm_clif::{LoopOptimizer, Options, Report, Transform};
use std::time::Duration;
use wasmtime::{Config, Engine, Module, OptLevel};

/// How accesses are kept inside a linear memory, and whether loops can be interrupted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Bounds {
    /// Wasmtime's default: 4 GiB and a guard region are reserved, and an access has no check
    Guard,
    /// No reservation and no guard region: every access is checked, and the memory may move
    Explicit,
    /// The same with checks that trap, in place of Spectre guards
    Trapping,
    /// Guard pages, and an epoch check in every loop
    Epochs,
}

impl Bounds {
    pub const ALL: [Bounds; 4] = [Self::Guard, Self::Explicit, Self::Trapping, Self::Epochs];

    pub fn name(self) -> &'static str {
        match self {
            Self::Guard => "guard",
            Self::Explicit => "explicit",
            Self::Trapping => "trapping",
            Self::Epochs => "epochs",
        }
    }

    /// The configuration that the measurements use.
    pub fn config(self) -> Config {
        let mut config = Config::new();
        config.cranelift_opt_level(OptLevel::Speed);
        config.shared_memory(true);
        config.epoch_interruption(self == Self::Epochs);
        if matches!(self, Self::Explicit | Self::Trapping) {
            config.memory_reservation(0).memory_guard_size(0);
        }
        if self == Self::Trapping {
            // SAFETY: every access is still checked, and the runner keeps no secrets from a module.
            unsafe { config.cranelift_flag_set("enable_heap_access_spectre_mitigation", "false") };
        }
        // With every function on a cache line of its own, one that grows does not change how the
        // loops of the others are aligned.
        // SAFETY: a larger alignment has no bearing on what the code does.
        unsafe { config.cranelift_flag_set("log2_min_function_alignment", "6") };
        config
    }
}

/// A module, and what compiling it took.
pub struct Compiled {
    pub module: Module,
    /// CPU time for the whole compilation, the pass included.
    pub time: Duration,
    pub pass_time: Duration,
    /// The pass's report on each function that has a loop, by symbol name.
    pub reports: Vec<(String, Report)>,
}

impl Compiled {
    /// Compiles with Cranelift alone.
    pub fn baseline(engine: &Engine, wasm: &[u8]) -> Result<Self> {
        let start = ThreadTime::now();
        Ok(Self {
            module: Module::new(engine, wasm)?,
            time: start.elapsed(),
            pass_time: Duration::ZERO,
            reports: Vec::new(),
        })
    }

    /// Runs the pass on every function before Cranelift compiles it.
    pub fn optimized(engine: &Engine, wasm: &[u8], options: &Options) -> Result<Self> {
        let start = ThreadTime::now();
        let state = (
            LoopOptimizer::new(for_wasmtime(options)),
            Duration::ZERO,
            Vec::new(),
        );
        let (module, (_, pass_time, reports)) = compile_visiting(
            engine,
            wasm,
            state,
            |(optimizer, pass_time, reports), ctx, isa, symbol| {
                let start = ThreadTime::now();
                let report = optimizer.run(ctx, isa)?;
                *pass_time += start.elapsed();
                if report.loops() > 0 {
                    reports.push((symbol.to_owned(), report));
                }
                Ok(())
            },
        )?;
        Ok(Self {
            module,
            time: start.elapsed(),
            pass_time,
            reports,
        })
    }

    /// Bytes of machine code in the module's own functions, without trampolines or padding.
    pub fn code_size(&self) -> usize {
        self.module.functions().map(|function| function.len).sum()
    }

    /// How many times a transform was applied in the whole module.
    pub fn applied(&self, transform: Transform) -> usize {
        let reports = self.reports.iter();
        reports.map(|(_, report)| report.applied(transform)).sum()
    }
}

/// The CLIF of the module's own functions as the pass receives it, each under a comment that
/// gives its symbol name.
pub fn unoptimized_clif(engine: &Engine, wasm: &[u8]) -> Result<String> {
    let (_, text) = compile_visiting(engine, wasm, String::new(), |text, ctx, _, symbol| {
        if symbol.starts_with("wasm[0]::function[") {
            *text += &format!(";; {}\n{}\n", symbol.escape_default(), ctx.func);
        }
        Ok(())
    })?;
    Ok(text)
}

/// Adds what Wasmtime guarantees: every field of a vmctx can be read while its code runs.
fn for_wasmtime(options: &Options) -> Options {
    let mut options = options.clone();
    options.assume_vmctx_readable = true;
    options
}
