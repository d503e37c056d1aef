//! Help, version, completions and bad usage.

use crate::{DIVIDE, Folder, on_file};

#[test]
fn the_version_names_cranelift() {
    let version = format!("Cranelift {}", cranelift_codegen::VERSION);
    Folder::new().run("--version").exits(0).prints(&version);
}

#[test]
fn each_command_has_examples_and_each_flag_is_in_the_manual() {
    let manual = include_str!("../../docs/cli.md");
    for command in ["run", "opt", "explain", "stats", "test"] {
        let help = Folder::new()
            .run(&format!("{command} --help"))
            .exits(0)
            .prints("Examples:");
        for flag in help
            .out
            .split([' ', '\n', ','])
            .filter(|word| word.starts_with("--"))
        {
            assert!(manual.contains(flag), "docs/cli.md lacks {command} {flag}");
        }
    }
}

#[test]
fn completions_know_the_transforms() {
    for shell in ["bash", "zsh", "fish"] {
        Folder::new()
            .run(&format!("completions {shell}"))
            .exits(0)
            .prints("strength-reduce");
    }
}

#[test]
fn bad_usage_exits_with_2() {
    Folder::new().run("run").exits(2);
    for (args, message) in [
        ("opt --disable peal", "peel"),
        ("opt --set wings", "unknown setting 'wings'"),
        ("opt --target mips", "no backend for mips"),
        ("opt --growth-insts many", "--growth-insts"),
        ("run --timeout 0", "--timeout"),
    ] {
        on_file(args, DIVIDE).exits(2).complains(message);
    }
}
