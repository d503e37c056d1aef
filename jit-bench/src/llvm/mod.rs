//! Translates clang's unoptimised LLVM IR to CLIF, instruction for instruction.
//!
//! The CLIF is what a plain front end would give. Accesses are `notrap` and have no alias region,
//! each local in memory has a stack slot, and a block is cold if it ends in `unreachable` or calls
//! a function named `*_slow_path`.
//!
//! Data stays in LLVM IR. So does any function that has something unknown to the translator, which
//! is therefore never guessed at. The two halves are linked together.

mod blocks;
mod call;
mod function;
mod instruction;
mod operand;
mod symbols;
#[cfg(test)]
mod tests;
mod tokens;
mod types;

use anyhow::{Context, Result, anyhow};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::panics;
use serde::Serialize;
use symbols::Symbols;

/// One source file, in two halves.
#[derive(Default)]
pub struct Unit {
    pub functions: Vec<Function>,
    /// An LLVM module with everything else.
    pub remainder: String,
    pub untranslated: Vec<Untranslated>,
}

/// A function that is left to LLVM.
#[derive(Clone, Serialize)]
pub struct Untranslated {
    pub function: String,
    /// What it has that CLIF was not given, such as `variable arguments`.
    pub obstacle: String,
}

/// `number` must differ among the files of a program.
pub fn translate(module: &str, number: usize, isa: &dyn TargetIsa) -> Result<Unit> {
    let module = symbols::export_locals(module, number);
    let symbols = Symbols::collect(&module);
    let mut unit = Unit::default();
    let lines: Vec<_> = module.lines().collect();
    let mut rest = &lines[..];
    while let [head, after @ ..] = rest {
        rest = after;
        if !head.starts_with("define ") {
            unit.remainder.extend([head, "\n"]);
            continue;
        }
        let name = symbols::first_global(&tokens::split(head));
        let name = &name.with_context(|| format!("no name in `{head}`"))?[1..];
        let end = after.iter().position(|&line| line == "}");
        let end = end.with_context(|| format!("the body of {name} does not end"))?;
        let translated = panics::catch(|| {
            function::translate(head, &after[..end], &symbols, isa.default_call_conv())
        });
        let bug = || format!("a bug in jit-bench, while translating {name}");
        match translated.map_err(|it| anyhow!(it)).with_context(bug)? {
            Ok((func, helpers)) => {
                cranelift_codegen::verify_function(&func, isa).with_context(bug)?;
                unit.functions.push(func);
                for text in helpers.iter().chain([&declaration(head)]) {
                    unit.remainder.extend([text, "\n"]);
                }
                rest = &after[end + 1..];
            }
            Err(obstacle) => {
                unit.remainder.extend([head, "\n"]);
                unit.untranslated.push(Untranslated {
                    function: name.into(),
                    obstacle: obstacle.to_string(),
                });
            }
        }
    }
    Ok(unit)
}

/// Turns the first line of a definition into a declaration.
fn declaration(head: &str) -> String {
    let end = head.rfind(')').map_or(head.len(), |index| index + 1);
    head[..end].replacen("define", "declare", 1)
}
