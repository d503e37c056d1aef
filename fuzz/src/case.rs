//! One test case, and its form as a .clif file.

use crate::{Settings, library};
use anyhow::{Context, ensure};
use cranelift_codegen::ir::{Function, types};
use std::fmt;
use std::str::FromStr;

const SETTINGS: &str = "; settings:";
const INPUT: &str = "; input:";

/// A function, the way to optimise it, and the arguments to compare it on.
#[derive(Clone, Debug)]
pub struct Case {
    /// A function of `i64` parameters, which calls only the functions of `library.clif`.
    pub func: Function,
    /// How the pass is applied.
    pub settings: Settings,
    /// The arguments of each run. Pointers are those of [`Buffer::address`](crate::Buffer).
    pub inputs: Vec<Vec<i64>>,
}

/// Writes the function and then its callees, so that `lqicm-clif` sees what the fuzzer saw.
impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{SETTINGS} {}", self.settings)?;
        for input in &self.inputs {
            write!(f, "{INPUT}")?;
            input.iter().try_for_each(|arg| write!(f, " {arg}"))?;
            writeln!(f)?;
        }
        write!(f, "\n{}", self.func)?;
        library::reachable_from(&self.func)
            .iter()
            .try_for_each(|callee| write!(f, "\n{callee}"))
    }
}

impl FromStr for Case {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let functions = cranelift_reader::parse_functions(text)?;
        let func = functions.into_iter().next().context("no function")?;
        let params = &func.signature.params;
        let all_i64 = params.iter().all(|param| param.value_type == types::I64);
        ensure!(all_i64, "every parameter must be an i64");

        let after = |prefix| {
            text.lines()
                .filter_map(move |line| line.strip_prefix(prefix))
        };
        let settings = after(SETTINGS).next().unwrap_or_default().parse()?;
        let parse_input = |line: &str| {
            let args: Result<Vec<i64>, _> = line.split_whitespace().map(str::parse).collect();
            let args = args.with_context(|| format!("in `{INPUT}{line}`"))?;
            let wanted = params.len();
            ensure!(
                args.len() == wanted,
                "`{INPUT}{line}` needs {wanted} numbers"
            );
            Ok(args)
        };
        let inputs = after(INPUT).map(parse_input).collect::<Result<_, _>>()?;
        Ok(Self {
            func,
            settings,
            inputs,
        })
    }
}
