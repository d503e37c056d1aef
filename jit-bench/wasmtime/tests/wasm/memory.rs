//! Linear memories that grow, move and are overrun inside a loop.

use crate::support::{Case, call_run, instantiate, settling_divisor};
use lqicm_clif::Transform::{Hoist, Peel, ReplaceTest, Rotate, StrengthReduce, Unroll};
use wasmtime::Trap;

const PAGE: u32 = 1 << 16;

#[test]
fn a_memory_grows_and_moves_inside_a_loop() {
    let case = Case {
        wat: include_str!("modules/grow.wat"),
        configure: &|_| {},
        fires: &[Hoist, Peel, Rotate, Unroll],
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
        fires: &[Hoist, Peel, Rotate, StrengthReduce, Unroll],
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

#[test]
fn counters_and_addresses_wrap_at_32_bits() {
    let case = Case {
        wat: include_str!("modules/wrap.wat"),
        configure: &|_| {},
        fires: &[Rotate, StrengthReduce, ReplaceTest, Unroll],
    };
    let mut inputs = Vec::new();
    for from in [0, 4, u32::MAX / 12 - 2, u32::MAX / 2 - 2, u32::MAX - 2] {
        // After the last count, the address is back where it began.
        for count in [0, 1, 2, 3, 4, 5, 9, 1 << 30] {
            let base = from.wrapping_mul(12).wrapping_neg();
            inputs.push((base, from, from.wrapping_add(count)));
        }
    }
    // Each word holds its own address.
    let words: Vec<_> = (0..PAGE).step_by(4).flat_map(u32::to_le_bytes).collect();
    let expected = inputs.iter().map(|&(base, from, to)| {
        let count @ ..100 = to.wrapping_sub(from) else {
            return Err(Trap::MemoryOutOfBounds);
        };
        let sum: u32 = (0..count).map(|i| 12 * i).sum();
        Ok((0..10).fold(sum, |sum, j| sum ^ base.wrapping_add(12 * j)))
    });
    case.expect(expected.collect(), |module| {
        let (mut store, instance) = instantiate(module);
        let memory = instance.get_memory(&mut store, "memory").unwrap();
        memory.write(&mut store, 0, &words).unwrap();
        let results = inputs.iter().map(|&i| call_run(&mut store, instance, i));
        results.collect::<Vec<Result<u32, _>>>()
    });
}
