//! Runs a WASI command once, in a world that is the same every time.

use crate::callgrind;
use anyhow::{Context, Result};
use cpu_time::ThreadTime;
use std::cell::Cell;
use std::fmt;
use std::path::Path;
use std::time::Duration;
use wasmtime::{Caller, InstancePre, Linker, Module, Store, Trap};
use wasmtime_wasi::p1::{self, WasiP1Ctx};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{Deterministic, FsPerms, HostMonotonicClock, HostWallClock, I32Exit, WasiCtx};

/// The most that a program may write to each of its output streams.
const OUTPUT_LIMIT: usize = 1 << 30;

/// How a program ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exit(i32),
    Trap(Trap),
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exit(status) => write!(f, "exits with status {status}"),
            Self::Trap(trap) => write!(f, "ends in a {trap}"),
        }
    }
}

/// Everything that a run leaves behind.
#[derive(PartialEq, Eq)]
pub struct Output {
    pub ending: Ending,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// Many benchmarks print nothing, and their results show only here.
    memory: Vec<u8>,
}

pub struct Run {
    /// CPU time between `bench.start` and `bench.end`, or of all `_start` without those calls.
    pub time: Duration,
    pub output: Output,
}

/// A module linked to WASI preview 1 and to Sightglass's `bench` imports.
pub struct Program(InstancePre<Host>);

impl Program {
    pub fn link(module: &Module) -> Result<Self> {
        let mut linker = Linker::new(module.engine());
        p1::add_to_linker_sync(&mut linker, |host: &mut Host| &mut host.wasi)?;
        linker.func_wrap("bench", "start", |mut caller: Caller<'_, Host>| {
            caller.data_mut().stopwatch.start()
        })?;
        linker.func_wrap("bench", "end", |mut caller: Caller<'_, Host>| {
            caller.data_mut().stopwatch.stop()
        })?;
        Ok(Self(linker.instantiate_pre(module)?))
    }

    /// Runs `_start` in a new instance, with `dir` as its read-only working directory.
    pub fn run(&self, dir: &Path) -> Result<Run> {
        let [stdout, stderr] = [OUTPUT_LIMIT; 2].map(MemoryOutputPipe::new);
        let wasi = WasiCtx::builder()
            .arg("benchmark")
            .stdout(stdout.clone())
            .stderr(stderr.clone())
            .secure_random(fixed_random_bytes())
            .wall_clock(TickingClock::default())
            .monotonic_clock(TickingClock::default())
            .allow_blocking_current_thread(true)
            .preopened_dir(dir, ".", FsPerms::ReadOnly)?
            .build_p1();
        let stopwatch = Stopwatch::default();
        let mut store = Store::new(self.0.module().engine(), Host { wasi, stopwatch });
        // Nothing advances the epoch, so its checks run and never fire.
        store.set_epoch_deadline(1);
        let instance = self.0.instantiate(&mut store)?;
        let main = instance.get_typed_func::<(), ()>(&mut store, "_start");
        let main = main.map_err(anyhow::Error::from).context("not a command")?;

        store.data_mut().stopwatch.start();
        let result = main.call(&mut store, ());
        store.data_mut().stopwatch.stop();

        let memory = instance.get_memory(&mut store, "memory");
        Ok(Run {
            time: store.data().stopwatch.total,
            output: Output {
                ending: ending(result)?,
                stdout: stdout.contents().into(),
                stderr: stderr.contents().into(),
                memory: memory.map_or_else(Vec::new, |memory| memory.data(&store).to_vec()),
            },
        })
    }
}

fn ending(result: wasmtime::Result<()>) -> Result<Ending> {
    let Err(error) = result else {
        return Ok(Ending::Exit(0));
    };
    match (error.downcast_ref(), error.downcast_ref()) {
        (Some(&I32Exit(status)), _) => Ok(Ending::Exit(status)),
        (_, Some(&trap)) => Ok(Ending::Trap(trap)),
        _ => Err(error.into()),
    }
}

struct Host {
    wasi: WasiP1Ctx,
    stopwatch: Stopwatch,
}

/// Starting it while it runs discards the running interval, and stopping it twice does nothing.
/// That lets the program's own marks override those around `_start`.
#[derive(Default)]
struct Stopwatch {
    started: Option<Duration>,
    total: Duration,
}

impl Stopwatch {
    fn start(&mut self) {
        callgrind::mark_start();
        self.started = Some(ThreadTime::now().as_duration());
    }

    fn stop(&mut self) {
        if let Some(started) = self.started.take() {
            self.total += ThreadTime::now().as_duration() - started;
            callgrind::mark_stop();
        }
    }
}

fn fixed_random_bytes() -> Deterministic {
    let mut bytes = vec![0; 4099];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    Deterministic::new(bytes)
}

/// Advances by one tick per reading, so that a program that prints times prints the same ones.
#[derive(Default)]
struct TickingClock {
    nanos: Cell<u64>,
}

const TICK_NANOS: u64 = 1_000_000;

impl HostMonotonicClock for TickingClock {
    fn resolution(&self) -> u64 {
        TICK_NANOS
    }

    fn now(&self) -> u64 {
        self.nanos.update(|nanos| nanos + TICK_NANOS);
        self.nanos.get()
    }
}

impl HostWallClock for TickingClock {
    fn resolution(&self) -> Duration {
        Duration::from_nanos(TICK_NANOS)
    }

    fn now(&self) -> Duration {
        Duration::from_nanos(HostMonotonicClock::now(self))
    }
}
