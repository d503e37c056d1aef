//! Works out the instructions that a `global_value` stood for.

use super::flags::Respelled;
use super::tokens::{is_value, number, offset};
use std::collections::HashMap;
use std::prelude::rust_2024::*;

/// Each use repeats the whole chain, so its length needs a bound. This also ends a cycle.
const MAX_CHAIN: usize = 32;

/// The global values of one function.
pub(super) struct Globals<'a> {
    /// The tokens from the right-hand side of each declaration on.
    declarations: HashMap<&'a str, &'a [&'a str]>,
    respelled: &'a Respelled<'a>,
    vmctx: Option<&'a str>,
    /// The type of an address.
    pub pointer: &'a str,
}

/// Where a chain of global values starts.
pub(super) enum Root<'a> {
    /// The function's `vmctx` parameter.
    Parameter(&'a str),
    Symbol {
        opcode: &'a str,
        global: &'a str,
    },
}

/// How a global value comes from the one before it.
pub(super) enum Step<'a> {
    Load {
        ty: &'a str,
        flags: String,
        offset: &'a str,
    },
    Add {
        ty: &'a str,
        immediate: &'a str,
    },
}

impl<'a> Globals<'a> {
    pub fn new(code: &'a [&'a str], respelled: &'a Respelled<'a>, pointer: &'a str) -> Self {
        let entry = code.iter().position(|it| number(it, "block").is_some());
        let (preamble, blocks) = code.split_at(entry.unwrap_or(code.len()));
        let declarations = (0..preamble.len()).filter_map(|at| match &preamble[at..] {
            [name, "=", rest @ ..] if number(name, "gv").is_some() => Some((*name, rest)),
            _ => None,
        });
        Self {
            declarations: declarations.collect(),
            respelled,
            vmctx: vmctx_parameter(preamble, blocks),
            pointer,
        }
    }

    /// The start of a global value, and the steps from there.
    pub fn chain(&self, mut global: &'a str) -> Result<(Root<'a>, Vec<Step<'a>>), String> {
        let mut steps = Vec::new();
        let root = loop {
            if steps.len() > MAX_CHAIN {
                return Err(format!("its chain is circular or longer than {MAX_CHAIN}"));
            }
            let malformed = || format!("the declaration of {global} is malformed");
            let declaration = self.declarations.get(global);
            match **declaration.ok_or_else(|| format!("{global} is not declared"))? {
                ["vmctx", ..] => {
                    break Root::Parameter(self.vmctx.ok_or("there is no vmctx parameter")?);
                }
                ["symbol", "tls", ..] | ["symbol", "colocated", "tls", ..] => {
                    let opcode = "tls_value";
                    break Root::Symbol { opcode, global };
                }
                ["symbol", ..] => {
                    let opcode = "symbol_value";
                    break Root::Symbol { opcode, global };
                }
                ["iadd_imm", ".", ty, base, ",", immediate, ..] => {
                    steps.push(Step::Add { ty, immediate });
                    global = base;
                }
                ["load", ".", ty, ref rest @ ..] => {
                    let base = rest.iter().position(|it| number(it, "gv").is_some());
                    let base = base.ok_or_else(malformed)?;
                    steps.push(Step::Load {
                        ty,
                        flags: self.flags(&rest[..base]),
                        offset: offset(&rest[base + 1..]).unwrap_or(""),
                    });
                    global = rest[base];
                }
                ["dyn_scale_target_const", ..] => {
                    return Err("the scale of a dynamic vector depends on the target".into());
                }
                _ => return Err(malformed()),
            }
        };
        steps.reverse();
        Ok((root, steps))
    }

    /// Flags in today's spelling, each with a space after it.
    fn flags(&self, flags: &[&'a str]) -> String {
        let present = |flag: &&'a str| self.respelled.get(flag).map_or(*flag, String::as_str);
        let flags = flags.iter().map(present).filter(|flag| !flag.is_empty());
        flags.flat_map(|flag| [flag, " "]).collect()
    }
}

fn vmctx_parameter<'a>(preamble: &[&str], blocks: &[&'a str]) -> Option<&'a str> {
    let (mut depth, mut index, mut found) = (0, 0, None);
    for &token in preamble.iter().skip_while(|&&token| token != "(") {
        match token {
            "(" => depth += 1,
            ")" if depth == 1 => break,
            ")" => depth -= 1,
            "," => index += 1,
            "vmctx" => found = Some(index),
            _ => {}
        }
    }
    let [_, "(", parameters @ ..] = blocks else {
        return None;
    };
    let parameters = parameters.iter().copied().take_while(|&token| token != ")");
    parameters.filter(|token| is_value(token)).nth(found?)
}
