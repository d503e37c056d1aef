//! Counts the instructions of a run under Valgrind's callgrind.
//!
//! Unlike hardware counters this works in any virtual machine, and the count does not depend on
//! what else the machine is doing.

use crate::compile::Bounds;
use anyhow::{Context, Result, ensure};
use std::ffi::OsString;
use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::{env, fs};
use wasmtime::Module;

// Callgrind finds these two by name. Their bodies differ so that the linker cannot merge them.
#[unsafe(export_name = "lqicm_mark_start")]
#[inline(never)]
pub(crate) fn mark_start() {
    black_box(0);
}

#[unsafe(export_name = "lqicm_mark_stop")]
#[inline(never)]
pub(crate) fn mark_stop() {
    black_box(1);
}

/// Runs `module` through this executable's `run` command, and counts what is timed in a run.
pub(crate) fn count(module: &Module, bounds: Bounds, dir: &Path) -> Result<u64> {
    let scratch = tempfile::tempdir()?;
    let compiled = scratch.path().join("module.cwasm");
    fs::write(&compiled, module.serialize()?)?;
    let mut out_file = OsString::from("--callgrind-out-file=");
    out_file.push(scratch.path().join("counts"));

    let child = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind"])
        .args(["--zero-before=lqicm_mark_start"])
        .args(["--dump-before=lqicm_mark_stop"])
        .arg(out_file)
        .arg(env::current_exe()?)
        .args(["run", "--bounds", bounds.name(), "--dir"])
        .args([dir, &compiled])
        .output()
        .context("cannot start valgrind, which counting instructions needs")?;
    let stderr = String::from_utf8_lossy(&child.stderr);
    ensure!(child.status.success(), "callgrind failed: {stderr}");

    // Each stop writes a numbered file. The one without a number holds what ran after the last.
    let dumps = (1..).map(|n| fs::read_to_string(scratch.path().join(format!("counts.{n}"))));
    let counts = dumps.map_while(Result::ok).map(|dump| total(&dump));
    let count: u64 = counts.sum::<Result<_>>()?;
    ensure!(count > 0, "callgrind saw no marks: is the runner stripped?");
    Ok(count)
}

fn total(dump: &str) -> Result<u64> {
    let total = dump.lines().find_map(|line| line.strip_prefix("totals:"));
    Ok(total.context("callgrind gave no total")?.trim().parse()?)
}
