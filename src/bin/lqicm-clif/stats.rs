//! `lqicm-clif stats`: the census of Fig. 6b in the later paper by Moyen, Rubiano and Seiller.

use crate::args::{InputArgs, PassArgs};
use crate::explain::{Study, is_constant};
use crate::input::Status;
use anyhow::Result;
use clap::Args;
use cranelift_codegen::ir::{Block, Function, Opcode};
use lqicm_clif::analysis::LoopSummary;
use lqicm_clif::{Chunk, Outcome, Reason, Transform};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::Mutex;

/// Count the loops of whole programs, what settles in them, what moved, and why the rest did not
#[derive(Args)]
#[command(after_help = "\
Examples:
  lqicm-clif stats module.clif
  lqicm-clif stats --json --force modules/")]
pub struct Stats {
    /// Write JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    pass: PassArgs,
}

impl Stats {
    pub fn run(&self) -> Result<Status> {
        let pass = self.pass.pass();
        let census = Mutex::new(Census::default());
        let status = self.input.for_each(&pass, |input| {
            let add = |study: &Study| census.lock().unwrap_or_else(|e| e.into_inner()).add(study);
            Study::each(&input, &pass, |_| true, add).map(drop)
        })?;
        let census = census.into_inner().unwrap_or_else(|e| e.into_inner());
        match self.json {
            _ if census.functions == 0 => {}
            true => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&census)?)?,
            false => write!(io::stdout(), "{census}")?,
        }
        Ok(status)
    }
}

/// The fields are those of `--json`, which `docs/explain.md` describes. They must not change.
#[derive(Default, Serialize)]
struct Census {
    functions: usize,
    functions_changed: usize,
    instructions_before: usize,
    instructions_after: usize,
    loops: usize,
    loops_with_several_exits: usize,
    loops_analyzed: usize,
    loops_changed: usize,
    quasi_invariants: ByDegree,
    parameters: ByDegree,
    branches: ByDegree,
    regions: ByDegree,
    inner_loops: ByDegree,
    /// The chunks that never settle, by cause.
    varying: BTreeMap<&'static str, usize>,
    applied: BTreeMap<&'static str, Tally>,
    /// By transform, and then by reason.
    refused: BTreeMap<&'static str, BTreeMap<&'static str, Tally>>,
}

type ByDegree = BTreeMap<u32, usize>;

#[derive(Clone, Copy, Default, Serialize)]
struct Tally {
    loops: usize,
    chunks: usize,
}

impl Census {
    fn add(&mut self, study: &Study) {
        let [before, after] = study.sizes();
        self.functions += 1;
        self.functions_changed += usize::from(study.report.changed());
        self.instructions_before += before;
        self.instructions_after += after;
        self.loops += study.report.loops();
        self.loops_analyzed += study.loops.len();
        let nesting: HashSet<_> = study.loops.iter().map(|l| (l.parent, l.header)).collect();
        for summary in &study.loops {
            let targets: HashSet<Block> = summary.exits.iter().map(|exit| exit.1).collect();
            self.loops_with_several_exits += usize::from(targets.len() > 1);
            let is_child = |header| nesting.contains(&(Some(summary.header), header));
            self.add_degrees(study.func, summary, is_child);
            self.add_decisions(study, summary);
        }
    }

    /// Counts each thing once, for the innermost loop around it.
    fn add_degrees(
        &mut self,
        func: &Function,
        summary: &LoopSummary,
        is_child: impl Fn(Block) -> bool,
    ) {
        let parameters = func.dfg.block_params(summary.header).iter();
        for degree in parameters.filter_map(|&value| summary.value(value)?.degree.finite()) {
            *self.parameters.entry(degree).or_default() += 1;
        }
        for known in &summary.chunks {
            let by_degree = match known.chunk {
                Chunk::Inst(inst) if is_constant(func, inst) => continue,
                Chunk::Inst(inst) => match func.dfg.insts[inst].opcode() {
                    Opcode::Jump => continue,
                    Opcode::Brif | Opcode::BrTable => &mut self.branches,
                    _ => &mut self.quasi_invariants,
                },
                Chunk::Region(_) => &mut self.regions,
                Chunk::Loop(header) if is_child(header) => &mut self.inner_loops,
                _ => continue,
            };
            if let Some(degree) = known.degree.finite() {
                *by_degree.entry(degree).or_default() += 1;
            } else if let Some(cause) = known.cause {
                *self
                    .varying
                    .entry(Reason::Varies(cause).name())
                    .or_default() += 1;
            }
        }
    }

    fn add_decisions(&mut self, study: &Study, summary: &LoopSummary) {
        let mut decisions: BTreeMap<_, BTreeSet<Chunk>> = BTreeMap::new();
        for remark in study.remarks(summary) {
            let reason = match remark.outcome {
                Outcome::Refused(reason) => Some(reason.name()),
                _ => None,
            };
            let chunks = decisions.entry((remark.transform.name(), reason));
            chunks.or_default().extend(&remark.chunks);
        }
        self.loops_changed += usize::from(decisions.keys().any(|(_, reason)| reason.is_none()));
        for ((transform, reason), chunks) in decisions {
            let tally = match reason {
                None => self.applied.entry(transform),
                Some(reason) => self.refused.entry(transform).or_default().entry(reason),
            };
            let tally = tally.or_default();
            tally.loops += 1;
            tally.chunks += chunks.len();
        }
    }
}

fn row(f: &mut fmt::Formatter, label: &str, cells: &[&dyn Display]) -> fmt::Result {
    write!(f, "{label:40}")?;
    cells.iter().try_for_each(|cell| write!(f, "{cell:>9}"))?;
    writeln!(f)
}

impl Display for Census {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (label, count) in [
            ("Functions", self.functions),
            ("  changed", self.functions_changed),
            ("Instructions", self.instructions_before),
            ("  after the pass", self.instructions_after),
            ("Loops", self.loops),
            ("  with several exit blocks", self.loops_with_several_exits),
            ("  analysed", self.loops_analyzed),
            ("  changed", self.loops_changed),
        ] {
            row(f, label, &[&count])?;
        }

        writeln!(f)?;
        row(f, "Settles, by degree", &[&"all", &1, &2, &3, &"4+"])?;
        for (label, by_degree) in [
            ("  instructions", &self.quasi_invariants),
            ("  header parameters", &self.parameters),
            ("  conditional branches", &self.branches),
            ("  branch regions", &self.regions),
            ("  inner loops", &self.inner_loops),
        ] {
            let [all, one, two, three, more] = [1..=u32::MAX, 1..=1, 2..=2, 3..=3, 4..=u32::MAX]
                .map(|degrees| by_degree.range(degrees).map(|(_, n)| n).sum::<usize>());
            row(f, label, &[&all, &one, &two, &three, &more])?;
        }

        writeln!(f)?;
        row(f, "Never settles, by cause", &[&"chunks"])?;
        for (cause, count) in &self.varying {
            row(f, &format!("  {cause}"), &[count])?;
        }

        let transforms = || Transform::ALL.iter().map(|transform| transform.name());
        writeln!(f)?;
        row(f, "Done", &[&"loops", &"chunks"])?;
        for name in transforms() {
            let tally = self.applied.get(name).copied().unwrap_or_default();
            row(f, &format!("  {name}"), &[&tally.loops, &tally.chunks])?;
        }

        writeln!(f)?;
        row(f, "Not done, by reason", &[&"loops", &"chunks"])?;
        for name in transforms() {
            for (reason, tally) in self.refused.get(name).into_iter().flatten() {
                row(
                    f,
                    &format!("  {name}: {reason}"),
                    &[&tally.loops, &tally.chunks],
                )?;
            }
        }
        Ok(())
    }
}
