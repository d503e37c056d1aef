//! `; degree: block1: v6=1, block4=3, v9=inf`

use anyhow::{Context, Result, ensure};
use cranelift_codegen::ir::{Block, Value};
use lqicm_clif::analysis::LoopSummary;
use lqicm_clif::{Chunk, Degree};

pub fn check(loops: &[LoopSummary], expected: &str) -> Result<()> {
    const SYNTAX: &str = "expected degrees such as `block1: v6=1, block4=3, v9=inf`";
    let (header, degrees) = expected.split_once(':').context(SYNTAX)?;
    let summary = loops.iter().find(|it| Some(it.header) == block(header));
    let summary = summary.with_context(|| format!("{header} is not the header of a loop"))?;

    let mut wrong = Vec::new();
    for item in degrees.split(',') {
        let (name, degree) = item.split_once('=').context(SYNTAX)?;
        let (name, degree) = (name.trim(), degree.trim());
        let wanted = match degree {
            "inf" | "∞" => None,
            number => Some(number.parse().ok().context(SYNTAX)?),
        };
        let actual = degree_of(summary, name);
        let actual = actual.with_context(|| format!("{name} is not in the loop at {header}"))?;
        if actual.finite() != wanted {
            wrong.push(format!("{name} has degree {actual}, not {degree}"));
        }
    }
    ensure!(wrong.is_empty(), wrong.join("; "));
    Ok(())
}

fn degree_of(summary: &LoopSummary, name: &str) -> Option<Degree> {
    if let Some(block) = block(name) {
        let chunk = summary.chunk(Chunk::Loop(block));
        return Some(chunk.or(summary.chunk(Chunk::Region(block)))?.degree);
    }
    let value = Value::with_number(name.strip_prefix('v')?.parse().ok()?)?;
    Some(summary.value(value)?.degree)
}

fn block(name: &str) -> Option<Block> {
    Block::with_number(name.trim().strip_prefix("block")?.parse().ok()?)
}
