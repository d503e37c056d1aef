//! `jit-bench c` and `jit-bench arrays`, from the command line.

use serde_json::Value;
use std::fs;
use std::process::{Command, Output};
use tempfile::TempDir;

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn jit_bench(folder: &TempDir, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_jit-bench"));
    command.current_dir(folder).args(args.split(' '));
    command
}

#[track_caller]
fn assert_fails_with(output: &Output, messages: &[&str]) {
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{errors}");
    for message in messages {
        assert!(errors.contains(message), "{errors}");
    }
}

#[track_caller]
fn figures(folder: &TempDir, args: &str) -> Vec<Value> {
    let mut command = jit_bench(folder, args);
    let output = command.args(["--json", "out.json"]).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    serde_json::from_slice(&fs::read(folder.path().join("out.json")).unwrap()).unwrap()
}

#[test]
fn a_missing_compiler_is_named() {
    let folder = folder_with(&[]);
    let mut command = jit_bench(&folder, "arrays");
    let output = command.env("PATH", folder.path()).output().unwrap();
    assert_fails_with(&output, &["needs clang 18 or later"]);
}

#[test]
fn inputs_are_checked_before_anything_is_built() {
    let folder = folder_with(&[("notes.txt", "")]);
    let cases = [
        ("c absent.c", "absent.c: No such file"),
        ("c notes.txt", "notes.txt: not a .c file"),
        ("arrays absent", "no program matches"),
    ];
    for (args, message) in cases {
        assert_fails_with(&jit_bench(&folder, args).output().unwrap(), &[message]);
    }
}

#[test]
#[ignore = "needs clang"]
fn with_clang_every_array_program_agrees_in_every_style() {
    let rows = figures(&folder_with(&[]), "arrays --check");
    for style in ["raw", "checked", "managed"] {
        assert_eq!(rows.iter().filter(|it| it["group"] == style).count(), 11);
    }
    assert!(rows.iter().all(|it| it["untranslated"][0].is_null()));
}

#[test]
#[ignore = "needs clang"]
fn with_clang_files_link_across_both_back_ends() {
    let main = r#"
        #include <stdio.h>
        #include <stdlib.h>
        static int base = BASE;
        int total(int count, ...);
        int twice(int x) { return 2 * x; }
        int main(int argc, char **argv) {
            int result = total(2, base, atoi(argv[1]));
            printf("%s %d %f\n", argv[0], result, 0.5 * argc);
            return result != 100 + 2 * 3 + 2 * 4;
        }"#;
    let library = "
        #include <stdarg.h>
        static int base = 100;
        int twice(int);
        int total(int count, ...) {
            va_list list;
            va_start(list, count);
            while (count--) base += twice(va_arg(list, int));
            return base;
        }";
    let folder = folder_with(&[("main.c", main), ("$(a);b.c", library)]);
    let args = "c main.c --with $(a);b.c main.c -DBASE=3 -lm --arg 4 --quick --keep kept";
    let row = &figures(&folder, args)[0];
    assert_eq!(row["translated"], 2);
    assert_eq!(row["untranslated"][0]["function"], "total");
    let versions = row["versions"].as_object().unwrap();
    let names = Vec::from_iter(versions.keys());
    assert_eq!(
        names,
        ["cranelift", "pass", "scalar", "128-bit", "clang", "gcc"]
    );
    assert_eq!(versions["pass"]["placements"].as_array().unwrap().len(), 4);
    for name in ["main.clif", "main.pass.clif"] {
        let kept = fs::read_to_string(folder.path().join("kept/main").join(name));
        assert!(kept.unwrap().contains("function %twice("));
    }
}

#[test]
#[ignore = "needs clang"]
fn with_clang_each_failure_is_reported_and_the_rest_go_on() {
    let folder = folder_with(&[
        ("broken.c", "int main() { return }"),
        ("exits.c", "int main() { return 3; }"),
        ("opaque.c", "int main() { volatile int x = 0; return x; }"),
        ("differs.c", r#"int main() { puts(__VERSION__); }"#),
        ("fine.c", "int main() { return 0; }"),
    ]);
    let args = "c broken.c exits.c opaque.c differs.c fine.c --check --only gcc";
    let messages = [
        "broken.c:1:21: error",
        "exits: version `cranelift`: it ended with exit status: 3",
        "opaque: no function can be translated to CLIF: main has `volatile`",
        "differs: version `gcc`: line 1 of standard output",
        "4 of 5 programs failed",
    ];
    assert_fails_with(&jit_bench(&folder, args).output().unwrap(), &messages);
}
