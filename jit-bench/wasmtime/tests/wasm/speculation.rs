//! On the CLIF that Wasmtime really emits, the pass keeps every Spectre guard tied to its index,
//! and every address that a guard region confines confined.

// Depending on the fuzzer's crate would build Cranelift again, with every back end.
#[path = "../../../../fuzz/src/check/speculation/mod.rs"]
mod check;

use crate::smith;
use crate::support::{engines, forced};
use check::{Protected, check_speculation, number_instructions};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use lqicm_clif::{LoopOptimizer, Options, UnknownCallees};
use lqicm_wasmtime::compile::unoptimized_clif;
use std::fs;
use target_lexicon::Triple;

#[test]
fn the_test_modules_stay_protected() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wasm/modules");
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let modules = paths.map(|path| (path.display().to_string(), fs::read(&path).unwrap()));
    stay_protected(modules.collect());
}

#[test]
fn random_modules_stay_protected() {
    let modules = smith::seeds().map(|seed| (format!("seed {seed}"), smith::module(seed)));
    stay_protected(modules.collect());
}

fn stay_protected(modules: Vec<(String, Vec<u8>)>) {
    let [guard_pages, explicit, _] = engines(|config| {
        config.wasm_gc(true).wasm_function_references(true);
        config.wasm_exceptions(true);
    });
    let [guard_pages, explicit] = [guard_pages, explicit].map(|(checks, engine)| {
        let mut total = Protected::default();
        for (name, wasm) in &modules {
            let clif = unoptimized_clif(&engine, wasm).unwrap();
            check_functions(&clif, &format!("{name} with {checks}"), &mut total);
        }
        total
    });
    assert!(guard_pages.confined > 0, "{guard_pages:?}");
    assert!(explicit.guards > 0, "{explicit:?}");
}

/// Adds to `total` what was checked in the functions that the pass changed.
fn check_functions(clif: &str, name: &str, total: &mut Protected) {
    let isa = host();
    for mut before in cranelift_reader::parse_functions(clif).unwrap() {
        // Wasmtime gives one location to all that it emits for an operator.
        number_instructions(&mut before);
        for mut options in [Options::default(), forced()] {
            options.assume_vmctx_readable = true;
            let force = options.force;
            let mut after = before.clone();
            let mut optimizer = LoopOptimizer::new(options);
            let report = optimizer.run_on_function(&mut after, &*isa, &UnknownCallees);
            let report = report.unwrap();
            let protected = check_speculation(&before, &after).unwrap_or_else(|weakening| {
                panic!("{name}, force = {force}: {weakening}\n{report}{before}{after}")
            });
            if report.changed() {
                total.guards += protected.guards;
                total.confined += protected.confined;
            }
        }
    }
}

fn host() -> OwnedTargetIsa {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed").unwrap();
    flags.enable("preserve_frame_pointers").unwrap();
    let isa = isa::lookup(Triple::host()).unwrap();
    isa.finish(settings::Flags::new(flags)).unwrap()
}
