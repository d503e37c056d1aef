//! Compiles a module in every way that the tests care about, and compares what the builds do.

use lqicm_clif::{Options, Transform};
use lqicm_wasmtime::compile::{Bounds, Compiled};
use std::fmt::Debug;
use wasmtime::{Config, Engine, Instance, Module, Store, Trap, WasmParams, WasmResults};

/// One engine for each shape that a bounds check takes in CLIF, all with the verifier on.
pub fn engines(configure: impl Fn(&mut Config)) -> [(&'static str, Engine); 3] {
    let mut trap_blocks = Bounds::Explicit.config();
    trap_blocks.signals_based_traps(false);
    let configs = [
        ("guard pages", Bounds::Guard.config()),
        ("Spectre guards", Bounds::Explicit.config()),
        ("trap blocks", trap_blocks),
    ];
    configs.map(|(name, mut config)| {
        config.cranelift_debug_verifier(true);
        // Without room to spare, a memory that is allowed to move does so whenever it grows.
        config.memory_reservation_for_growth(0);
        configure(&mut config);
        (name, Engine::new(&config).unwrap())
    })
}

pub fn forced() -> Options {
    let mut options = Options::default();
    options.force = true;
    options
}

/// The defaults, everything forced with and without vectors, and each transform forced alone so that
/// none hides another.
fn option_sets() -> Vec<(&'static str, Options)> {
    let alone = Transform::ALL.iter().map(|&only| {
        let mut options = forced();
        for &transform in Transform::ALL {
            options.set_enabled(transform, transform == only);
        }
        (only.name(), options)
    });
    let mut scalar = forced();
    scalar.set_enabled(Transform::Vectorize, false);
    let together = [
        ("defaults", Options::default()),
        ("forced", forced()),
        ("scalar", scalar),
    ];
    together.into_iter().chain(alone).collect()
}

pub struct Case<'a> {
    /// The text of a module whose loop under test is in `$run`.
    pub wat: &'a str,
    pub configure: &'a dyn Fn(&mut Config),
    /// Each of these must be applied to `$run` under every engine, or the test proves nothing.
    pub fires: &'a [Transform],
}

impl Case<'_> {
    /// Checks that `observe` sees the same with the pass as without, and gives what it saw under
    /// each engine.
    pub fn compare<T: PartialEq + Debug>(&self, observe: impl Fn(&Module) -> T) -> [T; 3] {
        let wasm = self.wat.as_bytes();
        engines(self.configure).map(|(checks, engine)| {
            let expected = observe(&Compiled::baseline(&engine, wasm).unwrap().module);
            let mut unfired = self.fires.to_vec();
            for (name, options) in option_sets() {
                let compiled = Compiled::optimized(&engine, wasm, &options).unwrap();
                let mut reports = compiled.reports.iter();
                let (_, report) = reports.find(|(f, _)| f.ends_with("::run")).unwrap();
                unfired.retain(|&transform| report.applied(transform) == 0);
                let seen = observe(&compiled.module);
                assert_eq!(seen, expected, "{checks}, {name}:\n{report}");
            }
            assert_eq!(unfired, [], "never applied with {checks}");
            expected
        })
    }

    /// As [`compare`](Self::compare), where the outcome is known.
    pub fn expect<T: PartialEq + Debug>(&self, expected: T, observe: impl Fn(&Module) -> T) {
        for seen in self.compare(observe) {
            assert_eq!(seen, expected);
        }
    }
}

pub fn instantiate(module: &Module) -> (Store<()>, Instance) {
    let mut store = Store::new(module.engine(), ());
    let instance = Instance::new(&mut store, module, &[]).unwrap();
    (store, instance)
}

pub fn call_run<P: WasmParams, R: WasmResults>(
    store: &mut Store<()>,
    instance: Instance,
    args: P,
) -> Result<R, Trap> {
    let run = instance.get_typed_func(&mut *store, "run").unwrap();
    let result = run.call(store, args);
    result.map_err(|error| error.downcast().unwrap())
}

/// The divisor that the modules use in iteration `i`, counted from 0. It is 1, then 2, and from
/// then on their parameter `$c`, so dividing by it has degree 3.
pub fn settling_divisor(i: u32, c: u32) -> u32 {
    if i < 2 { i + 1 } else { c }
}
