//! Writes a file again with its optimised functions.

use super::upgrade::SOFT_BREAK;
use super::{Source, calls};
use crate::harness::panics;
use crate::harness::pass::Optimized;
use anyhow::{Context, Result, anyhow, ensure};
use cranelift_codegen::ir::{ExternalName, Function, GlobalValueData};
use cranelift_codegen::isa::TargetIsa;
use std::prelude::rust_2024::*;

const READABLE_BLOCKS: u32 = 100_000;

impl Source {
    /// The file's text with each changed function replaced, once Cranelift has read that back and
    /// verified it. Everything else stays as it was written, but for the upgrade of older syntax.
    pub fn rewrite(&self, optimized: &Optimized, isa: &dyn TargetIsa) -> Result<String> {
        let text = self.text.as_str();
        let mut output = String::with_capacity(text.len());
        let mut copied = 0;
        for (index, func) in optimized.functions.iter().enumerate() {
            if !optimized.reports[index].changed() {
                continue;
            }
            let origin = &self.origins[index];
            ensure!(
                func.layout
                    .blocks()
                    .all(|block| block.as_u32() < READABLE_BLOCKS),
                "the optimised {} has more blocks than the {READABLE_BLOCKS} that Cranelift's reader \
                 takes; lower --growth-percent",
                func.name
            );
            let printed = print(func);
            read_back(&printed, isa).with_context(|| {
                format!(
                    "Cranelift would not accept the text of the optimised {}",
                    func.name
                )
            })?;
            output += &text[copied..origin.span.start];
            output += printed.trim_end();
            // Comments in the body describe code that has moved, but calls to make still hold.
            let inside = origin.comments.iter();
            for range in inside.filter(|range| origin.span.contains(&range.start)) {
                let comment = self.comment(range);
                if calls::is_call_line(comment) {
                    output.extend(["\n", comment.text]);
                }
            }
            copied = origin.span.end;
            if !output.ends_with('}') && !text[copied..].starts_with('\n') {
                output.push('\n');
            }
        }
        output += &text[copied..];
        if !output.ends_with('\n') {
            output.push('\n');
        }
        Ok(output.replace(SOFT_BREAK, "\n"))
    }
}

/// Cranelift prints a symbol by its position among the function's names, which it would read back as
/// that of another.
fn print(func: &Function) -> String {
    let mut printed = func.display().to_string();
    for (global, data) in &func.global_values {
        if let GlobalValueData::Symbol {
            name: ExternalName::User(position),
            ..
        } = data
            && let Some(name) = func.params.user_named_funcs().get(*position)
        {
            let line = format!("    {global} = {data}\n");
            printed = printed.replacen(
                &line,
                &line.replace(&position.to_string(), &name.to_string()),
                1,
            );
        }
    }
    printed
}

fn read_back(printed: &str, isa: &dyn TargetIsa) -> Result<()> {
    let functions = panics::catch(|| cranelift_reader::parse_functions(printed));
    for func in functions.map_err(|message| anyhow!(message))?? {
        cranelift_codegen::verify_function(&func, isa)?;
    }
    Ok(())
}
