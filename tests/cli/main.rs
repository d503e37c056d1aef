//! The `lqicm-clif` command as a user meets it.

#![cfg(feature = "cli")]

mod declared;
mod emulation;
mod filetest;
mod input;
mod older;
mod opt;
mod run;
mod usage;

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

const FACTORIAL: &str = include_str!("../../filetests/kernels/factorial.clif");

const DIVIDE: &str = "\
function %divide(i32, i32) -> i32 {
block0(v0: i32, v1: i32):
    v2 = udiv v0, v1
    return v2
}
";

/// Four functions that do not return, each with a run line, and then one that does.
const UNRULY: &str = include_str!("unruly.clif");

/// An empty folder to work in.
struct Folder(TempDir);

/// How a command ended.
#[derive(Debug)]
struct Ended {
    code: Option<i32>,
    out: String,
    errors: String,
}

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `args` are split at spaces.
    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lqicm-clif"));
        command.current_dir(&self.0).args(args.split_whitespace());
        command
    }

    fn run(&self, args: &str) -> Ended {
        Ended::of(&mut self.command(args))
    }
}

/// Runs a command on one file, `f.clif`.
fn on_file(args: &str, contents: impl AsRef<[u8]>) -> Ended {
    let args = format!("{args} f.clif");
    Folder::new().write("f.clif", contents).run(&args)
}

impl Ended {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let ended = Self {
            code: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            errors: String::from_utf8(output.stderr).unwrap(),
        };
        assert!(!ended.errors.contains("panicked"), "{}", ended.errors);
        ended
    }

    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.out, self.errors);
        self
    }

    #[track_caller]
    fn prints(self, text: &str) -> Self {
        assert!(self.out.contains(text), "no {text:?} in:\n{}", self.out);
        self
    }

    #[track_caller]
    fn complains(self, text: &str) -> Self {
        assert!(
            self.errors.contains(text),
            "no {text:?} in:\n{}",
            self.errors
        );
        self
    }
}
