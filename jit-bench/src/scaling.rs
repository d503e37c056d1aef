//! `jit-bench scaling`: the time and memory of the pass on functions ten times as large.

use crate::cases::generated;
use crate::compile_time::{instructions, time_one};
use crate::table::Table;
use crate::{Common, frontend, memory};
use anyhow::Result;
use clap::Args;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::timing::{Seconds, quantile};
use lqicm_clif::{LoopOptimizer, UnknownCallees};
use serde::Serialize;

/// Measure the time and memory of the pass on sibling loops and on chains, at three sizes
#[derive(Args)]
pub struct Scaling {
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct Row {
    shape: &'static str,
    size: usize,
    /// Before and after the pass.
    instructions: [usize; 2],
    seconds: f64,
    peak_bytes: usize,
}

impl Scaling {
    pub fn run(&self) -> Result<()> {
        let isa = self.common.settings_without_verifier().default_isa()?;
        let siblings = self.measure("Sibling loops", generated::siblings, 100, &*isa)?;
        let chains = self.measure("Chain length", generated::chain, 1000, &*isa)?;
        self.common
            .write_json(&Vec::from_iter(siblings.into_iter().chain(chains)))
    }

    fn measure(
        &self,
        shape: &'static str,
        program: fn(usize) -> String,
        smallest: usize,
        isa: &dyn TargetIsa,
    ) -> Result<Vec<Row>> {
        let columns = [
            shape,
            "Instructions",
            "After",
            "Time",
            "Factor",
            "Peak memory",
            "Factor",
        ];
        let table = Table::start(&shape.to_lowercase(), &columns)?;
        let mut rows: Vec<Row> = Vec::new();
        for size in [1, 10, 100].map(|factor| smallest * factor) {
            let original = frontend::translate(&program(size), isa)?.remove(0);
            let (mut samples, mut peak_bytes, mut after) = (Vec::new(), 0, 0);
            for _ in 0..self.common.rounds() * 3 {
                let mut func = original.clone();
                let mut optimizer = LoopOptimizer::new(self.common.pass.pass().options);
                let seconds;
                (seconds, peak_bytes) =
                    memory::peak(|| time_one(&mut optimizer, &mut func, isa, &UnknownCallees));
                samples.push(seconds?);
                after = instructions(&func);
            }
            let row = Row {
                shape,
                size,
                instructions: [instructions(&original), after],
                seconds: quantile(&samples, 0.5),
                peak_bytes,
            };
            table.row(&row.cells(rows.last()))?;
            rows.push(row);
        }
        Ok(rows)
    }
}

impl Row {
    fn cells(&self, smaller: Option<&Self>) -> Vec<String> {
        let factor = |figure: fn(&Self) -> f64| {
            smaller.map_or(String::new(), |it| {
                format!("{:.1}×", figure(self) / figure(it))
            })
        };
        vec![
            self.size.to_string(),
            self.instructions[0].to_string(),
            self.instructions[1].to_string(),
            Seconds(self.seconds).to_string(),
            factor(|it| it.seconds),
            format!("{} kB", self.peak_bytes / 1000),
            factor(|it| it.peak_bytes as f64),
        ]
    }
}
