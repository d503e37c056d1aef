//! Analyses and optimises the functions of a file, in parallel.

use crate::input::Input;
use anyhow::{Context, Result, anyhow};
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::ir::{Block, Function};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lqicm_clif::analysis::{LoopSummary, analyze};
use lqicm_clif::harness::panics;
use lqicm_clif::harness::pass::Pass;
use lqicm_clif::harness::source::Source;
use lqicm_clif::{Chunk, LoopOptimizer, Remark, Report};
use rayon::prelude::*;
use std::collections::HashMap;

/// One function, what the analysis knows about it, and what the pass makes of it.
pub struct Study<'a> {
    pub source: &'a Source,
    /// The function's position in `source`.
    pub index: usize,
    pub func: &'a Function,
    pub loops: Vec<LoopSummary>,
    pub optimized: Function,
    pub report: Report,
    remarks_by_header: HashMap<Block, Vec<Remark>>,
}

impl Study<'_> {
    /// Hands the study of each wanted function to `digest`, and returns the results in the file's
    /// order. On a terminal, a bar shows the progress.
    pub fn each<T: Send>(
        input: &Input,
        pass: &Pass,
        wanted: impl Fn(&Function) -> bool + Sync,
        digest: impl Fn(&Study) -> T + Sync,
    ) -> Result<Vec<T>> {
        let Input { source, isa, .. } = input;
        let functions = source.functions();
        let callees = pass.callees(functions);
        let chosen: Vec<usize> = (0..functions.len())
            .filter(|&index| wanted(&functions[index]))
            .collect();
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} functions")?;
        let progress = ProgressBar::new(chosen.len() as u64)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);

        let study = |optimizer: &mut LoopOptimizer, index: usize| -> Result<T> {
            let func = &functions[index];
            let mut optimized = func.clone();
            let report = optimizer.run_on_function(&mut optimized, &**isa, &callees)?;
            Ok(digest(&Study {
                source,
                index,
                func,
                loops: analyze(func, &pass.options, &callees),
                optimized,
                remarks_by_header: group_remarks(&report),
                report,
            }))
        };
        let mut options = pass.options.clone();
        options.explain = true;
        let new_optimizer = || LoopOptimizer::new(options.clone());
        (chosen.into_par_iter())
            .map_init(new_optimizer, |optimizer, index| {
                let result = panics::catch(|| study(optimizer, index));
                progress.inc(1);
                let (file, name) = (source.name(), &functions[index].name);
                (result.unwrap_or_else(|message| Err(anyhow!(message))))
                    .with_context(|| format!("{file}: a bug in lqicm-clif, while studying {name}"))
            })
            .collect()
    }

    /// The decisions about a loop. One that was taken for several copies of it comes once.
    pub fn remarks(&self, summary: &LoopSummary) -> &[Remark] {
        let remarks = self.remarks_by_header.get(&summary.header);
        remarks.map_or(&[], Vec::as_slice)
    }

    /// The line that defines something of the input.
    pub fn line(&self, entity: impl Into<AnyEntity>) -> usize {
        let line = self.source.line_of(self.index, entity);
        line.unwrap_or_else(|| self.source.function_line(self.index))
    }

    /// The line that a chunk starts on.
    pub fn chunk_line(&self, chunk: Chunk) -> usize {
        match chunk {
            Chunk::Inst(inst) => self.line(inst),
            Chunk::Region(block) => match self.func.layout.last_inst(block) {
                Some(branch) => self.line(branch),
                None => self.line(block),
            },
            Chunk::Loop(header) => self.line(header),
            _ => self.line(AnyEntity::Function),
        }
    }

    /// The chunks of a remark with their lines: inner loops, then regions, then instructions.
    pub fn chunks_of(&self, remark: &Remark) -> Vec<(usize, Chunk)> {
        let chunks = remark.chunks.iter().map(|&c| (self.chunk_line(c), c));
        let mut chunks: Vec<_> = chunks.collect();
        chunks.sort_by_key(|&(line, chunk)| match chunk {
            Chunk::Loop(_) => (0, line),
            Chunk::Region(_) => (1, line),
            _ => (2, line),
        });
        chunks
    }

    /// The number of instructions before and after the pass.
    pub fn sizes(&self) -> [usize; 2] {
        [&self.func.layout, &self.optimized.layout]
            .map(|layout| layout.blocks().flat_map(|b| layout.block_insts(b)).count())
    }
}

fn group_remarks(report: &Report) -> HashMap<Block, Vec<Remark>> {
    let mut groups: HashMap<Block, Vec<Remark>> = HashMap::new();
    for remark in report.remarks() {
        let group = groups.entry(remark.header).or_default();
        if !group.contains(remark) {
            group.push(remark.clone());
        }
    }
    groups
}
