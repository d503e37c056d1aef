//! `lqicm-clif explain` and `lqicm-clif stats`, run as a user runs them.

#![cfg(feature = "cli")]

mod formats;
mod page;
mod stats;

use std::io::Write;
use std::process::{Command, Output, Stdio};

const DEGREE_THREE: &str = "filetests/kernels/degree_three.clif";

/// A store keeps a load in its loop. The comments try to be markup, in each format.
const CLOBBERED: &str = "\
function %clobbered(i64, i64) -> i64 {
block0(v0: i64, v1: i64):
    v2 = iconst.i64 0
    jump block1(v2)
block1(v3: i64):  ; </script><img src=x onerror=\"document.title='run'\"> <!-- &amp;
    v4 = load.i64    v0+0x08  ; \x1b[31m \"]; \\
    v9 -> v4
    v5 = imul v9, v9
    store v5,   v1
    v6 = iconst.i64 4
    v7 = iadd v3, v6
    v8 = icmp ne v7, v0
    brif v8, block1(v7), block2
block2:
    return v5
}
";

fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lqicm-clif"));
    command.args(args).current_dir(env!("CARGO_MANIFEST_DIR"));
    command.env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
    command
}

fn run(args: &[&str], stdin: &str) -> Output {
    let mut child = (command(args).stdin(Stdio::piped()))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(stdin.as_bytes()).unwrap();
    drop(input);
    child.wait_with_output().unwrap()
}

/// The output of a command that succeeds and says nothing on standard error.
fn stdout(args: &[&str], stdin: &str) -> String {
    let output = run(args, stdin);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

fn json(args: &[&str], stdin: &str) -> serde_json::Value {
    serde_json::from_str(&stdout(args, stdin)).unwrap()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
