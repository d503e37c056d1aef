//! `lqicm-clif test`: each directive can pass, and can fail.

use crate::{DIVIDE, Folder, on_file};

/// The example in the description of the format.
fn example() -> &'static str {
    let readme = include_str!("../../filetests/README.md");
    let (_, from_example) = readme.split_once("```clif\n").unwrap();
    from_example.split_once("```").unwrap().0
}

#[test]
fn true_directives_pass() {
    let more = "; remark: block1: $(=hoist|peel)\n; no-remark: unswitch: done\n; depth: 1\n";
    on_file("test", format!("{}{more}{DIVIDE}; unchanged", example()))
        .exits(0)
        .prints("1 file passed, 0 failed");
}

#[test]
fn each_false_directive_fails_on_its_own_line() {
    let place = format!("f.clif:{}: ", example().lines().count() + 1);
    for (directive, message) in [
        ("degree: block1: v6=2", "v6 has degree 1, not 2"),
        ("degree: block1: v0=1", "v0 is not in the loop"),
        ("degree: block2: v6=1", "not the header of a loop"),
        ("check: fadd", "filecheck fails"),
        ("not: return", "filecheck fails"),
        ("remark: no such words", "the remarks are not as expected"),
        ("no-remark: done", "the remarks are not as expected"),
        ("unchanged", "the function changed"),
        ("not-in-loops: iadd", "holds iadd"),
        ("depth: 2", "has depth 1"),
        ("output:", "--bless"),
        (
            "run: %sum(3, 10, 5) == 7",
            "on the interpreter, %sum(3, 10, 5) returned 6",
        ),
        ("options: --force", "before the first function"),
    ] {
        on_file("test", format!("{}; {directive}\n", example()))
            .exits(1)
            .complains(&place)
            .complains(message)
            .prints("FAIL f.clif");
    }
}

#[test]
fn options_apply_to_the_file() {
    let disabled = example().replace("--disable ", "--disable hoist,peel,guard,");
    on_file("test", disabled).exits(1).complains("holds udiv");
    on_file("test", example().replace("--force", "--farce"))
        .exits(1)
        .complains("f.clif:4: ");
}

#[test]
fn the_stage_can_be_after_cranelift() {
    let file = DIVIDE.replace("udiv v0, v1", "isub v0, v0") + "; not: isub\n";
    on_file("test", &file).exits(1);
    on_file("test", file + "; stage: cranelift").exits(0);
}

#[test]
fn a_file_that_expects_nothing_fails() {
    on_file("test", DIVIDE)
        .exits(1)
        .complains("expects nothing");
}

#[test]
fn blessing_rewrites_only_the_output_block() {
    let folder = Folder::new();
    folder.write(
        "f.clif",
        format!("{DIVIDE}; output:\n; | stale\n; a note\n"),
    );
    folder.run("test --bless f.clif").exits(0).prints("blessed");
    let blessed = folder.read("f.clif");
    assert!(blessed.starts_with(&format!("{DIVIDE}; output:\n; | function %divide")));
    assert!(blessed.ends_with("; | }\n; a note\n"), "{blessed}");
    folder.run("test f.clif").exits(0);
}
