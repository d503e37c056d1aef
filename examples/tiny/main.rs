//! A JIT for a tiny language, which turns the pass on in one line: see `Compiled::new`.
//!
//! ```text
//! cargo run --release --example tiny               # primes.tiny, for n = 3000
//! cargo run --release --example tiny -- FILE N
//! ```

mod codegen;
mod syntax;

use anyhow::{Context as _, Result, bail, ensure};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use lqicm_clif::Report;
use std::time::{Duration, Instant};
use syntax::Statement;

const DEMO: &str = include_str!("primes.tiny");

/// A program as machine code, which lives until the process ends.
struct Compiled {
    entry: extern "C" fn(i64) -> i64,
    report: Report,
}

impl Compiled {
    fn new(program: &[Statement], with_pass: bool) -> Result<Self> {
        let mut flags = settings::builder();
        flags.set("opt_level", "speed")?;
        let host = cranelift_native::builder().map_err(anyhow::Error::msg)?;
        let isa = host.finish(settings::Flags::new(flags))?;
        let mut module = JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()));

        let mut ctx = module.make_context();
        codegen::build(program, &mut ctx.func, module.target_config());

        let mut report = Report::default();
        if with_pass {
            // This is all that an embedder adds.
            report = lqicm_clif::optimize(&mut ctx, module.isa())?;
        }

        let id = module.declare_anonymous_function(&ctx.func.signature)?;
        module.define_function(id, &mut ctx)?;
        module.finalize_definitions()?;
        let code = module.get_finalized_function(id);
        // SAFETY: `codegen::build` gives the function this signature in the host's convention,
        // and dropping a `JITModule` does not free its code.
        let entry = unsafe { std::mem::transmute::<*const u8, extern "C" fn(i64) -> i64>(code) };
        Ok(Self { entry, report })
    }

    fn timed(&self, n: i64) -> (i64, Duration) {
        let start = Instant::now();
        ((self.entry)(n), start.elapsed())
    }
}

fn main() -> Result<()> {
    let (source, n) = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => (DEMO.to_owned(), 3000),
        [path, n] => (
            std::fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?,
            n.parse().context("N must be an integer")?,
        ),
        _ => bail!("usage: tiny [FILE N]"),
    };
    let program = syntax::parse(&source)?;
    let plain = Compiled::new(&program, false)?;
    let optimized = Compiled::new(&program, true)?;
    for remark in optimized.report.remarks().iter().filter(|r| r.is_applied()) {
        println!("{remark}");
    }

    let (mut without, mut with) = (Duration::MAX, Duration::MAX);
    let mut result = 0;
    for _ in 0..5 {
        let (first, second) = (plain.timed(n), optimized.timed(n));
        ensure!(first.0 == second.0, "{} became {}", first.0, second.0);
        (result, without, with) = (first.0, without.min(first.1), with.min(second.1));
    }
    println!("\nresult            {result}");
    println!("Cranelift alone   {without:.2?} (best of 5)");
    println!("with the pass     {with:.2?}");
    println!("speed-up          {:.1}×", without.div_duration_f64(with));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use lqicm_clif::Chunk;

    fn compile(source: &str, with_pass: bool) -> Compiled {
        Compiled::new(&syntax::parse(source).unwrap(), with_pass).unwrap()
    }

    /// `primes.tiny` in Rust.
    fn expected(n: i64) -> i64 {
        let primes_below = |limit| (2..limit).filter(|&p| (2..p).all(|d| p % d != 0)).count();
        (0..n).fold(0, |sum, round| {
            let limit = if round == 0 { 10 } else { 200 };
            (sum * 31 + primes_below(limit) as i64 + round) % 1_000_003
        })
    }

    #[test]
    fn the_demo_gives_the_same_results_with_the_pass() {
        for compiled in [compile(DEMO, false), compile(DEMO, true)] {
            for n in [-1, 0, 1, 2, 3, 4, 50] {
                assert_eq!((compiled.entry)(n), expected(n), "n = {n}");
            }
        }
    }

    #[test]
    fn the_inner_loop_of_the_demo_leaves() {
        let report = compile(DEMO, true).report;
        let applied = report.remarks().iter().filter(|r| r.is_applied());
        let mut moved = applied.flat_map(|remark| &remark.chunks);
        assert!(moved.any(|c| matches!(c, Chunk::Loop(_))), "{report}");
    }

    #[test]
    fn operators_bind_as_usual() {
        let source =
            "if n - 1 - 1 < 2 * 2 { result = 1 + n * (n + 2) / 3 } else { result = n % 4 == 3 }";
        let entry = compile(source, true).entry;
        assert_eq!([entry(4), entry(6), entry(7)], [9, 0, 1]);
    }

    #[test]
    fn a_syntax_error_names_its_line() {
        let error = syntax::parse("x = 1\nwhile x { x = }").unwrap_err();
        assert_eq!(error.to_string(), "line 2: expected a value, found `}`");
    }
}
