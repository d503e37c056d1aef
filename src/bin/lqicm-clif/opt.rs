//! `lqicm-clif opt`.

use crate::args::{InputArgs, PassArgs, exit_with_usage};
use crate::input::{Input, Status};
use anyhow::{Context, Result};
use clap::{Args, ValueHint};
use lqicm_clif::harness::files;
use std::collections::HashSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Write the optimised CLIF
///
/// Header lines, run lines and functions with nothing to gain stay as they were written, except
/// that older syntax is upgraded.
#[derive(Args)]
#[command(after_help = "\
Examples:
  lqicm-clif opt loop.clif -o fast.clif
  lqicm-clif opt - --force --disable unroll,rotate < loop.clif
  lqicm-clif opt kernels/ -o optimised/")]
pub struct Opt {
    /// The file to write, or for several inputs the folder [default: standard output]
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::AnyPath)]
    output: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    pass: PassArgs,
}

impl Opt {
    pub fn run(&self) -> Result<Status> {
        let pass = self.pass.pass();
        let output = self.output.as_deref();
        let output = output.filter(|path| !files::is_standard_stream(path));
        let several = self.input.paths.len() > 1 || self.input.paths[0].is_dir();
        if several && output.is_some() {
            self.check_distinct_outputs()?;
        }
        self.input.for_each(&pass, |Input { path, source, isa }| {
            let text = (pass.apply(source.functions(), &*isa))
                .and_then(|optimized| source.rewrite(&optimized, &*isa))
                .with_context(|| source.name().to_string())?;
            let bytes = source.encode(&text);
            match output {
                Some(folder) if several || folder.is_dir() => {
                    write_below(folder, self.name_in_output(&path), &bytes)
                }
                Some(file) => files::write_whole(file, &bytes),
                None => {
                    let mut out = io::stdout().lock();
                    if several {
                        writeln!(out, "; file {:?}", source.name())?;
                    }
                    Ok(out.write_all(&bytes)?)
                }
            }
        })
    }

    /// A file's path below the folder that it was found in, or else its name.
    fn name_in_output<'a>(&self, file: &'a Path) -> &'a Path {
        if files::is_standard_stream(file) {
            return Path::new("stdin.clif");
        }
        let mut folders = self.input.paths.iter().filter(|path| path.is_dir());
        let below = folders.find_map(|folder| file.strip_prefix(folder).ok());
        let below = below.filter(|path| path.iter().all(|part| part != ".."));
        below.or(file.file_name().map(Path::new)).unwrap_or(file)
    }

    fn check_distinct_outputs(&self) -> Result<()> {
        let files = self.input.files()?;
        let mut names = files.iter().map(|file| self.name_in_output(file));
        let mut seen = HashSet::new();
        if let Some(name) = names.find(|&name| !seen.insert(name)) {
            let name = name.display();
            exit_with_usage(format!("two inputs would both be written as {name}"));
        }
        Ok(())
    }
}

fn write_below(folder: &Path, name: &Path, bytes: &[u8]) -> Result<()> {
    let path = folder.join(name);
    let parent = path.parent().unwrap_or(folder);
    fs::create_dir_all(parent)
        .with_context(|| format!("cannot create the folder {}", parent.display()))?;
    files::write_whole(&path, bytes)
}
