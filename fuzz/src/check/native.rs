//! Compiles the output and compares its machine code with the interpreted input.
//!
//! This finds what the interpreter cannot: output that a back end reads differently.

use super::{Check, Failure};
use crate::interpret::{Buffer, End, Run};
use crate::{Case, backends, library};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{AbiParam, Function, types::I64};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::engine::Engine;
use std::time::Duration;

const TIME_LIMIT: Duration = Duration::from_secs(10);
/// The buffers before [`Buffer::Table`]. That one never changes, and the cell holds addresses.
const COMPARED: usize = Buffer::Table as usize;

/// A target, and what runs its code.
pub(super) struct Machine {
    pub isa: OwnedTargetIsa,
    engine: Engine,
}

impl Machine {
    /// This machine, and the same without any of its optional features.
    pub fn native() -> [Self; 2] {
        [true, false].map(|has_features| {
            let isa = cranelift_native::builder_with_options(has_features);
            let isa = backends::finish(&isa.expect("Cranelift supports this machine"), "speed");
            Self {
                isa,
                engine: Engine::Native,
            }
        })
    }

    pub fn aarch64() -> anyhow::Result<Self> {
        let isa = backends::finish(&isa::lookup_by_name("aarch64-unknown-linux-gnu")?, "speed");
        let engine = Engine::for_architecture(isa.triple().architecture)?;
        Ok(Self { isa, engine })
    }
}

/// Returns how many of `runs` were compared.
pub(super) fn compare(
    machine: &Machine,
    case: &Case,
    optimized: &Function,
    runs: &[Run],
) -> Result<usize, Failure> {
    let ends = |run: &Run| {
        matches!(run.end, End::Returned(_) | End::Trapped(..)) && !run.caught && !run.chose_nan
    };
    let runs = runs.iter().zip(&case.inputs).filter(|(run, _)| ends(run));
    let (runs, inputs): (Vec<_>, Vec<_>) = runs.unzip();
    if case.func.signature.returns != [AbiParam::new(I64)] {
        return Ok(0);
    }
    let mut compared = 0;
    let outcomes = match execute(machine, optimized, &inputs) {
        Err(_) if execute(machine, &case.func, &inputs).is_err() => return Ok(0),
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
        let before = execute(machine, &case.func, &inputs[index..=index]).unwrap_or_default();
        let Some(before) = before.first() else {
            continue;
        };
        Check::Native.require(!matches(runs[index], before), || {
            format!("on {}, {before:?} became {after:?}", machine.isa.triple())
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
    machine: &Machine,
    func: &Function,
    inputs: &[&Vec<i64>],
) -> Result<Vec<Outcome>, Failure> {
    let mut functions = vec![driver(func), func.clone()];
    functions.extend(library::reachable_from(func).into_iter().cloned());
    let calls = inputs.iter().map(|args| Call {
        function: 0,
        args: args
            .iter()
            .flat_map(|&arg| relocated(arg))
            .map(DataValue::I64)
            .collect(),
    });
    let outcomes = machine.engine.run(
        &functions,
        &*machine.isa,
        &calls.collect::<Vec<_>>(),
        TIME_LIMIT,
    );
    outcomes.map_err(|error| Check::Native.failure(error))
}

/// A value as an offset, and a mask for the address of the driver's memory to add to that.
fn relocated(value: i64) -> [i64; 2] {
    let moved = Buffer::ALL.iter().find_map(|&buffer| {
        let offset = value.wrapping_sub(buffer.address());
        let is_inside = (0..Buffer::SIZE as i64).contains(&offset);
        is_inside.then(|| [(buffer as usize * Buffer::SIZE) as i64 + offset, -1])
    });
    moved.unwrap_or([value, 0])
}

/// Fills a slot with the buffers, calls `func` on [`relocated`] arguments, and returns its result and
/// a hash of the buffers.
fn driver(func: &Function) -> Function {
    let count = func.signature.params.len();
    let list =
        |item: &dyn Fn(usize) -> String| (0..count).map(|n| item(100 + 4 * n)).collect::<String>();
    let contents = Buffer::ALL
        .iter()
        .flat_map(|buffer| words(buffer.initial()));
    let filling = contents.enumerate().map(|(position, word)| {
        let (number, at) = (1000 + position, 8 * position);
        match relocated(word) {
            [offset, 0] => {
                format!("v{number} = iconst.i64 {offset}\nstore notrap v{number}, v0+{at}\n")
            }
            [offset, _] => format!(
                "v{number} = stack_addr.i64 ss0+{offset}\nstore notrap v{number}, v0+{at}\n"
            ),
        }
    });
    let text = format!(
        "function %driver({types}) -> i64, i64 system_v {{
            ss0 = explicit_slot {size}, align = 16
            fn0 = colocated {name}{signature}
        block0({params}):
            v0 = stack_addr.i64 ss0
            {filling}
            {relocation}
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
        size = Buffer::ALL.len() * Buffer::SIZE,
        types = list(&|_| "i64, i64, ".into()).trim_end_matches(", "),
        params = list(&|n| format!("v{n}: i64, v{}: i64, ", n + 1)).trim_end_matches(", "),
        filling = filling.collect::<String>(),
        relocation = list(&|n| format!(
            "v{0} = band v0, v{1}\nv{2} = iadd v{n}, v{0}\n",
            n + 2,
            n + 1,
            n + 3
        )),
        args = list(&|n| format!("v{}, ", n + 3)).trim_end_matches(", "),
        bytes = COMPARED * Buffer::SIZE,
    );
    let functions = cranelift_reader::parse_functions(&text);
    functions.expect("the driver parses").remove(0)
}
