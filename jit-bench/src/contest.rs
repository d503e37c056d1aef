//! One case in all its versions, timed side by side.

use crate::cases::Case;
use crate::compiler::Compiler;
use crate::twin::Twin;
use anyhow::{Result, bail};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use lqicm_clif::Transform;
use lqicm_clif::harness::engine::Program;
use lqicm_clif::harness::pass::{Optimized, Pass};
use lqicm_clif::harness::timing::{Placed, Timing, Trial};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

const CALL_LIMIT: Duration = Duration::from_secs(10);

/// What to compare a case's original with.
pub struct Field<'a> {
    pub isa: &'a dyn TargetIsa,
    pub pass: Pass,
    pub compilers: Vec<Compiler>,
    /// Whether to add the pass with each transform turned off.
    pub ablate: bool,
}

/// A case, compiled in every way.
pub struct Contest<'a> {
    case: &'a Case,
    isa: &'a dyn TargetIsa,
    optimized: Optimized,
    before: Program,
    after: Program,
    twins: Vec<(&'static str, Twin)>,
    /// Only the transforms whose absence changes the machine code.
    without: Vec<(&'static str, Program)>,
}

/// The times of one call in each version.
#[derive(Serialize)]
pub struct Times {
    pub before: Timing,
    pub after: Timing,
    /// By compiler.
    pub c: BTreeMap<&'static str, Timing>,
    /// By the transform that was turned off.
    pub without: BTreeMap<&'static str, Timing>,
}

impl Times {
    /// How many times faster than the original a version is.
    pub fn speed_up(&self, version: &Timing) -> f64 {
        self.before.median / version.median
    }
}

impl<'a> Contest<'a> {
    pub fn prepare(case: &'a Case, field: &Field<'a>) -> Result<Self> {
        let (isa, root) = (field.isa, case.call.function);
        let compile = |functions: &[Function]| {
            let program = Program::compile(functions, isa, [root])?;
            match program.obstacle(root) {
                Some(obstacle) => bail!("{obstacle}"),
                None => Ok(program),
            }
        };
        let optimized = field.pass.apply(&case.functions, isa)?;
        let after = compile(&optimized.functions)?;
        let mut without = Vec::new();
        for &transform in Transform::ALL.iter().filter(|_| field.ablate) {
            let mut pass = field.pass.clone();
            pass.options.set_enabled(transform, false);
            let program = compile(&pass.apply(&case.functions, isa)?.functions)?;
            if program.code(root).ne(after.code(root)) {
                without.push((transform.name(), program));
            }
        }
        let mut twins = Vec::new();
        for compiler in &field.compilers {
            twins.extend(compiler.build(case)?.map(|twin| (compiler.name, twin)));
        }
        Ok(Self {
            case,
            isa,
            optimized,
            before: compile(&case.functions)?,
            after,
            twins,
            without,
        })
    }

    /// Fails unless every version returns the same.
    pub fn time(&self, args: &[DataValue], budget: Duration) -> Result<Times> {
        let programs = [&self.before, &self.after].into_iter();
        let programs = programs.chain(self.without.iter().map(|(_, program)| program));
        let placed: Vec<_> = programs.map(Placed::load).collect::<Result<_>>()?;
        let ours = placed.iter().map(|it| it.entries(self.case.call.function));
        let twins = self.twins.iter().map(|(_, twin)| vec![twin.entry()]);
        let versions: Vec<_> = ours.chain(twins).collect();
        let trial = Trial {
            args,
            returns: &self.case.root().signature.returns,
            budget: budget * versions.len() as u32,
            limit: CALL_LIMIT,
        };
        let timings = trial.time(&versions)?;
        let (without, c) = timings[2..].split_at(self.without.len());
        Ok(Times {
            before: timings[0],
            after: timings[1],
            without: self
                .without
                .iter()
                .zip(without)
                .map(|(it, &timing)| (it.0, timing))
                .collect(),
            c: self
                .twins
                .iter()
                .zip(c)
                .map(|(it, &timing)| (it.0, timing))
                .collect(),
        })
    }

    /// Bytes of machine code, before and after.
    pub fn code_sizes(&self) -> [usize; 2] {
        [&self.before, &self.after].map(|it| it.code_size(self.case.call.function))
    }

    /// The names of the transforms that were applied.
    pub fn transforms(&self) -> Vec<&'static str> {
        let reports = &self.optimized.reports;
        let applied = |&&it: &&Transform| reports.iter().any(|report| report.applied(it) > 0);
        Transform::ALL
            .iter()
            .filter(applied)
            .map(|it| it.name())
            .collect()
    }

    /// Writes the CLIF, the remarks and the machine code of each version.
    pub fn dump(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder)?;
        let write = |name: &str, bytes: &[u8]| fs::write(folder.join(name), bytes);
        let versions = [
            ("before", &self.case.functions, &self.before),
            ("after", &self.optimized.functions, &self.after),
        ];
        for (when, functions, program) in versions {
            let (mut given, mut final_form) = (String::new(), String::new());
            for (index, code) in program.code(self.case.call.function) {
                let name = functions[index].name.to_string().replace('%', "");
                write(&format!("{when}.{name}.bin"), code)?;
                let mut ctx = Context::for_function(functions[index].clone());
                given += &format!("{}\n", ctx.func);
                ctx.optimize(self.isa, &mut ControlPlane::default())?;
                final_form += &format!("{}\n", ctx.func);
            }
            write(&format!("{when}.clif"), given.as_bytes())?;
            write(&format!("{when}.cranelift.clif"), final_form.as_bytes())?;
        }
        let reports = self.case.functions.iter().zip(&self.optimized.reports);
        let remarks = reports.map(|(func, report)| format!("{}\n{report}", func.name));
        write("remarks.txt", String::from_iter(remarks).as_bytes())?;
        for (compiler, twin) in &self.twins {
            write(&format!("{compiler}.so"), &twin.bytes)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cases;
    use lqicm_clif::harness::call::Outcome;
    use lqicm_clif::harness::engine::Engine;
    use lqicm_clif::harness::target::Settings;

    #[test]
    fn the_pass_keeps_the_result_of_every_case() {
        let isa = Settings::default().default_isa().unwrap();
        let mut forced = Pass::default();
        forced.options.force = true;
        for case in cases::all(&*isa).unwrap() {
            let run = |functions: &[Function]| {
                let calls = std::slice::from_ref(&case.call);
                Engine::Native
                    .run(functions, &*isa, calls, CALL_LIMIT)
                    .unwrap()
                    .remove(0)
            };
            let before = run(&case.functions);
            assert!(
                matches!(before, Outcome::Returned(_)),
                "{} {before}",
                case.name
            );
            for pass in [&Pass::default(), &forced] {
                let after = run(&pass.apply(&case.functions, &*isa).unwrap().functions);
                assert!(
                    after.agrees_with(&before),
                    "{} {before}, then {after}",
                    case.name
                );
            }
        }
    }

    #[test]
    fn the_front_end_agrees_with_a_c_compiler() {
        let isa = Settings::default().default_isa().unwrap();
        let mut compilers = Compiler::installed();
        compilers.truncate(1);
        let field = Field {
            isa: &*isa,
            pass: Pass::default(),
            compilers,
            ablate: false,
        };
        let filters = ["ordinary", "cold_chunk", "table_scan_continue"].map(String::from);
        for case in cases::select(cases::all(&*isa).unwrap(), &filters).unwrap() {
            let contest = Contest::prepare(&case, &field).unwrap();
            let times = contest
                .time(&case.call.args, Duration::ZERO)
                .expect(&case.name);
            assert_eq!(times.c.len(), 1, "neither gcc nor clang is installed");
        }
    }
}
