//! `--target aarch64` on another machine.

#![cfg(not(target_arch = "aarch64"))]

use crate::run::{SIGNATURES, assert_unruly_code_is_reported};
use crate::{Ended, FACTORIAL, Folder, on_file};

#[test]
fn says_what_to_install() {
    let folder = Folder::new();
    let mut command = folder
        .write("f.clif", FACTORIAL)
        .command("run --target aarch64 f.clif");
    Ended::of(command.env("PATH", folder.path("")))
        .exits(1)
        .complains("apt-get install qemu-user gcc-aarch64-linux-gnu");
}

#[test]
#[ignore = "needs qemu-user and a cross compiler"]
fn emulated_calls_are_checked_and_not_timed() {
    let file = FACTORIAL.replace("(4000)", "(70)");
    on_file("run --target aarch64", &file)
        .exits(0)
        .prints("7 calls passed before and after, on aarch64")
        .prints("not timed");
    on_file("run --target aarch64", file.replace("== 99", "== 98"))
        .exits(1)
        .complains("on aarch64, %factorial(2) returned 99");
    on_file("run --target aarch64", SIGNATURES)
        .exits(0)
        .prints("4 calls passed, 0 failed");
}

#[test]
#[ignore = "needs qemu-user and a cross compiler"]
fn emulated_traps_faults_and_overflows_are_reported() {
    assert_unruly_code_is_reported("run --target aarch64");
}
