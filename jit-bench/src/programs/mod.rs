//! `jit-bench c` and `jit-bench arrays`: whole C programs, with Cranelift as clang's back end.

mod build;
mod comparison;
mod object;
mod race;
mod report;
mod toolchain;
mod version;

use crate::cases;
use anyhow::{Context, Result, ensure};
use clap::Args;
use comparison::Comparison;
use std::ffi::OsString;
use std::path::{self, Path, PathBuf};

/// The styles that `programs/arrays/lang.h` has, and the flag for each.
const STYLES: [(&str, Option<&str>); 3] = [
    ("raw", None),
    ("checked", Some("-DCHECKED")),
    ("managed", Some("-DMANAGED")),
];

/// What to build, and how to run it.
#[derive(Default)]
struct Program {
    /// The title of its table.
    group: &'static str,
    name: String,
    /// Its place below `--keep`.
    folder: PathBuf,
    /// Absolute, so that none can be taken for a flag.
    sources: Vec<PathBuf>,
    flags: Vec<OsString>,
    /// The flags that must follow the objects when linking.
    libraries: Vec<OsString>,
    args: Vec<OsString>,
    self_timed: bool,
}

/// Time the array programs in the styles raw, checked and managed (needs clang)
#[derive(Args)]
pub struct Arrays {
    /// Run only the programs whose `style/name` contains one of these
    filters: Vec<String>,
    #[command(flatten)]
    comparison: Comparison,
}

/// Time your own C programs before and after the pass, beside clang and gcc (needs clang)
#[derive(Args)]
pub struct Files {
    /// Each is a program, with a `main`
    #[arg(required = true, value_name = "FILE.c")]
    programs: Vec<PathBuf>,
    /// Further sources, which go into every program
    #[arg(long, value_name = "FILE.c", num_args = 1..)]
    with: Vec<PathBuf>,
    /// Define a macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    defines: Vec<OsString>,
    /// Look for headers in this folder
    #[arg(short = 'I', value_name = "FOLDER")]
    includes: Vec<OsString>,
    /// Link with this library, as well as libm
    #[arg(short = 'l', value_name = "LIBRARY")]
    libraries: Vec<OsString>,
    /// Give the programs this argument
    #[arg(long = "arg", value_name = "TEXT", allow_hyphen_values = true)]
    args: Vec<OsString>,
    /// The programs print their seconds on standard output, and their results on standard error
    #[arg(long)]
    self_timed: bool,
    /// Further flags for the C compilers
    #[arg(last = true, value_name = "FLAG")]
    flags: Vec<OsString>,
    #[command(flatten)]
    comparison: Comparison,
}

impl Arrays {
    pub fn run(&self) -> Result<()> {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("programs/arrays");
        let sources = cases::c_files_in(&folder)?;
        let mut programs = Vec::new();
        for (style, flag) in STYLES {
            for source in &sources {
                let name = unique_stem(source, |_| false);
                if cases::is_selected(style, &name, &self.filters) {
                    programs.push(Program {
                        group: style,
                        folder: Path::new(style).join(&name),
                        name,
                        sources: vec![source.clone()],
                        flags: Vec::from_iter(flag.map(OsString::from)),
                        self_timed: true,
                        ..Program::default()
                    });
                }
            }
        }
        ensure!(
            !programs.is_empty(),
            "no program matches {:?}",
            self.filters
        );
        self.comparison.run(&programs)
    }
}

impl Files {
    pub fn run(&self) -> Result<()> {
        let library: Vec<_> = self
            .with
            .iter()
            .map(|it| locate(it))
            .collect::<Result<_>>()?;
        let flags = prefixed("-D", &self.defines).chain(prefixed("-I", &self.includes));
        let flags: Vec<_> = flags.chain(self.flags.iter().cloned()).collect();
        let mut programs: Vec<Program> = Vec::new();
        for path in &self.programs {
            let main = locate(path)?;
            // A pattern such as `*.c` after --with may well match the program too.
            let others = library.iter().filter(|&it| *it != main).cloned();
            let name = unique_stem(path, |name| programs.iter().any(|it| it.name == name));
            programs.push(Program {
                group: "programs",
                folder: PathBuf::from(&name),
                name,
                sources: [main.clone()].into_iter().chain(others).collect(),
                flags: flags.clone(),
                libraries: prefixed("-l", &self.libraries).collect(),
                args: self.args.clone(),
                self_timed: self.self_timed,
            });
        }
        self.comparison.run(&programs)
    }
}

fn locate(source: &Path) -> Result<PathBuf> {
    let name = source.display();
    source.metadata().with_context(|| name.to_string())?;
    let is_c = source.extension().is_some_and(|it| it == "c");
    ensure!(is_c && source.is_file(), "{name}: not a .c file");
    Ok(path::absolute(source)?)
}

/// Each value after a flag of its own, so that an empty one cannot swallow the next argument.
fn prefixed(flag: &'static str, values: &[OsString]) -> impl Iterator<Item = OsString> {
    values.iter().flat_map(move |it| [flag.into(), it.clone()])
}

/// A file's name without its extension, and with a number if that is taken.
fn unique_stem(path: &Path, is_taken: impl Fn(&str) -> bool) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let (mut name, mut count) = (stem.to_string(), 1);
    while is_taken(&name) {
        count += 1;
        name = format!("{stem}-{count}");
    }
    name
}
