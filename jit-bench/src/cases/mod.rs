//! The programs that are timed.

pub mod generated;

use crate::frontend;
use anyhow::{Context, Result, ensure};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::harness::call::Call;
use lqicm_clif::harness::files;
use lqicm_clif::harness::source::{Expectation, Source};
use std::fs;
use std::path::{Path, PathBuf};

/// Functions, and one call to time.
pub struct Case {
    pub group: &'static str,
    pub name: String,
    pub functions: Vec<Function>,
    pub call: Call,
    /// The same program in C, where every argument and the result is a `long`.
    pub twin: Option<String>,
}

impl Case {
    /// The function that is called.
    pub fn root(&self) -> &Function {
        &self.functions[self.call.function]
    }

    /// `program` has a line such as `// bench: f(1, 2)`.
    fn from_c(group: &'static str, program: String, isa: &dyn TargetIsa) -> Result<Self> {
        let call = program.lines().find_map(|it| it.strip_prefix("// bench: "));
        let call = call.and_then(|call| call.strip_suffix(')')?.split_once('('));
        let (name, args) = call.context("expected a line such as `// bench: f(1, 2)`")?;
        let args = args
            .split(',')
            .map(|arg| Ok(DataValue::I64(arg.trim().parse()?)));
        let args: Vec<_> = args.collect::<Result<_>>()?;
        let functions = frontend::translate(&program, isa).context(name.to_string())?;
        let function = functions.iter().position(|func| {
            func.name.to_string() == format!("%{name}") && func.signature.params.len() == args.len()
        });
        let function = function.with_context(|| format!("no {name} takes these arguments"))?;
        Ok(Self {
            group,
            name: name.into(),
            functions,
            call: Call { function, args },
            twin: Some(program),
        })
    }
}

/// One case for each `; bench:` line in these files and folders.
pub fn from_clif(group: &'static str, paths: &[PathBuf], isa: &dyn TargetIsa) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for path in files::expand(paths)? {
        let source = Source::read(&path)?;
        source.verify(isa)?;
        let lines = source.call_lines()?.lines.into_iter();
        for line in lines.filter(|line| matches!(line.expectation, Expectation::Bench)) {
            let name = source.functions()[line.call.function].name.to_string();
            cases.push(Case {
                group,
                name: name.trim_start_matches('%').into(),
                functions: source.functions().to_vec(),
                call: line.call,
                twin: None,
            });
        }
    }
    ensure!(!cases.is_empty(), "there is no `; bench:` line to time");
    Ok(cases)
}

/// Every built-in case, group by group.
pub fn all(isa: &dyn TargetIsa) -> Result<Vec<Case>> {
    let home = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut cases = from_clif("kernels", &[home.join("../filetests/kernels")], isa)?;
    for case in &mut cases {
        case.twin = fs::read_to_string(home.join(format!("twins/{}.c", case.name))).ok();
    }
    let written = |group: &str| programs_in(&home.join("programs").join(group));
    let groups = [
        ("nests", generated::nests()),
        ("variations", generated::variations()),
        ("ordinary", written("ordinary")?),
        ("cornell", written("cornell")?),
        (
            "losing",
            [written("losing")?, generated::crowded()].concat(),
        ),
    ];
    for (group, programs) in groups {
        for program in programs {
            cases.push(Case::from_c(group, program, isa)?);
        }
    }
    Ok(cases)
}

/// Keeps the cases whose `group/name` contains one of the filters, or all if there are none.
pub fn select(mut cases: Vec<Case>, filters: &[String]) -> Result<Vec<Case>> {
    cases.retain(|case| is_selected(case.group, &case.name, filters));
    ensure!(!cases.is_empty(), "no case matches {filters:?}");
    Ok(cases)
}

pub fn is_selected(group: &str, name: &str, filters: &[String]) -> bool {
    let name = format!("{group}/{name}");
    filters.is_empty() || filters.iter().any(|filter| name.contains(filter))
}

/// In order of name.
pub fn c_files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).with_context(|| folder.display().to_string())?;
    let mut paths: Vec<_> = entries.map(|it| Ok(it?.path())).collect::<Result<_>>()?;
    paths.retain(|path| path.extension().is_some_and(|it| it == "c"));
    paths.sort();
    Ok(paths)
}

fn programs_in(folder: &Path) -> Result<Vec<String>> {
    let paths = c_files_in(folder)?;
    paths.iter().map(|it| Ok(fs::read_to_string(it)?)).collect()
}
