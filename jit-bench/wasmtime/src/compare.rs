//! Measures one program with the pass off and on.

use crate::callgrind;
use crate::compile::{Bounds, Compiled};
use crate::execute::{Ending, Program, Run};
use crate::results::{Comparison, Side};
use anyhow::{Result, bail, ensure};
use lqicm_clif::{Options, Transform};
use std::num::NonZeroUsize;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, path};
use wasmtime::{Engine, Module};

/// What to measure, and how often.
pub struct Method {
    pub options: Options,
    pub bounds: Vec<Bounds>,
    pub repeats: NonZeroUsize,
    /// No further round of a program starts after this long.
    pub time_limit: Option<Duration>,
    pub compiles: NonZeroUsize,
    pub count_instructions: bool,
}

/// One build of the program, and its runs so far.
struct Contender {
    compiled: Compiled,
    run_ms: Vec<f64>,
    same_output: bool,
}

impl Contender {
    /// Loads the code anew, because the pages that it lands on can be worth several percent.
    fn run(&self, dir: &Path) -> Result<Run> {
        let module = &self.compiled.module;
        // SAFETY: the bytes come straight from `serialize`.
        let copy = unsafe { Module::deserialize(module.engine(), module.serialize()?) }?;
        Program::link(&copy)?.run(dir)
    }
}

/// Gives one comparison for each way of checking bounds.
pub fn compare(file: &Path, method: &Method) -> Result<Vec<Comparison>> {
    let wasm = fs::read(file)?;
    let file = path::absolute(file)?;
    let dir = file.parent().expect("a file is in a folder");
    let pairs = method.bounds.iter().map(|&b| build(&wasm, b, method));
    let mut pairs = pairs.collect::<Result<Vec<_>>>()?;

    let mut contenders: Vec<_> = pairs.iter_mut().flatten().collect();
    warm_up(contenders[0], dir)?;
    run_rounds(&mut contenders, dir, method)?;

    let comparisons = pairs
        .iter()
        .zip(&method.bounds)
        .map(|([off, on], &bounds)| {
            ensure!(off.same_output, "its output varies even without the pass");
            let side = |contender: &Contender| -> Result<Side> {
                let compiled = &contender.compiled;
                let count = method.count_instructions && contender.same_output;
                let count = count.then(|| callgrind::count(&compiled.module, bounds, dir));
                Ok(Side {
                    run_ms: contender.run_ms.clone(),
                    instructions: count.transpose()?,
                    compile_ms: compiled.time.as_secs_f64() * 1e3,
                    code_bytes: compiled.code_size(),
                })
            };
            let applied = Transform::ALL.iter();
            Ok(Comparison {
                program: program_name(&file),
                bounds,
                same_output: on.same_output,
                off: side(off)?,
                on: side(on)?,
                pass_ms: on.compiled.pass_time.as_secs_f64() * 1e3,
                loops: on.compiled.reports.iter().map(|(_, r)| r.loops()).sum(),
                applied: (applied.map(|&t| (t.name(), on.compiled.applied(t)))).collect(),
            })
        });
    comparisons.collect()
}

/// Compiles with the pass off and on in turn, and keeps the quickest compilation of each.
fn build(wasm: &[u8], bounds: Bounds, method: &Method) -> Result<[Contender; 2]> {
    let mut config = bounds.config();
    // Valgrind has nothing later than AVX2.
    if method.count_instructions && cfg!(target_arch = "x86_64") {
        for part in [
            "512f",
            "512vl",
            "512dq",
            "512bitalg",
            "512vbmi",
            "512vnni",
            "_vnni",
        ] {
            // SAFETY: the code only uses fewer of the processor's features.
            unsafe { config.cranelift_flag_set(&format!("has_avx{part}"), "false") };
        }
    }
    let engine = Engine::new(&config)?;
    let (mut off, mut on) = (Vec::new(), Vec::new());
    for _ in 0..method.compiles.get() {
        off.push(Compiled::baseline(&engine, wasm)?);
        on.push(Compiled::optimized(&engine, wasm, &method.options)?);
    }
    let quickest = |all: Vec<Compiled>| {
        let compiled = all.into_iter().min_by_key(|compiled| compiled.time);
        let compiled = compiled.expect("there is at least one compilation");
        Contender {
            compiled,
            run_ms: Vec::new(),
            same_output: true,
        }
    };
    Ok([quickest(off), quickest(on)])
}

/// Each round runs every build once, and the order flips, so that drift favours none of them.
/// The first build's first output is what the others must match.
fn run_rounds(contenders: &mut [&mut Contender], dir: &Path, method: &Method) -> Result<()> {
    let start = Instant::now();
    let mut expected = None;
    for _ in 0..method.repeats.get() {
        for contender in contenders.iter_mut() {
            let Run { time, output } = contender.run(dir)?;
            contender.run_ms.push(time.as_secs_f64() * 1e3);
            match &expected {
                Some(expected) => contender.same_output &= output == *expected,
                None => expected = Some(output),
            }
        }
        if method
            .time_limit
            .is_some_and(|limit| start.elapsed() > limit)
        {
            break;
        }
        contenders.reverse();
    }
    Ok(())
}

/// This run's output is no reference: it may hold the time when an input file was last read.
fn warm_up(baseline: &Contender, dir: &Path) -> Result<()> {
    let output = baseline.run(dir)?.output;
    if output.ending != Ending::Exit(0) {
        let stderr = String::from_utf8_lossy(&output.stderr);
        let message = format!("without the pass, it {}\n{stderr}", output.ending);
        bail!("{}", message.trim_end());
    }
    Ok(())
}

/// Sightglass calls most of its files `benchmark.wasm`, and those go by their folder.
fn program_name(file: &Path) -> String {
    let name = match file.file_stem() {
        Some(stem) if stem == "benchmark" => file.parent().and_then(Path::file_name),
        stem => stem,
    };
    name.unwrap_or_default().to_string_lossy().into_owned()
}
