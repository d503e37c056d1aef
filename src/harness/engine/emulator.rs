//! Runs code for another architecture: an object file, linked to `driver.c`, under qemu-user.

use super::Slots;
use super::program::{Program, Unit};
use crate::harness::call::{Call, Outcome};
use crate::harness::isolate::{self, STACK_BYTES, Worker};
use anyhow::{Context, Result, ensure};
use cranelift_module::{DataDescription, FuncId, Linkage, Module, default_libcall_names};
use cranelift_object::{ObjectBuilder, ObjectModule};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::prelude::rust_2024::*;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};
use target_lexicon::Architecture;
use tempfile::TempDir;

/// qemu-user and a cross compiler, with the driver compiled once.
pub struct Emulator {
    qemu: PathBuf,
    gcc: PathBuf,
    folder: TempDir,
}

/// An object file, with where its code is.
struct Object {
    bytes: Vec<u8>,
    /// The position of each unit in `lqicm_units`, and its distance from the first.
    positions: BTreeMap<Unit, u64>,
    offsets: BTreeMap<Unit, u64>,
}

impl Emulator {
    /// Fails, saying what to install, if the tools are not on `PATH`.
    pub fn new(architecture: Architecture) -> Result<Self> {
        let (qemu, gcc) = (
            format!("qemu-{architecture}"),
            format!("{architecture}-linux-gnu-gcc"),
        );
        let (package, debian) = match architecture {
            Architecture::X86_64 => ("x86-64".into(), "amd64".into()),
            Architecture::Aarch64(_) => (architecture.to_string(), "arm64".into()),
            _ => (architecture.to_string(), architecture.to_string()),
        };
        let advice = format!(
            "running {architecture} code here needs {qemu} and {gcc}; on Debian or Ubuntu: \
             apt-get install qemu-user gcc-{package}-linux-gnu libc6-dev-{debian}-cross"
        );
        let tools = (find(&qemu).or_else(|| find(&format!("{qemu}-static")))).zip(find(&gcc));
        let (qemu, gcc) = tools.context(advice.clone())?;
        let folder = TempDir::new()?;
        fs::write(folder.path().join("driver.c"), include_str!("driver.c"))?;
        let emulator = Self { qemu, gcc, folder };
        (emulator.gcc(emulator.folder.path(), &["-c", "driver.c"])).context(advice)?;
        Ok(emulator)
    }

    pub(super) fn run(
        &self,
        program: &Program,
        calls: &[Call],
        limit: Duration,
    ) -> Result<Vec<Outcome>> {
        let object = object(program)?;
        let folder = TempDir::new_in(&self.folder)?;
        fs::write(folder.path().join("code.o"), &object.bytes)?;
        let link = ["-static", "../driver.o", "code.o", "-lm", "-o", "code"];
        self.gcc(folder.path(), &link)?;

        program.outcomes(calls, &object.offsets, |calls| {
            isolate::supervise(calls.len(), limit, |first| {
                let requests = calls[first..].iter().flat_map(|call| {
                    let header = [
                        object.positions[&Unit::Trampoline(call.function)],
                        call.args.len() as u64,
                        program.returns(call.function).len() as u64,
                        isolate::watchdog_seconds(limit).into(),
                    ];
                    let header = header.into_iter().flat_map(u64::to_le_bytes);
                    header.chain(Slots::from_values(&call.args).to_bytes())
                });
                let input = folder.path().join("calls");
                fs::write(&input, Vec::from_iter(requests))?;
                let mut qemu = Command::new(&self.qemu);
                qemu.args(["-cpu", "max", "-s", &STACK_BYTES.to_string(), "./code"]);
                qemu.current_dir(&folder).stderr(Stdio::null());
                Worker::spawn(qemu.stdin(fs::File::open(input)?))
            })
        })
    }

    fn gcc(&self, folder: &Path, args: &[&str]) -> Result<()> {
        let mut gcc = Command::new(&self.gcc);
        let output = gcc.current_dir(folder).args(args).output()?;
        let errors = String::from_utf8_lossy(&output.stderr);
        let name = self.gcc.display();
        ensure!(output.status.success(), "{name} failed: {}", errors.trim());
        Ok(())
    }
}

fn find(tool: &str) -> Option<PathBuf> {
    let folders = env::var_os("PATH")?;
    let mut paths = env::split_paths(&folders).map(|folder| folder.join(tool));
    std::path::absolute(paths.find(|path| path.is_file())?).ok()
}

fn object(program: &Program) -> Result<Object> {
    let builder = ObjectBuilder::new(program.isa.clone(), "code", default_libcall_names())?;
    let mut module = ObjectModule::new(builder);
    let ids = program.define(&mut module, |_| Ok(()))?;
    define_table(&mut module, ids.values().copied())?;
    let product = module.finish();
    let offset = |id| product.object.symbol(product.function_symbol(id)).value;
    Ok(Object {
        positions: ids.keys().copied().zip(0..).collect(),
        offsets: ids.iter().map(|(&unit, &id)| (unit, offset(id))).collect(),
        bytes: product.emit()?,
    })
}

/// Defines `lqicm_units`, the array of addresses through which the driver finds the code.
fn define_table(
    module: &mut ObjectModule,
    ids: impl ExactSizeIterator<Item = FuncId>,
) -> Result<()> {
    const ADDRESS_BYTES: usize = 8;
    let mut table = DataDescription::new();
    table.define(vec![0; ADDRESS_BYTES * ids.len().max(1)].into());
    table.set_align(ADDRESS_BYTES as u64);
    for (id, offset) in ids.zip((0..).step_by(ADDRESS_BYTES)) {
        let unit = module.declare_func_in_data(id, &mut table);
        table.write_function_addr(offset, unit);
    }
    let id = module.declare_data("lqicm_units", Linkage::Export, true, false)?;
    Ok(module.define_data(id, &table)?)
}
