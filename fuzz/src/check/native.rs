//! Compiles the output and compares its machine code with the interpreted input.
//!
//! This finds what the interpreter cannot: output that a back end reads differently.

use super::{Check, Failure};
use crate::interpret::{Buffer, End, Run};
use crate::{Case, library};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{AbiParam, Function, types::I64};
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::engine::Engine;
use std::time::Duration;

const TIME_LIMIT: Duration = Duration::from_secs(10);
const WORDS: usize = Buffer::SIZE / 8;
/// The buffers before [`Buffer::Table`]. That one never changes, and the cell holds addresses.
const COMPARED: usize = Buffer::Table as usize;

/// Returns how many of `runs` were compared.
pub(super) fn compare(
    isa: &dyn TargetIsa,
    case: &Case,
    optimized: &Function,
    runs: &[Run],
) -> Result<usize, Failure> {
    let ends = |run: &Run| matches!(run.end, End::Returned(_) | End::Trapped(..)) && !run.caught;
    let runs = runs.iter().zip(&case.inputs).filter(|(run, _)| ends(run));
    let (runs, inputs): (Vec<_>, Vec<_>) = runs.unzip();
    if case.func.signature.returns != [AbiParam::new(I64)] {
        return Ok(0);
    }
    let mut compared = 0;
    let outcomes = match execute(isa, optimized, &inputs) {
        Err(_) if execute(isa, &case.func, &inputs).is_err() => return Ok(0),
        outcomes => outcomes?,
    };
    for (index, after) in outcomes.iter().enumerate() {
        if matches(runs[index], after) {
            compared += 1;
            continue;
        }
        // Whether the output must compile is for another check to say.
        if matches!(after, Outcome::NotRun(_)) {
            continue;
        }
        // If the original differs too, Cranelift disagrees with its interpreter, whatever we did.
        let before = execute(isa, &case.func, &inputs[index..=index]).unwrap_or_default();
        let Some(before) = before.first() else {
            continue;
        };
        Check::Native.require(!matches(runs[index], before), || {
            format!("{before:?} became {after:?}")
        })?;
    }
    Ok(compared)
}

fn matches(run: &Run, outcome: &Outcome) -> bool {
    match (&run.end, outcome) {
        (End::Returned(results), Outcome::Returned(native)) => {
            let words = run.buffers[..COMPARED]
                .iter()
                .flat_map(|bytes| words(bytes));
            let hash = words.fold(0i64, |hash, word| hash.wrapping_mul(31).wrapping_add(word));
            native[..] == [results[0] as i64, hash].map(DataValue::I64)
        }
        (End::Trapped(code, _), Outcome::Trapped(native)) => code == native,
        (End::Trapped(..), Outcome::Faulted) => true,
        _ => false,
    }
}

fn words(bytes: &[u8]) -> impl Iterator<Item = i64> {
    bytes.as_chunks().0.iter().copied().map(i64::from_le_bytes)
}

fn execute(
    isa: &dyn TargetIsa,
    func: &Function,
    inputs: &[&Vec<i64>],
) -> Result<Vec<Outcome>, Failure> {
    let mut functions = vec![driver(func), func.clone()];
    functions.extend(library::reachable_from(func).into_iter().cloned());
    // The calls run in a fork of this process, which has these at the same addresses.
    let mut memories = vec![Vec::new(); inputs.len()];
    let calls = inputs.iter().zip(&mut memories).map(|(args, memory)| Call {
        function: 0,
        args: place(args, memory),
    });
    let outcomes = Engine::Native.run(&functions, isa, &calls.collect::<Vec<_>>(), TIME_LIMIT);
    outcomes.map_err(|error| Check::Native.failure(error))
}

/// Fills `memory` with the buffers, and returns the driver's arguments, which point into it.
fn place(args: &[i64], memory: &mut Vec<i64>) -> Vec<DataValue> {
    memory.extend(
        Buffer::ALL
            .iter()
            .flat_map(|buffer| words(buffer.initial())),
    );
    let start = memory.as_mut_ptr().expose_provenance() as i64;
    let relocate = |value: i64| {
        let moved = Buffer::ALL.iter().find_map(|&buffer| {
            let offset = value.wrapping_sub(buffer.address());
            let is_inside = (0..Buffer::SIZE as i64).contains(&offset);
            is_inside.then(|| start + (buffer as usize * Buffer::SIZE) as i64 + offset)
        });
        moved.unwrap_or(value)
    };
    for offset in [0, Buffer::HEAP_BASE_AT] {
        let pointer = &mut memory[Buffer::Cell as usize * WORDS + offset / 8];
        *pointer = relocate(*pointer);
    }
    let args = args.iter().map(|&arg| relocate(arg));
    args.chain([start]).map(DataValue::I64).collect()
}

/// Calls `func`, and returns its result and a hash of the memory at a last, extra argument.
fn driver(func: &Function) -> Function {
    let count = func.signature.params.len();
    let list = |item: &dyn Fn(usize) -> String| (0..count).map(item).collect::<String>();
    let text = format!(
        "function %driver({types}i64) -> i64, i64 system_v {{
            fn0 = colocated {name}{signature}
        block0({params}v0: i64):
            v1 = call fn0({args})
            v2 = iconst.i64 0
            v3 = iconst.i64 {bytes}
            jump block1(v2, v2)
        block1(v4: i64, v5: i64):
            v6 = iadd v0, v4
            v7 = load.i64 v6
            v8 = iconst.i64 31
            v9 = imul v5, v8
            v10 = iadd v9, v7
            v11 = iconst.i64 8
            v12 = iadd v4, v11
            v13 = icmp ult v12, v3
            brif v13, block1(v12, v10), block2
        block2:
            return v1, v10
        }}",
        name = func.name,
        signature = func.signature,
        types = list(&|_| "i64, ".into()),
        params = list(&|n| format!("v{}: i64, ", 20 + n)),
        args = list(&|n| format!("v{}, ", 20 + n)).trim_end_matches(", "),
        bytes = COMPARED * Buffer::SIZE,
    );
    let functions = cranelift_reader::parse_functions(&text);
    functions.expect("the driver parses").remove(0)
}
