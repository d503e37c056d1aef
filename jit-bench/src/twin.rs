//! Compiles a case's C twin with the compilers that are installed, and loads it.

use crate::cases::Case;
use crate::compiler::Compiler;
use anyhow::{Result, ensure};
use lqicm_clif::harness::engine::Entry;
use std::ffi::{CString, c_void};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;
use tempfile::TempDir;

/// After the first two, these give C the arithmetic of the CLIF, and calls that go straight there.
const FLAGS: &str = "-O3 -march=native -fwrapv -funsigned-char -ffp-contract=off -fno-math-errno \
                     -shared -fPIC -fvisibility=hidden";

/// The kernels' `use`, which goes in a file of its own so that the compiler cannot see into it.
const USE: &str = "void use(unsigned long *sink, unsigned long x) { *sink = *sink * 31 + x; }";

/// A shared library, loaded until this is dropped.
pub struct Twin {
    library: *mut c_void,
    entry: *const u8,
    /// The contents of the file.
    pub bytes: Vec<u8>,
}

impl Compiler {
    /// `None` if the case has no twin.
    pub fn build(&self, case: &Case) -> Result<Option<Twin>> {
        let Some(program) = &case.twin else {
            return Ok(None);
        };
        let folder = TempDir::new()?;
        fs::write(folder.path().join("twin.c"), program)?;
        fs::write(folder.path().join("entry.c"), entry_source(case))?;
        let output = Command::new(&self.command)
            .current_dir(&folder)
            .args(FLAGS.split_whitespace())
            .args(["twin.c", "entry.c", "-o", "twin.so"])
            .output()?;
        let errors = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "{} failed:\n{errors}",
            self.command
        );

        let path = folder.path().join("twin.so");
        let bytes = fs::read(&path)?;
        let path = CString::new(path.as_os_str().as_bytes())?;
        // SAFETY: the library has no initialisers, and both strings end in a null.
        let (library, entry) = unsafe {
            let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
            ensure!(
                !library.is_null(),
                "cannot load what {} built",
                self.command
            );
            (library, libc::dlsym(library, c"twin_entry".as_ptr()))
        };
        let entry = entry.cast_const().cast();
        Ok(Some(Twin {
            library,
            entry,
            bytes,
        }))
    }
}

/// C for a function with the signature of an [`Entry`], which calls the twin.
fn entry_source(case: &Case) -> String {
    let (name, count) = (&case.name, case.call.args.len());
    let params = vec!["long"; count].join(", ");
    let args = Vec::from_iter((0..count).map(|index| format!("args[{index}]"))).join(", ");
    format!(
        "{USE}
        long {name}({params});
        __attribute__((visibility(\"default\")))
        void twin_entry(const __int128 *args, __int128 *results) {{ *results = {name}({args}); }}"
    )
}

impl Twin {
    pub fn entry(&self) -> Entry<'_> {
        // SAFETY: `entry_source` gave it this signature, and the entry borrows the library.
        unsafe { Entry::from_address(self.entry) }
    }
}

impl Drop for Twin {
    fn drop(&mut self) {
        // SAFETY: the handle came from `dlopen`, and no entry is left.
        unsafe { libc::dlclose(self.library) };
    }
}
