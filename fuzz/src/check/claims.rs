//! Holds the analysis to what it says, by watching the original function run.

use super::{Check, Failure};
use crate::interpret::{Watcher, bits};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Function, Value};
use lqicm_clif::analysis::{LoopSummary, TripCount};
use std::collections::BTreeMap;

/// Checks degrees, steps and constant trip counts.
pub(super) struct Claims<'a> {
    loops: Vec<LoopState<'a>>,
    /// The loops that each block is in, outermost first.
    nests: SecondaryMap<Block, Vec<usize>>,
    claims: SecondaryMap<Value, Vec<Claim>>,
    block: Block,
    failure: Option<Failure>,
}

struct LoopState<'a> {
    summary: &'a LoopSummary,
    /// Counts from 1 on each entry.
    iteration: u64,
    entries: u64,
}

/// What one loop's summary says about one value.
#[derive(Clone)]
struct Claim {
    owner: usize,
    from_iteration: u64,
    /// The entry to the loop that the observations belong to.
    entry: u64,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    /// The value last seen, for each combination of the inner loops' iterations.
    Settles(BTreeMap<u64, u128>),
    Steps {
        claimed: Option<u128>,
        observed: Option<u128>,
        /// The iteration in which the value was last seen, and the value.
        last: Option<(u64, u128)>,
    },
}

impl<'a> Claims<'a> {
    pub(super) fn new(func: &Function, summaries: &'a [LoopSummary]) -> Self {
        let mut this = Self {
            loops: Vec::new(),
            nests: SecondaryMap::new(),
            claims: SecondaryMap::new(),
            block: func.layout.entry_block().expect("a function has a body"),
            failure: None,
        };
        for (owner, summary) in summaries.iter().enumerate() {
            this.loops.push(LoopState {
                summary,
                iteration: 0,
                entries: 0,
            });
            for &block in &summary.blocks {
                this.nests[block].push(owner);
            }
            let mut claim = |value: Value, from: u32, kind| {
                this.claims[value].push(Claim {
                    owner,
                    from_iteration: from.into(),
                    entry: 0,
                    kind,
                });
            };
            for value in &summary.values {
                if let Some(degree) = value.degree.finite() {
                    claim(value.value, degree, Kind::Settles(BTreeMap::new()));
                }
            }
            for variable in &summary.induction_variables {
                let kind = Kind::Steps {
                    claimed: variable.constant_step.map(|step| step as u128),
                    observed: None,
                    last: None,
                };
                claim(variable.value, variable.from_iteration, kind);
            }
        }
        this
    }

    /// The first claim that the run refuted. The watcher is then ready for another run.
    pub(super) fn verdict(&mut self, func: &Function) -> Result<(), Failure> {
        self.block = func.layout.entry_block().expect("a function has a body");
        self.failure.take().map_or(Ok(()), Err)
    }
}

impl Watcher for Claims<'_> {
    fn edge(&mut self, from: Block, to: Block) {
        self.block = to;
        for &index in &self.nests[from] {
            let state = &mut self.loops[index];
            let summary = state.summary;
            let goes_round = summary.header == to;
            state.iteration += u64::from(goes_round);
            if let Some(TripCount::Constant(claimed)) = summary.trip_count {
                let taken = u128::from(state.iteration - 1);
                let by_counted_exit = summary.exits == [(from, to)];
                if taken > claimed || (by_counted_exit && taken != claimed) {
                    let header = summary.header;
                    let text = format!("{header} went round {taken} times, not {claimed}");
                    self.failure.get_or_insert(Check::TripCount.failure(text));
                }
            }
        }
        if let Some(&index) = self.nests[to].last()
            && !self.nests[from].contains(&index)
        {
            self.loops[index].iteration = 1;
            self.loops[index].entries += 1;
        }
    }

    fn define(&mut self, value: Value, data: &DataValue) {
        for claim in &mut self.claims[value] {
            let state = &self.loops[claim.owner];
            if state.iteration < claim.from_iteration {
                continue;
            }
            if std::mem::replace(&mut claim.entry, state.entries) != state.entries {
                claim.kind.forget();
            }
            let inner = self.nests[self.block].iter().filter(|&&l| l > claim.owner);
            let place = inner.fold(0u64, |place, &l| {
                place.rotate_left(13) ^ self.loops[l].iteration
            });
            if let Err(check) = claim.kind.observe(state.iteration, place, data) {
                let (header, from) = (state.summary.header, claim.from_iteration);
                self.failure.get_or_insert(check.failure(format!(
                    "the claim on {value} from iteration {from} of {header} fails in iteration {}",
                    state.iteration
                )));
            }
        }
    }
}

impl Kind {
    fn forget(&mut self) {
        match self {
            Self::Settles(seen) => seen.clear(),
            Self::Steps { observed, last, .. } => (*observed, *last) = (None, None),
        }
    }

    fn observe(&mut self, iteration: u64, place: u64, data: &DataValue) -> Result<(), Check> {
        let now = bits(data);
        match self {
            Self::Settles(seen) => match seen.insert(place, now) {
                Some(earlier) if earlier != now => Err(Check::Degree),
                _ => Ok(()),
            },
            Self::Steps {
                claimed,
                observed,
                last,
            } => {
                let Some((then, earlier)) = last.replace((iteration, now)) else {
                    return Ok(());
                };
                let (elapsed, moved) = (u128::from(iteration - then), now.wrapping_sub(earlier));
                if elapsed == 1 {
                    observed.get_or_insert(moved);
                }
                let mask = u128::MAX >> (128 - data.ty().bits());
                match claimed.or(*observed) {
                    Some(step) if (step.wrapping_mul(elapsed) ^ moved) & mask != 0 => {
                        Err(Check::Step)
                    }
                    _ => Ok(()),
                }
            }
        }
    }
}
