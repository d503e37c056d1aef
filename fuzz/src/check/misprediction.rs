//! Runs a function with some of its branches going the wrong way, and watches its sandboxed accesses.
//!
//! This sees what the data flow does not show, such as a base or a bound that has become a zero.

use super::{Check, Failure};
use crate::interpret::{Buffer, Limits, Sandbox, Watcher, bits, interpret};
use crate::{Case, instructions};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, Value};

const ON_OUTPUT: Effort = Effort {
    attempts: 2,
    steps: 400,
};
/// Much more, since one leak of the input's own clears the pass.
const ON_INPUT: Effort = Effort {
    attempts: 100,
    steps: 4_000,
};
/// A null address plus a constant stays below this.
const NEAR_NULL: u64 = 32 + MAX_OFFSET;
/// No sandboxed access of the input has a larger offset.
const MAX_OFFSET: u64 = 32;

struct Effort {
    /// For each argument list.
    attempts: u64,
    steps: u64,
}

pub(super) fn check(case: &Case, optimized: &Function) -> Result<(), Failure> {
    if !instructions(optimized).any(|inst| Sandbox::of(optimized, inst).is_some()) {
        return Ok(());
    }
    match first_leak(case, optimized, ON_OUTPUT) {
        Some((inst, address)) if first_leak(case, &case.func, ON_INPUT).is_none() => {
            let access = optimized.dfg.display_inst(inst);
            Err(Check::Misprediction.failure(format!("`{access}` reached {address:#x}")))
        }
        _ => Ok(()),
    }
}

fn first_leak(case: &Case, func: &Function, effort: Effort) -> Option<(Inst, u64)> {
    let mut runs =
        (0..effort.attempts).flat_map(|seed| case.inputs.iter().map(move |args| (seed, args)));
    runs.find_map(|(seed, args)| {
        let seed = args.iter().fold(seed, |seed, &arg| seed ^ arg as u64);
        let mut predictor = Predictor {
            func,
            rng: fastrand::Rng::with_seed(seed),
            values: SecondaryMap::new(),
            leak: None,
        };
        let callees = case.settings.callees();
        interpret(
            func,
            args,
            callees,
            Limits::steps(effort.steps),
            &mut predictor,
        );
        predictor.leak
    })
}

struct Predictor<'a> {
    func: &'a Function,
    rng: fastrand::Rng,
    values: SecondaryMap<Value, u64>,
    leak: Option<(Inst, u64)>,
}

impl Watcher for Predictor<'_> {
    fn steer(&mut self, edges: usize) -> Option<usize> {
        (self.rng.u8(..4) == 0).then(|| self.rng.usize(..edges))
    }

    fn define(&mut self, value: Value, data: &DataValue) {
        self.values[value] = bits(data) as u64;
    }

    fn execute(&mut self, inst: Inst) {
        let Some(sandbox) = Sandbox::of(self.func, inst) else {
            return;
        };
        let dfg = &self.func.dfg;
        let address = *dfg
            .inst_args(inst)
            .last()
            .expect("an access has an address");
        let offset = dfg.insts[inst].load_store_offset().unwrap_or(0);
        let address = self.values[dfg.resolve_aliases(address)].wrapping_add_signed(offset.into());
        let reach = match sandbox {
            Sandbox::Guarded => Buffer::HEAP_BOUND + MAX_OFFSET,
            Sandbox::Confined => 1 << 36,
        };
        let distance = address.wrapping_sub(Buffer::Separate.address() as u64);
        if address >= NEAR_NULL && distance > reach {
            self.leak.get_or_insert((inst, address));
        }
    }
}
