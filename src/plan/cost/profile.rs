//! What an average iteration of a loop takes, as Cranelift will compile it.

use crate::analysis::control::body::{Body, Step};
use crate::analysis::control::exits::{hides_loop, misplaced_exits};
use crate::analysis::control::nest::Loop;
use crate::analysis::motion::invariants::Invariants;
use crate::analysis::values::code::Code;
use crate::plan::cost::machine::{Machine, Registers};
use crate::plan::cost::prices::{Tally, latency, price};
use cranelift_codegen::entity::{SparseMap, SparseMapValue};
use cranelift_codegen::ir::{Block, Value};
use smallvec::SmallVec;

/// The iterations that a loop is taken to run, unless that is known.
pub(crate) const EXPECTED_TRIPS: f32 = 32.0;
/// The iterations of a short loop.
pub(super) const SHORT_TRIPS: f32 = 4.0;
/// The average cost of a branch on data: a penalty of some fifteen cycles, now and then.
pub(super) const MISPREDICTION_CYCLES: f32 = 1.0;
/// The share of an inner loop's chain that shows, since its next run can start before this one ends.
const NESTED_CHAIN: f32 = 0.7;
/// Deeper loops than this are taken to run no more often.
const MAX_LEVELS: usize = 3;

pub(crate) struct Profile {
    /// All that runs, wherever Cranelift puts the invariants.
    pub(super) varying: Tally,
    /// The part of that which layout will save.
    pub(super) detours: Tally,
    /// The cycles of that which inner loops would not take, if they were short.
    pub(super) inner_excess: f32,
    /// The pure invariants of warm blocks, which run too unless Cranelift hoists them.
    pub(super) invariant: Tally,
    /// Those of cold blocks, which run only if it does.
    pub(super) cold_invariant: Tally,
    /// Whether it will. It loses sight of a loop at an exit that comes in the middle.
    pub(super) is_exposed: bool,
    /// The cycles from one iteration to the next along the longest chain of dependences.
    pub(super) chain: f32,
    /// The values that are live all the way round, if Cranelift hoists and if it does not.
    pub(super) exposed_registers: Registers,
    pub(super) hidden_registers: Registers,
    pub(super) available: Registers,
    pub(super) optimizes: bool,
    pub(super) size: usize,
    /// Whether it has several exits that are not cold.
    pub(super) leaves_early: bool,
    pub(super) is_cold: bool,
    pub(super) tight_parents: usize,
}

impl Profile {
    pub fn compute(
        code: &Code,
        machine: Machine,
        lp: Loop,
        body: &Body,
        invariants: &Invariants,
        chains: &mut Chains,
    ) -> Self {
        let census = code.census(lp);
        let misplaced: SmallVec<[_; 4]> =
            misplaced_exits(code.func, code.flow, code.nest, lp).collect();
        let [exposed_registers, hidden_registers] = live_throughout(code, lp, invariants);
        let exits = code.nest.exits(lp).iter();
        let mut warm_exits = exits.filter(|exit| !code.func.layout.is_cold(exit.to));
        let detours = Tally::TAKEN * misplaced.len() as f32;
        let mut profile = Self {
            varying: Tally::TAKEN + detours,
            detours,
            invariant: Tally::NOTHING,
            inner_excess: 0.0,
            cold_invariant: invariants
                .cold()
                .iter()
                .map(|&inst| price(code, inst))
                .sum(),
            is_exposed: machine.optimizes
                && !misplaced.iter().any(|test| hides_loop(code.flow, test)),
            chain: if code.nest.is_innermost(lp) {
                longest_recurrence(code, lp, chains, |_| None)
                    * if tight_parents(code, lp) > 0 {
                        NESTED_CHAIN
                    } else {
                        1.0
                    }
            } else {
                0.0
            },
            exposed_registers,
            hidden_registers,
            available: if census.has_warm_call {
                machine.preserved
            } else {
                machine.registers
            },
            optimizes: machine.optimizes,
            size: census.size,
            leaves_early: warm_exits.nth(1).is_some(),
            is_cold: code.func.layout.is_cold(code.nest.header(lp)),
            tight_parents: tight_parents(code, lp),
        };
        for step in body.steps().iter().filter(|step| step.frequency > 0.0) {
            profile.add_step(code, lp, step, invariants);
        }
        profile
    }

    fn add_step(&mut self, code: &Code, lp: Loop, step: &Step, invariants: &Invariants) {
        if let Some(child) = step.child {
            let inner = of_inner_loop(code, child) * step.frequency;
            self.varying += inner;
            let levels = code
                .nest
                .inner_loops(child)
                .map(|inner| code.nest.depth(inner) - code.nest.depth(child))
                .max()
                .unwrap_or(0);
            let if_short: f32 = (0..=levels)
                .take(MAX_LEVELS)
                .map(|_| SHORT_TRIPS / EXPECTED_TRIPS)
                .product();
            self.inner_excess += inner.waiting * (1.0 - if_short);
            return;
        }
        for inst in code.insts(step.block) {
            let part = if invariants.contains(inst) {
                &mut self.invariant
            } else {
                &mut self.varying
            };
            *part += price(code, inst) * step.frequency;
        }
        let edges = code.flow.outgoing(step.block);
        if let [only] = edges {
            // A jump is free unless it ends the iteration.
            self.varying +=
                Tally::JUMP * (step.frequency * f32::from(only.to == code.nest.header(lp)));
        } else if step.forks() && edges.iter().all(|edge| !code.func.layout.is_cold(edge.to)) {
            let mut conditions = code.operands(code.terminator(step.block));
            let is_predictable = conditions.all(|condition| invariants.provides(code, condition));
            let mispredictions = if is_predictable {
                0.0
            } else {
                MISPREDICTION_CYCLES
            };
            self.varying += (fork() + Tally::waiting(mispredictions)) * step.frequency;
        }
    }
}

/// The loops around one that have no call on their usual path.
pub(super) fn tight_parents(code: &Code, lp: Loop) -> usize {
    let parents = code
        .nest
        .outward(lp)
        .skip(1)
        .take(MAX_LEVELS)
        .filter(|&parent| !code.nest.only_resumes(code.func, code.flow, parent));
    parents
        .take_while(|&parent| code.census(parent).warm_barrier.is_none())
        .count()
}

/// What a branch between two warm arms takes besides its instruction: one arm jumps.
pub(super) fn fork() -> Tally {
    Tally::TAKEN * 0.75
}

/// How often a block of a loop inside `lp` runs, for each time that `lp`'s child is entered.
pub(super) fn repeats(code: &Code, lp: Loop, block: Block) -> f32 {
    (0..code.nest.levels_down(lp, block).min(MAX_LEVELS))
        .map(|_| EXPECTED_TRIPS)
        .product()
}

/// What one execution of a whole child loop takes.
pub(super) fn of_inner_loop(code: &Code, child: Loop) -> Tally {
    let warm = code
        .nest
        .blocks(child)
        .iter()
        .filter(|&&block| !code.func.layout.is_cold(block));
    let blocks = warm.map(|&block| {
        let tally: Tally = code.insts(block).map(|inst| price(code, inst)).sum();
        tally * repeats(code, child, block)
    });
    Tally::waiting(EXPECTED_TRIPS * (blocks.sum::<Tally>() + Tally::TAKEN).cycles(0.0))
}

/// The registers for the header's parameters and for what the loop reads from outside, with its
/// invariants computed in front of it and with them computed in place.
fn live_throughout(code: &Code, lp: Loop, invariants: &Invariants) -> [Registers; 2] {
    let mut outside: SmallVec<[(Value, bool); 32]> = SmallVec::new();
    let warm = code
        .nest
        .blocks(lp)
        .iter()
        .filter(|&&block| !code.func.layout.is_cold(block));
    for inst in warm.flat_map(|&block| code.insts(block)) {
        let is_exposed = !invariants.contains(inst);
        code.for_each_use(inst, |name| {
            let value = code.resolve(name);
            if !is_rematerialized(code, value) && invariants.provides(code, value) {
                outside.push((value, is_exposed));
            }
        });
    }
    outside.sort_unstable();
    let params = code
        .params(code.nest.header(lp))
        .map(|(_, param)| Registers::holding(code.type_of(param)));
    let mut registers = [params.fold(Registers::default(), |sum, one| sum + one); 2];
    for uses in outside.chunk_by(|a, b| a.0 == b.0) {
        let (value, is_exposed) = uses[uses.len() - 1];

        for (sum, counts) in registers
            .iter_mut()
            .zip([is_exposed, !code.is_defined_in(lp, value)])
        {
            if counts {
                *sum = *sum + Registers::holding(code.type_of(value));
            }
        }
    }
    registers
}

fn is_rematerialized(code: &Code, value: Value) -> bool {
    code.producer(value)
        .is_some_and(|inst| code.names(inst).is_empty())
}

/// Following a chain through an instruction is this much quicker than a step of another analysis.
const INSTS_PER_WORK: usize = 2;

/// The most cycles from a header parameter round to itself, on its quickest path through the loop.
/// A join for which `selected_by` has conditions waits for those, and for all its arguments.
pub(crate) fn longest_recurrence<'a>(
    code: &Code,
    lp: Loop,
    chains: &mut Chains,
    selected_by: impl Fn(Block) -> Option<&'a [Value]>,
) -> f32 {
    let header = code.nest.header(lp);
    code.work.charge(code.census(lp).size / INSTS_PER_WORK);
    chains.0.clear();
    let params: SmallVec<[(usize, Value); Chains::COUNT]> =
        code.params(header).take(Chains::COUNT).collect();
    for (chain, &(_, param)) in params.iter().enumerate() {
        let mut times = Chains::UNRELATED;
        times[chain] = 0.0;
        chains.set(param, times);
    }
    for &block in code.nest.own_blocks(lp) {
        for (position, join) in code.params(block).filter(|_| block != header) {
            chains.set(
                join,
                chains.at_join(code, lp, (block, position), selected_by(block)),
            );
        }
        for inst in code.insts(block) {
            let operands = code
                .operands(inst)
                .filter_map(|operand| chains.get(operand));
            if let Some(start) = operands.reduce(|a, b| Chains::zip(a, b, f32::max)) {
                let latency = latency(code, inst);
                for &result in code.results(inst) {
                    chains.set(result, start.map(|time| time + latency));
                }
            }
        }
    }
    let round = params.iter().enumerate().map(|(chain, &(position, _))| {
        chains.at_join(code, lp, (header, position), selected_by(header))[chain]
    });
    round.fold(0.0, f32::max)
}

/// For each value, the cycles after each of the header's first parameters at which it is ready.
#[derive(Default)]
pub(crate) struct Chains(SparseMap<Value, Ready>);

struct Ready(Value, Times);

impl SparseMapValue<Value> for Ready {
    fn key(&self) -> Value {
        self.0
    }
}

type Times = [f32; Chains::COUNT];

impl Chains {
    const COUNT: usize = 8;
    const UNRELATED: Times = [f32::NEG_INFINITY; Self::COUNT];

    fn get(&self, value: Value) -> Option<Times> {
        self.0.get(value).map(|ready| ready.1)
    }

    fn set(&mut self, value: Value, times: Times) {
        self.0.insert(Ready(value, times));
    }

    fn zip(a: Times, b: Times, combine: impl Fn(f32, f32) -> f32) -> Times {
        core::array::from_fn(|chain| combine(a[chain], b[chain]))
    }

    fn at_join(
        &self,
        code: &Code,
        lp: Loop,
        (block, position): (Block, usize),
        selected_by: Option<&[Value]>,
    ) -> Times {
        let edges = code
            .flow
            .incoming(block)
            .iter()
            .filter(|edge| code.nest.contains(lp, edge.from));
        let times = edges.map(|&edge| {
            code.argument(edge, position)
                .and_then(|arg| self.get(arg))
                .unwrap_or(Self::UNRELATED)
        });
        let Some(conditions) = selected_by else {
            return times
                .reduce(|a, b| Self::zip(a, b, f32::min))
                .unwrap_or(Self::UNRELATED);
        };
        let all = times.chain(
            conditions
                .iter()
                .filter_map(|&condition| self.get(condition)),
        );
        all.fold(Self::UNRELATED, |a, b| Self::zip(a, b, f32::max))
            .map(|time| time + 1.0)
    }
}
