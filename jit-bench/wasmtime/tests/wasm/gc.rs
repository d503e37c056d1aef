//! Stack maps and exception tables must hold in every copy of a loop's body.

use crate::support::{Case, call_run, settling_divisor};
use lqicm_clif::Transform::{Peel, Rotate, Unroll};
use std::fmt::Debug;
use wasmtime::{Caller, Collector, Func, Instance, Module, Store, WasmParams, WasmResults};

/// Runs the module on each input under a collector that moves objects and one that counts
/// references.
fn expect_results<P, R>(wat: &str, inputs: &[P], model: impl Fn(P) -> R)
where
    P: WasmParams + Copy,
    R: WasmResults + PartialEq + Debug,
{
    for collector in [Collector::Copying, Collector::DeferredReferenceCounting] {
        let case = Case {
            wat,
            configure: &|config| {
                config.wasm_gc(true).wasm_function_references(true);
                config.wasm_exceptions(true).collector(collector);
            },
            fires: &[Peel, Rotate, Unroll],
        };
        let expected = inputs.iter().map(|&input| Ok(model(input)));
        case.expect(expected.collect(), |module: &Module| {
            let mut store = Store::new(module.engine(), ());
            let collect = Func::wrap(&mut store, |mut caller: Caller<'_, ()>| caller.gc(None));
            let instance = Instance::new(&mut store, module, &[collect.into()]).unwrap();
            let results = inputs.iter().map(|&i| call_run(&mut store, instance, i));
            results.collect::<Vec<_>>()
        });
    }
}

#[test]
fn references_survive_collections_in_a_peeled_loop() {
    let inputs: Vec<_> = (0..8).map(|n| (n, 7)).collect();
    expect_results(include_str!("modules/gc.wat"), &inputs, |(n, c)| {
        let divisors = (0..n).map(|i| settling_divisor(i, c));
        divisors.map(|x| 840 / x + x).sum::<u32>()
    });
}

#[test]
fn exceptions_reach_their_handlers_from_a_peeled_loop() {
    let throws = (0..6).flat_map(|skip| (0..6).map(move |stop| (skip, stop)));
    let inputs: Vec<_> = throws.map(|(skip, stop)| (5, skip, stop, 7)).collect();
    let wat = include_str!("modules/exceptions.wat");
    expect_results(wat, &inputs, |(n, skip, stop, c): (u32, u32, u32, u32)| {
        let mut sum = 0;
        for i in 0..n {
            sum += 840 / settling_divisor(i, c);
            if i == stop {
                return sum.wrapping_neg();
            }
            if i == skip {
                sum += 1000;
            }
        }
        sum
    });
}
