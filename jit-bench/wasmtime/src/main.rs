//! The command line of the Wasmtime runner.

use anyhow::{Context, Result, anyhow, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser};
use lqicm_clif::{Options, Transform};
use lqicm_wasmtime::compare::{Method, compare};
use lqicm_wasmtime::compile::{Bounds, Compiled, unoptimized_clif};
use lqicm_wasmtime::execute::{Ending, Program};
use lqicm_wasmtime::results::Results;
use lqicm_wasmtime::table;
use std::fs;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::thread;
use std::time::Duration;
use wasmtime::{Engine, Module, ProfilingStrategy};

/// Runs WebAssembly in Wasmtime with and without lqicm-clif
#[derive(Parser)]
enum Command {
    /// Compare WASI commands with the pass off and on, and print Markdown tables
    Bench(Bench),
    /// Print a module's CLIF as the pass receives it
    Clif(Input),
    /// Compile a module to an ELF file, for `run` or objdump, and print the pass's remarks
    Compile(Compile),
    /// Run the output of `compile` once, for a profiler. The file is trusted as native code
    Run(Run),
}

#[derive(Args)]
struct Bench {
    /// .wasm or .wat files. Each can read the folder that it is in
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Measure only this way of checking bounds
    #[arg(long)]
    bounds: Option<Bounds>,
    /// Rounds, each of which times every build once
    #[arg(long, value_name = "N", default_value = "9")]
    repeats: NonZeroUsize,
    /// Start no further round of a program after this long
    #[arg(long, value_name = "N")]
    seconds: Option<u64>,
    /// Compilations of each build; the quickest counts
    #[arg(long, value_name = "N", default_value = "3")]
    compiles: NonZeroUsize,
    /// Count instructions too, under valgrind, which is slow
    #[arg(long)]
    instructions: bool,
    /// Also write every measurement to this file
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    #[command(flatten)]
    pass: PassFlags,
}

#[derive(Args)]
struct Compile {
    #[command(flatten)]
    input: Input,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Leave the pass out
    #[arg(long, conflicts_with_all = ["force", "disable"])]
    baseline: bool,
    #[command(flatten)]
    pass: PassFlags,
}

#[derive(Args)]
struct Run {
    #[command(flatten)]
    input: Input,
    /// The folder that the program can read
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Write /tmp/perf-PID.map, which gives perf the functions' names
    #[arg(long)]
    perf_map: bool,
}

#[derive(Args)]
struct Input {
    /// The module
    file: PathBuf,
    /// How bounds are checked
    #[arg(long, default_value = "guard")]
    bounds: Bounds,
}

#[derive(Args)]
struct PassFlags {
    /// Transform wherever it is legal, whether it pays or not
    #[arg(long)]
    force: bool,
    /// Turn transforms off
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = transform_parser())]
    disable: Vec<Transform>,
}

fn transform_parser() -> impl TypedValueParser<Value = Transform> {
    PossibleValuesParser::new(Transform::ALL.iter().map(|transform| transform.name()))
        .map(|name| Transform::from_name(&name).expect("the name came from a transform"))
}

impl PassFlags {
    fn options(&self) -> Options {
        let mut options = Options::default();
        options.force = self.force;
        for &transform in &self.disable {
            options.set_enabled(transform, false);
        }
        options
    }
}

impl Input {
    fn compile_with<T>(&self, compile: impl Fn(&Engine, &[u8]) -> Result<T>) -> Result<T> {
        let engine = Engine::new(self.bounds.config().cranelift_debug_verifier(true))?;
        let wasm = fs::read(&self.file).map_err(anyhow::Error::from);
        let compiled = wasm.and_then(|wasm| compile(&engine, &wasm));
        compiled.with_context(|| self.file.display().to_string())
    }
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Bench(args) => bench(&args),
        Command::Clif(input) => input.compile_with(unoptimized_clif).and_then(print),
        Command::Compile(args) => compile(&args),
        Command::Run(args) => run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// A program that fails, even by a panic in the compiler, does not cost the measurements of the others.
fn bench(args: &Bench) -> Result<()> {
    let method = Method {
        options: args.pass.options(),
        bounds: args.bounds.map_or(Bounds::ALL.to_vec(), |only| vec![only]),
        repeats: args.repeats,
        time_limit: args.seconds.map(Duration::from_secs),
        compiles: args.compiles,
        count_instructions: args.instructions,
    };
    let mut comparisons = Vec::new();
    let mut failures = 0;
    for (index, file) in args.files.iter().enumerate() {
        eprintln!("[{}/{}] {}", index + 1, args.files.len(), file.display());
        let compared = thread::scope(|scope| scope.spawn(|| compare(file, &method)).join());
        let compared = compared.unwrap_or_else(|_| Err(anyhow!("measuring it panicked")));
        let checked = compared.and_then(|compared| {
            let same = compared.iter().all(|comparison| comparison.same_output);
            comparisons.extend(compared);
            same.then_some(()).context("the pass changes its output")
        });
        if let Err(error) = checked {
            eprintln!("error: {}: {error:#}", file.display());
            failures += 1;
        }
    }

    let results = Results::new(&comparisons);
    print(table::markdown(&results))?;
    if let Some(path) = &args.json {
        write_whole(path, &serde_json::to_vec_pretty(&results)?)?;
    }
    if failures > 0 {
        bail!("{failures} of {} programs failed", args.files.len());
    }
    Ok(())
}

fn compile(args: &Compile) -> Result<()> {
    let compiled = args
        .input
        .compile_with(|engine, wasm| match args.baseline {
            true => Compiled::baseline(engine, wasm),
            false => Compiled::optimized(engine, wasm, &args.pass.options()),
        })?;
    write_whole(&args.output, &compiled.module.serialize()?)?;
    let reports = compiled.reports.iter();
    let remarks = reports.map(|(symbol, report)| format!("{}\n{report}\n", symbol.escape_debug()));
    print(remarks.collect::<String>())
}

fn run(args: &Run) -> Result<()> {
    let mut config = args.input.bounds.config();
    if args.perf_map {
        config.profiler(ProfilingStrategy::PerfMap);
    }
    let engine = Engine::new(&config)?;
    // SAFETY: the user vouches for the file, as for any executable that they start.
    let module = unsafe { Module::deserialize_file(&engine, &args.input.file) }?;
    let output = Program::link(&module)?.run(&args.dir)?.output;
    print(output.stdout)?;
    io::stderr().write_all(&output.stderr)?;
    match output.ending {
        Ending::Exit(0) => Ok(()),
        ending => bail!("the program {ending}"),
    }
}

/// Writes to standard output. A reader that has seen enough is no error.
fn print(bytes: impl AsRef<[u8]>) -> Result<()> {
    match io::stdout().write_all(bytes.as_ref()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Leaves either all of `bytes` at `path` or whatever was there before.
fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || -> io::Result<()> {
        // A device or a pipe must not be replaced.
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return fs::write(path, bytes);
        }
        let dir = path.parent().unwrap_or(path);
        let mut file = tempfile::Builder::new().make_in(dir, |path| fs::File::create_new(path))?;
        file.write_all(bytes)?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
