//! Divides the body of a function into blocks, and puts them in order.

use super::tokens::{nesting, split};
use anyhow::{Context, Result};
use std::collections::HashMap;

/// The tokens of one instruction.
pub type Statement<'a> = Vec<&'a str>;

pub struct SourceBlock<'a> {
    /// Without a `%`.
    pub label: &'a str,
    pub phis: Vec<Statement<'a>>,
    pub statements: Vec<Statement<'a>>,
}

impl<'a> SourceBlock<'a> {
    /// Whether the block ends the program, or calls a function whose name marks it as rare.
    pub fn is_cold(&self) -> bool {
        let is_slow_call = |pair: &[&str]| pair[0].ends_with("_slow_path") && pair[1] == "(";
        self.statements.iter().any(|words| {
            words.first() == Some(&"unreachable") || words.windows(2).any(is_slow_call)
        })
    }

    fn successors(&self) -> Vec<&'a str> {
        let pairs = self
            .statements
            .last()
            .into_iter()
            .flat_map(|it| it.windows(2));
        let targets = pairs.filter(|pair| pair[0] == "label");
        targets.map(|pair| label_of(pair[1])).collect()
    }
}

pub fn label_of(operand: &str) -> &str {
    operand.strip_prefix('%').unwrap_or(operand)
}

/// The reachable blocks in reverse post-order, where each value is defined before it is used.
pub fn parse<'a>(lines: &[&'a str]) -> Result<Vec<SourceBlock<'a>>> {
    let mut blocks: Vec<SourceBlock> = Vec::new();
    let mut words = Vec::new();
    let mut open_brackets = 0;
    for line in lines {
        let more = split(line);
        open_brackets += more.iter().copied().map(nesting).sum::<isize>();
        words.extend(more);
        // A `switch` goes on over several lines.
        if open_brackets > 0 || words.is_empty() {
            continue;
        }
        let statement = std::mem::take(&mut words);
        if let [label, ":"] = statement[..] {
            blocks.push(SourceBlock {
                label,
                phis: Vec::new(),
                statements: Vec::new(),
            });
            continue;
        }
        let block = blocks.last_mut().context("a block with no label")?;
        match statement[..] {
            [_, "=", "phi", ..] => block.phis.push(statement),
            _ => block.statements.push(statement),
        }
    }
    reverse_post_order(blocks)
}

fn reverse_post_order(blocks: Vec<SourceBlock>) -> Result<Vec<SourceBlock>> {
    let entry = blocks.first().context("an empty body")?.label;
    let mut unvisited: HashMap<_, _> = blocks.into_iter().map(|it| (it.label, it)).collect();
    let mut visit = |label: &str| {
        let block = unvisited.remove(label)?;
        Some((block.successors(), block))
    };
    let mut path = Vec::from_iter(visit(entry));
    let mut order = Vec::new();
    while let Some((successors, _)) = path.last_mut() {
        match successors.pop() {
            Some(label) => path.extend(visit(label)),
            None => order.extend(path.pop().map(|(_, block)| block)),
        }
    }
    order.reverse();
    Ok(order)
}
