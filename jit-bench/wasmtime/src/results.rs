//! The measurements and the ratios drawn from them, in the shape of the JSON output.

use crate::compile::Bounds;
use crate::estimate::{Estimate, geometric_mean};
use serde::Serialize;
use std::collections::BTreeMap;

/// One program under one way of checking bounds, with the pass off and on.
#[derive(Serialize)]
pub struct Comparison {
    pub program: String,
    pub bounds: Bounds,
    pub same_output: bool,
    pub off: Side,
    pub on: Side,
    pub pass_ms: f64,
    pub loops: usize,
    /// How many times each transform was applied.
    pub applied: BTreeMap<&'static str, usize>,
}

#[derive(Serialize)]
pub struct Side {
    /// One time for each round.
    pub run_ms: Vec<f64>,
    pub instructions: Option<u64>,
    pub compile_ms: f64,
    pub code_bytes: usize,
}

/// The effect of the pass. A speed-up is off over on, and the others are on over off.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Ratios {
    pub speedup: Estimate,
    /// The speed-up from quickest run to quickest run, which a busy machine disturbs least.
    pub best_speedup: f64,
    pub instructions: Option<f64>,
    pub code_size: f64,
    pub compile_time: f64,
    /// Time in the pass over the time to compile without it.
    pub pass_time: f64,
}

impl Ratios {
    fn of(comparison: &Comparison) -> Self {
        let Comparison { off, on, .. } = comparison;
        let quickest = |side: &Side| side.run_ms.iter().copied().fold(f64::INFINITY, f64::min);
        let instructions = on.instructions.zip(off.instructions);
        Self {
            speedup: Estimate::of_ratios(&off.run_ms, &on.run_ms),
            best_speedup: quickest(off) / quickest(on),
            instructions: instructions.map(|(on, off)| on as f64 / off as f64),
            code_size: on.code_bytes as f64 / off.code_bytes as f64,
            compile_time: on.compile_ms / off.compile_ms,
            pass_time: comparison.pass_ms / off.compile_ms,
        }
    }

    fn geometric_mean(all: &[Self]) -> Self {
        let speedups: Vec<_> = all.iter().map(|ratios| ratios.speedup).collect();
        let instructions: Option<Vec<_>> = all.iter().map(|ratios| ratios.instructions).collect();
        let mean = |field: fn(&Self) -> f64| geometric_mean(all.iter().map(field));
        Self {
            speedup: Estimate::geometric_mean(&speedups),
            best_speedup: mean(|ratios| ratios.best_speedup),
            instructions: instructions.map(|ratios| geometric_mean(ratios.into_iter())),
            code_size: mean(|ratios| ratios.code_size),
            compile_time: mean(|ratios| ratios.compile_time),
            pass_time: mean(|ratios| ratios.pass_time),
        }
    }
}

#[derive(Serialize)]
pub(crate) struct Row<'a> {
    #[serde(flatten)]
    pub comparison: &'a Comparison,
    pub ratios: Ratios,
}

/// Every program under one way of checking bounds.
#[derive(Serialize)]
pub(crate) struct Group<'a> {
    pub bounds: Bounds,
    pub programs: Vec<Row<'a>>,
    pub geometric_mean: Ratios,
}

#[derive(Serialize)]
pub struct Results<'a> {
    pub(crate) groups: Vec<Group<'a>>,
    /// Time with explicit checks over time with guard pages, both without the pass.
    pub(crate) explicit_check_cost: Option<Estimate>,
}

impl<'a> Results<'a> {
    /// Every program must have been compared under the same ways of checking bounds.
    pub fn new(comparisons: &'a [Comparison]) -> Self {
        let under = |bounds| comparisons.iter().filter(move |c| c.bounds == bounds);
        let group = |bounds| {
            let ratios: Vec<_> = under(bounds).map(Ratios::of).collect();
            let rows = under(bounds).zip(&ratios);
            (!ratios.is_empty()).then(|| Group {
                bounds,
                programs: (rows.map(|(comparison, &ratios)| Row { comparison, ratios })).collect(),
                geometric_mean: Ratios::geometric_mean(&ratios),
            })
        };
        let costs: Vec<_> = under(Bounds::Explicit)
            .zip(under(Bounds::Guard))
            .map(|(explicit, guard)| Estimate::of_ratios(&explicit.off.run_ms, &guard.off.run_ms))
            .collect();
        Self {
            groups: Bounds::ALL.into_iter().filter_map(group).collect(),
            explicit_check_cost: (!costs.is_empty()).then(|| Estimate::geometric_mean(&costs)),
        }
    }
}
