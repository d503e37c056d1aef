//! The bodies of the cargo-fuzz targets. Each panics on a failure.

use crate::{Checker, Depth, Dice, Finding, generate};
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::source::Source;
use lqicm_clif::harness::target;
use std::cell::RefCell;

/// Checks the program that `bytes` decide on, on the interpreter.
pub fn differential(bytes: &[u8]) {
    thread_local!(static CHECKER: RefCell<Checker> = RefCell::default());
    CHECKER.with_borrow_mut(|checker| {
        let case = generate(&mut Dice::from_bytes(bytes), checker.isa());
        let depth = Depth {
            native: false,
            ..Depth::FULL
        };
        if let Err(failure) = checker.check(&case, depth) {
            panic!("\n{}", Finding::shrunk(case, failure));
        }
    });
}

/// Treats `bytes` as a file for `lqicm-clif opt --force`, and reads its run lines. Nothing is
/// executed. The file may be refused with an error, but whatever the verifier accepts, the pass must too.
pub fn input(bytes: &[u8]) -> anyhow::Result<()> {
    let source = Source::parse("input", bytes)?;
    let isa = target::Settings::default().isa(source.header())?;
    source.verify(&*isa)?;
    let mut pass = Pass::default();
    pass.options.force = true;
    let optimized = pass.apply(source.functions(), &*isa);
    source.rewrite(&optimized.expect("valid input is optimised"), &*isa)?;
    source.call_lines()?;
    Ok(())
}
