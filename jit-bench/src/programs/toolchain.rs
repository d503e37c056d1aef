//! Runs clang, gcc and LLVM's `opt`.

use super::Program;
use super::version::Version;
use crate::compiler::Compiler;
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Before this, x86-64 laid out `i128` in another way.
const OLDEST_CLANG: u32 = 18;

/// These leave a C compiler with what CLIF can say: integers wrap, any two accesses may alias, each
/// floating-point operation rounds, and a call stays a call.
const LEVEL_FIELD: [&str; 7] = [
    "-w",
    "-std=gnu17",
    "-fwrapv",
    "-fno-strict-aliasing",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-inline",
];

pub struct Toolchain {
    clang: Compiler,
    gcc: Option<Compiler>,
    /// The one that belongs to `clang`.
    opt: PathBuf,
}

impl Toolchain {
    pub fn find(needs_gcc: bool) -> Result<Self> {
        let wanted = format!("this command needs clang {OLDEST_CLANG} or later");
        let clang = Compiler::clang();
        let clang = clang
            .with_context(|| format!("{wanted}, and no `clang` or `clang-N` is on the PATH"))?;
        let major = clang.major_version().unwrap_or(0);
        ensure!(
            major >= OLDEST_CLANG,
            "{wanted}, and found {}",
            clang.version
        );

        let beside_clang = output_of(Command::new(&clang.command).arg("-print-prog-name=opt"))?;
        let candidates = [beside_clang.trim().into(), format!("opt-{major}")];
        let opt = candidates.into_iter().find(|command| {
            let version = output_of(Command::new(command).arg("--version"));
            version.is_ok_and(|it| it.contains(&format!("version {major}.")))
        });
        let opt = opt.with_context(|| {
            format!("this command needs `opt` from LLVM {major}; Debian has it in llvm-{major}")
        })?;

        let gcc = needs_gcc.then(Compiler::gcc).flatten();
        ensure!(
            gcc.is_some() || !needs_gcc,
            "no `gcc` or `gcc-N` is on the PATH; install it, or choose other versions with --only"
        );
        Ok(Self {
            clang,
            gcc,
            opt: opt.into(),
        })
    }

    pub fn compilers(&self) -> impl Iterator<Item = &Compiler> {
        self.gcc.iter().chain([&self.clang])
    }

    /// LLVM IR with locals in registers, and nothing else done to it. `scratch` is a file to use.
    pub fn unoptimised_ir(
        &self,
        source: &Path,
        program: &Program,
        scratch: &Path,
    ) -> Result<String> {
        let mut clang = compile(&self.clang, program);
        clang.args(["-O0", "-g0", "-Xclang", "-disable-O0-optnone"]);
        clang.args(["-fno-discard-value-names", "-S", "-emit-llvm"]);
        output_of(clang.arg(source).arg("-o").arg(scratch))?;
        output_of(
            Command::new(&self.opt)
                .args(["-S", "-passes=sroa"])
                .arg(scratch),
        )
    }

    /// Generates code for LLVM IR without optimising the IR first.
    pub fn assemble(&self, ir: &Path, object: &Path) -> Result<()> {
        let mut clang = Command::new(&self.clang.command);
        clang.args([
            "-w",
            "-c",
            "-fPIC",
            "-O1",
            "-Xclang",
            "-disable-llvm-passes",
        ]);
        output_of(clang.arg(ir).arg("-o").arg(object)).map(drop)
    }

    pub fn link(&self, objects: &[PathBuf], program: &Program, executable: &Path) -> Result<()> {
        let mut clang = compile(&self.clang, program);
        clang.arg("-Wl,-z,noexecstack").args(objects);
        finish_linking(clang, program, executable)
    }

    /// Builds a version that Cranelift has no part in.
    pub fn build_peer(&self, version: Version, program: &Program, executable: &Path) -> Result<()> {
        let compiler = match version {
            Version::Gcc => self.gcc.as_ref().context("gcc was not found")?,
            _ => &self.clang,
        };
        let mut command = compile(compiler, program);
        command.args(["-O3", "-march=native"]).args(version.flags());
        command.args(&program.sources);
        finish_linking(command, program, executable)
    }
}

fn compile(compiler: &Compiler, program: &Program) -> Command {
    // Both compilers have made errors of some habits of older C.
    let lenient = match compiler.name {
        "gcc" => "-fpermissive",
        _ => "-Wno-everything",
    };
    let mut command = Command::new(&compiler.command);
    command.args(LEVEL_FIELD).arg(lenient).args(&program.flags);
    command
}

fn finish_linking(mut command: Command, program: &Program, executable: &Path) -> Result<()> {
    command.args(&program.libraries).arg("-lm");
    output_of(command.arg("-o").arg(executable)).map(drop)
}

fn output_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {name}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{name} failed:\n{}",
        errors.trim_end()
    );
    String::from_utf8(output.stdout).with_context(|| format!("{name} did not print text"))
}
