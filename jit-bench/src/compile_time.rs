//! `jit-bench compile-time`: what the pass adds to compilation and to the code.

use crate::Common;
use crate::table::Table;
use anyhow::{Context as _, Result, anyhow};
use clap::Args;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::files;
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::source::Source;
use lqicm_clif::harness::timing::{Seconds, cpu_seconds, quantile};
use lqicm_clif::{Callees, LoopOptimizer, Report};
use serde::Serialize;
use std::path::PathBuf;

/// Compare the time of the pass with Cranelift's compile time, and measure the growth of the code
#[derive(Args)]
pub struct CompileTime {
    /// .clif files, or folders of them
    #[arg(required = true, value_name = "FILE")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    common: Common,
}

/// Each pair is before and after the pass.
#[derive(Serialize)]
struct Row {
    file: String,
    functions: usize,
    changed: usize,
    loops: usize,
    instructions: [usize; 2],
    code_bytes: [usize; 2],
    rounds: Vec<Round>,
}

/// Seconds for all of a file's functions.
#[derive(Default, Serialize)]
struct Round {
    inference: f64,
    pass: f64,
    /// The part of `pass` that went on functions without loops.
    pass_without_loops: f64,
    /// Before and after the pass.
    cranelift: [f64; 2],
}

impl CompileTime {
    pub fn run(&self) -> Result<()> {
        let columns = [
            "File",
            "Functions",
            "Changed",
            "Loops",
            "Cranelift",
            "The pass",
            "Of Cranelift",
            "Without loops",
            "Inference",
            "Compilation",
            "Instructions",
            "Machine code",
        ];
        let table = Table::start("compile time", &columns)?;
        let mut rows = Vec::new();
        for path in files::expand(&self.paths)? {
            let source = Source::read(&path)?;
            let isa = self
                .common
                .settings_without_verifier()
                .isa(source.header())?;
            source.verify(&*isa)?;
            let name = path.file_name().unwrap_or_default().display().to_string();
            let row = self.measure(name, source.functions(), &*isa);
            let row = row.with_context(|| source.name().to_string())?;
            table.row(&row.cells())?;
            rows.push(row);
        }
        self.common.write_json(&rows)
    }

    fn measure(&self, file: String, functions: &[Function], isa: &dyn TargetIsa) -> Result<Row> {
        let pass = self.common.pass.pass();
        let optimized = pass.apply(functions, isa)?;
        let versions = [functions, &optimized.functions];
        let (mut rounds, mut code_bytes) = (Vec::new(), [0; 2]);
        for _ in 0..self.common.rounds() {
            let mut round = time_pass(&pass, functions, &optimized.reports, isa)?;
            (round.cranelift, code_bytes) = time_cranelift(versions, isa)?;
            rounds.push(round);
        }
        Ok(Row {
            file,
            functions: functions.len(),
            changed: optimized.reports.iter().filter(|it| it.changed()).count(),
            loops: optimized.reports.iter().map(Report::loops).sum(),
            instructions: versions.map(|functions| functions.iter().map(instructions).sum()),
            code_bytes,
            rounds,
        })
    }
}

fn time_pass(
    pass: &Pass,
    functions: &[Function],
    reports: &[Report],
    isa: &dyn TargetIsa,
) -> Result<Round> {
    let start = cpu_seconds();
    let callees = pass.callees(functions);
    let mut round = Round {
        inference: cpu_seconds() - start,
        ..Round::default()
    };
    let mut optimizer = LoopOptimizer::new(pass.options.clone());
    for (func, report) in functions.iter().zip(reports) {
        let seconds = time_one(&mut optimizer, &mut func.clone(), isa, &callees)?;
        round.pass += seconds;
        if report.loops() == 0 {
            round.pass_without_loops += seconds;
        }
    }
    Ok(round)
}

/// Runs the pass on a function, and returns the seconds that it took.
pub fn time_one(
    optimizer: &mut LoopOptimizer,
    func: &mut Function,
    isa: &dyn TargetIsa,
    callees: &dyn Callees,
) -> Result<f64> {
    // Reading the clock takes longer than the pass does on most functions, so it is taken off.
    let [before_start, start] = [cpu_seconds(), cpu_seconds()];
    optimizer.run_on_function(func, isa, callees)?;
    Ok(cpu_seconds() - start - (start - before_start))
}

/// Compiles the two versions function by function, and returns their seconds and their bytes.
fn time_cranelift(
    versions: [&[Function]; 2],
    isa: &dyn TargetIsa,
) -> Result<([f64; 2], [usize; 2])> {
    let (mut seconds, mut bytes) = ([0.0; 2], [0; 2]);
    let mut ctx = Context::new();
    for (index, pair) in versions[0].iter().zip(versions[1]).enumerate() {
        // The second of a pair finds the caches warm, so they take turns.
        for version in [index % 2, 1 - index % 2] {
            let func = [pair.0, pair.1][version];
            ctx.clear();
            ctx.func = func.clone();
            let start = cpu_seconds();
            let code = ctx.compile(isa, &mut ControlPlane::default());
            seconds[version] += cpu_seconds() - start;
            let code = code.map_err(|error| anyhow!("{}: {}", func.name, error.inner))?;
            bytes[version] += code.code_buffer().len();
        }
    }
    Ok((seconds, bytes))
}

pub fn instructions(func: &Function) -> usize {
    let blocks = func.layout.blocks();
    blocks
        .map(|block| func.layout.block_insts(block).count())
        .sum()
}

impl Row {
    fn cells(&self) -> Vec<String> {
        let median = |figure: &dyn Fn(&Round) -> f64| {
            quantile(&Vec::from_iter(self.rounds.iter().map(figure)), 0.5)
        };
        let share = |part: fn(&Round) -> f64| {
            format!("{:.2}%", 100.0 * median(&|it| part(it) / it.cranelift[0]))
        };
        let growth = |ratio: f64| format!("{:+.1}%", 100.0 * (ratio - 1.0));
        vec![
            self.file.clone(),
            self.functions.to_string(),
            self.changed.to_string(),
            self.loops.to_string(),
            Seconds(median(&|it| it.cranelift[0])).to_string(),
            Seconds(median(&|it| it.pass)).to_string(),
            share(|it| it.pass),
            share(|it| it.pass_without_loops),
            share(|it| it.inference),
            growth(median(&|it| (it.pass + it.cranelift[1]) / it.cranelift[0])),
            growth(self.instructions[1] as f64 / self.instructions[0] as f64),
            growth(self.code_bytes[1] as f64 / self.code_bytes[0] as f64),
        ]
    }
}
