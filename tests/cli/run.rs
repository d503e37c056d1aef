//! `lqicm-clif run`.

use crate::{DIVIDE, Ended, FACTORIAL, Folder, UNRULY, on_file};

pub const SIGNATURES: &str = include_str!("signatures.clif");

pub fn assert_unruly_code_is_reported(args: &str) {
    let ended = on_file(args, UNRULY)
        .exits(1)
        .prints("1 call passed, 4 failed");
    let expected = [
        (6, "%trap(0) trapped with user7"),
        (13, "%fault(8) hit a memory fault"),
        (21, "%recurse(1) ended in a stack overflow"),
        (30, "%huge_frame() ended in a stack overflow"),
    ];
    for (line, what) in expected {
        let place = format!("f.clif:{line}:");
        let mut errors = ended.errors.lines();
        assert!(
            errors.any(|it| it.contains(&place) && it.contains(what)),
            "{ended:?}"
        );
    }
}

#[test]
fn says_what_moved_then_checks_and_times() {
    on_file("run", FACTORIAL.replace("(4000)", "(70)"))
        .exits(0)
        .prints("%factorial, loop block1 (line 38): ")
        .prints("inner loop block4")
        .prints("%factorial(70) returned 4649170308182390981")
        .prints("before    median")
        .prints("bytes of code")
        .prints("speed-up")
        .prints("7 calls passed, 0 failed, 0 skipped");
}

#[test]
fn a_wrong_expectation_names_the_line_and_both_values() {
    on_file("run", format!("{DIVIDE}; run: %divide(42, 2) == 20"))
        .exits(1)
        .complains("f.clif:6:")
        .complains("returned 21 before and after the pass; expected 20");
}

#[test]
fn takes_every_type_and_kind_of_call() {
    on_file("run", SIGNATURES)
        .exits(0)
        .prints("4 calls passed, 0 failed, 0 skipped");
}

#[test]
fn carries_on_past_traps_faults_and_overflows() {
    assert_unruly_code_is_reported("run");
}

#[test]
fn gives_up_on_code_that_never_ends() {
    let spin =
        "function %spin() {\nblock0:\njump block1\nblock1:\njump block1\n}\n; print: %spin()";
    on_file("run --timeout 0.05", spin)
        .exits(1)
        .complains("f.clif:7:")
        .complains("timed out");
}

#[test]
fn a_trap_line_wants_that_very_trap() {
    let file = |code| format!("{DIVIDE}; trap: %divide(1, 0) == {code}");
    on_file("run", file("int_divz")).exits(0);
    on_file("run", file("int_ovf"))
        .exits(1)
        .complains("expected the trap int_ovf");
}

#[test]
fn a_bare_run_line_fails_on_a_wide_zero() {
    let file =
        |n| format!("function %f() -> i32 {{\nblock0:\nv0 = iconst.i32 {n}\nreturn v0\n}}\n; run");
    on_file("run", file(256)).exits(0);
    on_file("run", file(0)).exits(1);
}

#[test]
fn callees_outside_the_file_are_not_linked() {
    let file =
        "function %f() {\nfn0 = %getpid()\nblock0:\ncall fn0()\nreturn\n}\n; run: %f() == []\n";
    on_file("run", format!("{file}{DIVIDE}; run: %divide(6, 3) == 2"))
        .exits(1)
        .complains("%getpid, which is not defined in the file")
        .prints("1 call passed, 1 failed");
}

#[test]
fn a_line_calls_the_function_that_it_names() {
    let other = DIVIDE.replace("%divide", "%other").replace("udiv", "iadd");
    on_file("run", format!("{DIVIDE}{other}; run: %divide(6, 3) == 2")).exits(0);
    on_file("run", format!("{DIVIDE}; run: %typo(6, 3) == 2"))
        .exits(0)
        .prints("1 call passed")
        .complains("warning: f.clif:6: there is no function %typo")
        .complains("taken to call %divide");
    on_file("run", format!("; run: %typo(6, 3) == 2\n{DIVIDE}"))
        .exits(1)
        .complains("error: f.clif:1: there is no function %typo");
    let copied = format!("{DIVIDE}; run: %divide(6, 3) == 2\n{other}; run: %divide(6, 3) == 9");
    on_file("run", copied)
        .exits(0)
        .complains("taken to call %other");
}

#[test]
fn tail_calls_get_frame_pointers() {
    let file = include_str!("../../filetests/calls/tail_call.clif");
    for header in [
        "",
        "set preserve_frame_pointers=0\ntarget x86_64\ntarget aarch64\n",
    ] {
        on_file("run", format!("{header}{file}"))
            .exits(0)
            .prints("1 call passed, 0 failed, 0 skipped");
    }
}

#[test]
fn prose_is_not_a_run_line() {
    on_file(
        "run",
        format!("{DIVIDE}; run this twice\n; trap: if v1 is 0"),
    )
    .exits(0)
    .prints("nothing to call");
}

#[test]
fn a_call_can_come_from_the_command_line() {
    let folder = Folder::new();
    folder.write("f.clif", DIVIDE);
    let call = |call| Ended::of(folder.command("run f.clif --call").arg(call));
    call("%divide(9, 3)")
        .exits(0)
        .prints("%divide(9, 3) returned 3")
        .prints("speed-up");
    call("%divide(9, 3) == 4").exits(1).complains("expected 4");
    call("%divide(9)")
        .exits(1)
        .complains("%divide(i32, i32) -> i32");
    call("%missing(9)")
        .exits(1)
        .complains("no input defines that function");
}

#[test]
fn skipped_lines_are_counted_and_explained() {
    let line = "; run: %divide(6, 3) == 2";
    let foreign = format!("test run\nset opt_level=none\ntarget riscv64\n{DIVIDE}{line}");
    on_file("run", foreign)
        .exits(0)
        .prints("1 skipped because the file has no `target");
    on_file("run", format!("set enable_pinned_reg\n{DIVIDE}{line}"))
        .exits(0)
        .prints("1 skipped because enable_pinned_reg");
    on_file("run", format!("test interpret\n{DIVIDE}{line}"))
        .exits(0)
        .prints("on the interpreter");
}

#[test]
fn generated_arguments_compare_results_and_traps() {
    on_file("run --random 40", DIVIDE)
        .exits(0)
        .prints("%divide: 40 generated calls agreed");
}

/// Storing past the end of a slot breaks the assumption that the pass makes by default.
#[test]
fn a_difference_between_before_and_after_fails() {
    let file = include_str!("past_the_slot.clif");
    let with_line = format!("{file}; print: %past_the_slot(5)");
    on_file("run --force", &with_line)
        .exits(1)
        .complains("returned 10 before the pass, but returned");
    on_file("run --force --random 20", file)
        .exits(1)
        .complains("before the pass, but returned");
    on_file("run --force --random 20 --no-assume-slot-bounds", with_line).exits(0);
}
