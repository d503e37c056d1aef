//! Loops that something else must be able to stop: epochs, fuel and another thread.

use crate::support::{Case, call_run, engines, forced, instantiate, settling_divisor};
use lqicm_clif::Transform::{self, Hoist, Peel, Rotate, SlowPath, Unroll, Unswitch};
use lqicm_clif::{Outcome, Reason};
use lqicm_wasmtime::compile::Compiled;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use wasmtime::{Instance, MemoryType, Module, SharedMemory, Store, Trap};

/// A loop that misses its signal gives up after this many iterations, so that its test fails
/// instead of hanging.
const SPIN_LIMIT: u64 = 1 << 35;

/// An iteration that comes after any that were peeled.
const PAST_PEELING: u64 = 100;

fn instantiate_with(module: &Module, memory: &SharedMemory) -> (Store<()>, Instance) {
    let mut store = Store::new(module.engine(), ());
    let instance = Instance::new(&mut store, module, &[memory.clone().into()]).unwrap();
    (store, instance)
}

fn shared_page(module: &Module) -> SharedMemory {
    SharedMemory::new(module.engine(), MemoryType::shared(1, 1)).unwrap()
}

fn word(memory: &SharedMemory, offset: usize) -> &AtomicU64 {
    let bytes = &memory.data()[offset..][..8];
    assert!(offset.is_multiple_of(8));
    // SAFETY: the bytes are aligned, live as long as `memory`, and are meant to be shared.
    unsafe { AtomicU64::from_ptr(bytes.as_ptr().cast_mut().cast()) }
}

#[test]
fn an_epoch_stops_a_spinning_loop() {
    expect_interruption(include_str!("modules/epoch.wat"), &[Peel]);
}

#[test]
fn an_epoch_stops_a_loop_whose_slow_path_is_split_off() {
    expect_interruption(
        include_str!("modules/epoch_slow_path.wat"),
        &[SlowPath, Hoist],
    );
}

fn expect_interruption(wat: &str, fires: &[Transform]) {
    let case = Case {
        wat,
        configure: &|config| _ = config.epoch_interruption(true),
        fires,
    };
    case.expect(Err(Trap::Interrupt), |module| {
        let memory = shared_page(module);
        let (mut store, instance) = instantiate_with(module, &memory);
        store.set_epoch_deadline(1);
        thread::scope(|scope| {
            let spinner = scope.spawn(|| call_run::<_, u32>(&mut store, instance, (SPIN_LIMIT, 7)));
            while word(&memory, 0).load(SeqCst) < PAST_PEELING && !spinner.is_finished() {
                thread::yield_now();
            }
            module.engine().increment_epoch();
            spinner.join().unwrap()
        })
    });
}

#[test]
fn a_spin_on_a_shared_atomic_sees_the_other_thread() {
    let case = Case {
        wat: include_str!("modules/atomic.wat"),
        configure: &|_| {},
        fires: &[Hoist, Peel, Rotate, Unroll],
    };
    let spin_until_told = |module: &Module| -> (i32, u64, u32) {
        let memory = shared_page(module);
        let (mut store, instance) = instantiate_with(module, &memory);
        thread::scope(|scope| {
            let spinner = scope.spawn(|| call_run(&mut store, instance, (SPIN_LIMIT, 7)));
            thread::sleep(Duration::from_millis(1));
            word(&memory, 8).store(42, SeqCst);
            word(&memory, 0).store(1, SeqCst);
            spinner.join().unwrap().unwrap()
        })
    };
    case.expect((42, 840 / 7), |module| {
        // The loop cannot say how far it has got without a store, so try until the flag was late.
        let mut tries = std::iter::repeat_with(|| spin_until_told(module));
        let (message, _, quotient) = tries.find(|&(_, spins, _)| spins > PAST_PEELING).unwrap();
        (message, quotient)
    });
}

/// Wasmtime turns `enable_licm` off under fuel, because work that is moved would go unmetered.
#[test]
fn fuel_makes_the_pass_stand_back() {
    let wasm = include_bytes!("modules/fuel.wat");
    for (_, engine) in engines(|config| _ = config.consume_fuel(true)) {
        let baseline = Compiled::baseline(&engine, wasm).unwrap();
        let compiled = Compiled::optimized(&engine, wasm, &forced()).unwrap();
        assert!(compiled.module.text() == baseline.module.text());
        let (_, report) = &compiled.reports[0];
        let outcomes: Vec<_> = report.remarks().iter().map(|r| r.outcome).collect();
        assert_eq!(outcomes, [Outcome::Refused(Reason::LicmDisabled); 2]);
    }
}

#[test]
fn fuel_is_consumed_alike_even_with_licm_turned_back_on() {
    let case = Case {
        wat: include_str!("modules/fuel.wat"),
        configure: &|config| {
            config.consume_fuel(true);
            // SAFETY: this is Cranelift's default, and fuel is still counted with it.
            unsafe { config.cranelift_flag_set("enable_licm", "true") };
        },
        fires: &[Peel, Unswitch],
    };
    let run = |module: &Module, fuel: u64, n: u32, c: u32| {
        let (mut store, instance) = instantiate(module);
        store.set_fuel(fuel).unwrap();
        let result = call_run::<_, u32>(&mut store, instance, (n, c));
        let memory = instance.get_memory(&mut store, "memory").unwrap();
        let stored = memory.data(&store)[..12 * n as usize].to_vec();
        (result, store.get_fuel().unwrap(), stored)
    };
    let seen = case.compare(|module| {
        let plenty = (0..8).flat_map(|n| [0, 4, 5].map(|c| run(module, 10_000, n, c)));
        let scarce = (0..900).step_by(13).map(|fuel| run(module, fuel, 7, 5));
        (plenty.collect::<Vec<_>>(), scarce.collect::<Vec<_>>())
    });
    let sum = (0..7).map(|i| 840 / settling_divisor(i, 5) + 120).sum();
    for (_, scarce) in seen {
        assert_eq!(scarce.first().unwrap().0, Err(Trap::OutOfFuel));
        assert_eq!(scarce.last().unwrap().0, Ok(sum));
    }
}
