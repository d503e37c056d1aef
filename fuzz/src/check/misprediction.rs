//! Runs a function with some of its branches going the wrong way, and watches its sandboxed accesses.
//!
//! This sees what the data flow does not show, such as a base or a bound that has become a zero.

use super::{Check, Failure};
use crate::interpret::{Buffer, Limits, Sandbox, Watcher, bits, interpret};
use crate::{Case, instructions};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, Value};

const STEPS: u64 = 400;
const ATTEMPTS: u64 = 2;
/// The input gets many more, since one leak of its own clears the pass.
const ATTEMPTS_ON_INPUT: u64 = 200;
/// A null address plus a constant stays below this.
const NEAR_NULL: u64 = 32;

pub(super) fn check(case: &Case, optimized: &Function) -> Result<(), Failure> {
    if !instructions(optimized).any(|inst| Sandbox::of(optimized, inst).is_some()) {
        return Ok(());
    }
    match first_leak(case, optimized, ATTEMPTS) {
        Some((inst, address)) if first_leak(case, &case.func, ATTEMPTS_ON_INPUT).is_none() => {
            let access = optimized.dfg.display_inst(inst);
            Err(Check::Misprediction.failure(format!("`{access}` reached {address:#x}")))
        }
        _ => Ok(()),
    }
}

fn first_leak(case: &Case, func: &Function, attempts: u64) -> Option<(Inst, u64)> {
    let mut runs = (0..attempts).flat_map(|seed| case.inputs.iter().map(move |args| (seed, args)));
    runs.find_map(|(seed, args)| {
        let seed = args.iter().fold(seed, |seed, &arg| seed ^ arg as u64);
        let mut predictor = Predictor {
            func,
            rng: fastrand::Rng::with_seed(seed),
            values: SecondaryMap::new(),
            leak: None,
        };
        let callees = case.settings.callees();
        interpret(func, args, callees, Limits::steps(STEPS), &mut predictor);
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
        let address = self.values[dfg.resolve_aliases(address)];
        let reach = match sandbox {
            Sandbox::Guarded => Buffer::HEAP_BOUND,
            Sandbox::Confined => 1 << 36,
        };
        let distance = address.wrapping_sub(Buffer::Separate.address() as u64);
        if address >= NEAR_NULL && distance > reach {
            self.leak.get_or_insert((inst, address));
        }
    }
}
