//! Linear memories that grow, move and are overrun inside a loop.

use crate::support::{Case, call_run, instantiate, settling_divisor};
use lqicm_clif::Transform::{Peel, Rotate, Unroll};
use wasmtime::Trap;

const PAGE: u32 = 1 << 16;

#[test]
fn a_memory_grows_and_moves_inside_a_loop() {
    let case = Case {
        wat: include_str!("modules/grow.wat"),
        configure: &|_| {},
        fires: &[Peel, Rotate],
    };
    let inputs = || (0..11).flat_map(|n| [(n, 0), (n, 3)]);
    let expected = inputs().map(|(n, mask)| {
        let sum = (0..n).map(|i| 5 + 3 * (840 / settling_divisor(i, 7))).sum();
        let pages = 1 + (0..n).filter(|i| i & mask == 0).count() as u32;
        Ok((sum, pages))
    });
    case.expect(expected.collect(), |module| {
        let results = inputs().map(|(n, mask)| {
            let (mut store, instance) = instantiate(module);
            call_run::<_, (u32, u32)>(&mut store, instance, (n, mask, 7))
        });
        results.collect::<Vec<_>>()
    });
}

/// The arguments of `out_of_bounds.wat`: the trip count, the first address stored to, the address
/// loaded from, and the last divisor.
type Arguments = (u32, u32, u32, u32);

/// The result, and every word stored, as address and value.
type Effects = (Result<u32, Trap>, Vec<(u32, u32)>);

fn out_of_bounds_model((n, start, probe, c): Arguments) -> Effects {
    let mut stores = Vec::new();
    let result = (0..n).try_fold(0, |sum, i| {
        let in_bounds = |address| (address <= PAGE - 4).then_some(address);
        let address = in_bounds(start + 12 * i).ok_or(Trap::MemoryOutOfBounds)?;
        stores.push((address, i + 1));
        let quotient = 840_u32.checked_div(settling_divisor(i, c));
        let quotient = quotient.ok_or(Trap::IntegerDivisionByZero)?;
        in_bounds(probe).ok_or(Trap::MemoryOutOfBounds)?;
        Ok(sum + quotient)
    });
    (result, stores)
}

#[test]
fn a_trap_comes_after_the_same_stores() {
    const WATCHED: u32 = PAGE - 256;
    let case = Case {
        wat: include_str!("modules/out_of_bounds.wat"),
        configure: &|_| {},
        fires: &[Peel, Rotate, Unroll],
    };
    let mut inputs = Vec::new();
    for n in [0, 1, 2, 3, 4, 9, 16] {
        inputs.extend([(n, WATCHED, PAGE - 3, 7), (n, WATCHED, PAGE - 4, 0)]);
        inputs.extend((0..=n).map(|fitting| (n, PAGE - 12 * fitting, 0, 7)));
    }
    let expected = inputs.iter().copied().map(out_of_bounds_model);
    case.expect(expected.collect(), |module| {
        let effects = inputs.iter().map(|&arguments| {
            let (mut store, instance) = instantiate(module);
            let result = call_run(&mut store, instance, arguments);
            let memory = instance.get_memory(&mut store, "memory").unwrap();
            let (words, _) = memory.data(&store)[WATCHED as usize..].as_chunks();
            let words = words.iter().map(|&bytes| u32::from_le_bytes(bytes));
            let stores = (WATCHED..).step_by(4).zip(words);
            (result, stores.filter(|&(_, value)| value != 0).collect())
        });
        effects.collect::<Vec<Effects>>()
    });
}
