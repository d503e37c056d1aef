//! Builds the executables of one program.

use super::Program;
use super::object::MachineCode;
use super::toolchain::Toolchain;
use super::version::Version;
use crate::llvm::{self, Unit};
use anyhow::{Context, Result, ensure};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use lqicm_clif::harness::files;
use lqicm_clif::harness::pass::Pass;
use std::fs;
use std::path::{Path, PathBuf};

/// What all the builds of a program share.
pub struct Builder<'a> {
    pub program: &'a Program,
    pub toolchain: &'a Toolchain,
    pub isa: &'a OwnedTargetIsa,
    pub pass: &'a Pass,
    /// Where in a cache line Cranelift's functions start, in each executable.
    pub offsets: &'a [usize],
    pub scratch: &'a Path,
    /// Where to leave the CLIF.
    pub keep: Option<PathBuf>,
}

/// A source file after translation.
pub struct Translated {
    /// For the names of files, and unique in its program.
    stem: String,
    pub unit: Unit,
    /// The object file of what stayed with LLVM.
    remainder: PathBuf,
}

/// One version of a program.
pub struct Build {
    pub version: Version,
    /// One for each placement.
    pub executables: Vec<PathBuf>,
    /// Of the code that Cranelift made, if it made any.
    pub code_bytes: Option<usize>,
}

impl Builder<'_> {
    pub fn translate(&self) -> Result<Vec<Translated>> {
        let mut translated: Vec<Translated> = Vec::new();
        for (number, source) in self.program.sources.iter().enumerate() {
            let taken = |stem: &str| translated.iter().any(|it| it.stem == stem);
            let stem = super::unique_stem(source, taken);
            let ir_file = self.scratch.join("unit.ll");
            let ir = self
                .toolchain
                .unoptimised_ir(source, self.program, &ir_file)?;
            let unit = llvm::translate(&ir, number, &**self.isa);
            let unit = unit.with_context(|| source.display().to_string())?;
            let remainder = self.scratch.join(format!("remainder{number}.o"));
            fs::write(&ir_file, &unit.remainder)?;
            self.toolchain.assemble(&ir_file, &remainder)?;
            translated.push(Translated {
                stem,
                unit,
                remainder,
            });
        }
        let units = || translated.iter().map(|it| &it.unit);
        if let Some(first) = units().flat_map(|it| &it.untranslated).next() {
            ensure!(
                units().any(|it| !it.functions.is_empty()),
                "no function can be translated to CLIF: {} has {}",
                first.function,
                first.obstacle
            );
        }
        Ok(translated)
    }

    pub fn build(&self, version: Version, files: &[Translated]) -> Result<Build> {
        if version.uses_cranelift() {
            return self.build_with_cranelift(version, files);
        }
        let executable = self.scratch.join(version.stem());
        self.toolchain
            .build_peer(version, self.program, &executable)?;
        Ok(Build {
            version,
            executables: vec![executable],
            code_bytes: None,
        })
    }

    fn build_with_cranelift(&self, version: Version, files: &[Translated]) -> Result<Build> {
        let mut codes = Vec::new();
        for file in files.iter().filter(|it| !it.unit.functions.is_empty()) {
            // The pass sees one file at a time, as the C compilers do.
            let functions = match version.pass(self.pass) {
                Some(pass) => &pass.apply(&file.unit.functions, &**self.isa)?.functions,
                None => &file.unit.functions,
            };
            self.keep_clif(version, file, functions)?;
            codes.push(MachineCode::compile(functions, &**self.isa)?);
        }
        let mut executables = Vec::new();
        for &offset in self.offsets {
            let mut objects = Vec::from_iter(files.iter().map(|it| it.remainder.clone()));
            for (number, code) in codes.iter().enumerate() {
                let path = self.scratch.join(format!("clif{number}.o"));
                fs::write(&path, code.object(self.isa, offset)?)?;
                objects.push(path);
            }
            let executable = self.scratch.join(format!("{}{offset}", version.stem()));
            self.toolchain.link(&objects, self.program, &executable)?;
            executables.push(executable);
        }
        Ok(Build {
            version,
            executables,
            code_bytes: Some(codes.iter().map(MachineCode::size).sum()),
        })
    }

    fn keep_clif(&self, version: Version, file: &Translated, functions: &[Function]) -> Result<()> {
        let Some(folder) = &self.keep else {
            return Ok(());
        };
        let name = match version {
            Version::Cranelift => format!("{}.clif", file.stem),
            _ => format!("{}.{}.clif", file.stem, version.stem()),
        };
        let notes = (file.unit.untranslated.iter())
            .map(|it| format!("; {} is not here: it has {}\n", it.function, it.obstacle));
        let text: String = notes
            .chain(functions.iter().map(|it| format!("{it}\n")))
            .collect();
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        files::write_whole(&folder.join(name), text.as_bytes())
    }
}
