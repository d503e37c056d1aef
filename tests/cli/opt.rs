//! `lqicm-clif opt`, and the options that it shares with the other commands.

use crate::{DIVIDE, Ended, FACTORIAL, Folder, on_file};
use lqicm_clif::Transform;
use std::fs::{self, File};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Stdio;

#[test]
fn the_output_keeps_its_header_and_passes_its_run_lines() {
    let inside = "    return v19\n; run: %factorial(1) == 3";
    let input = FACTORIAL
        .replace("    return v19", inside)
        .replace("; bench", "; no bench");
    let output = on_file("opt", &input).exits(0).out;
    assert_ne!(output, input);
    assert!(output.starts_with("test run\ntarget x86_64\ntarget aarch64\n"));
    cranelift_reader::parse_functions(&output).unwrap();
    on_file("run", output)
        .exits(0)
        .prints("7 calls passed, 0 failed");
}

#[test]
fn with_every_transform_off_the_text_is_untouched() {
    let names: Vec<_> = Transform::ALL.iter().map(|it| it.name()).collect();
    let args = format!("opt --force --disable {}", names.join(","));
    assert_eq!(on_file(&args, FACTORIAL).exits(0).out, FACTORIAL);
}

#[test]
fn the_command_line_overrides_the_files_settings() {
    let moves = |args, file: &str| {
        on_file(args, file)
            .exits(0)
            .out
            .contains("inner loop block4")
    };
    let plain = FACTORIAL.replace("; bench", "; no bench");
    let without_licm = plain.replace("test run", "test run\nset enable_licm=false");
    assert!(!moves("run", &without_licm));
    assert!(moves("run --set enable_licm=true", &without_licm));
    assert!(!moves("run --set enable_licm=false", &plain));
}

#[test]
fn effects_are_inferred_unless_turned_off() {
    let file = include_str!("../../filetests/kernels/pure_call.clif");
    let output = |args| on_file(args, file).exits(0).out;
    assert_ne!(output("opt"), output("opt --no-infer-effects"));
}

#[test]
fn a_dash_is_standard_input() {
    let folder = Folder::new();
    let input = File::open(folder.write("f.clif", DIVIDE).path("f.clif")).unwrap();
    assert_eq!(
        Ended::of(folder.command("opt - -o -").stdin(input))
            .exits(0)
            .out,
        DIVIDE
    );
}

#[test]
fn a_folder_is_mirrored_and_a_bad_file_stops_no_other() {
    let folder = Folder::new();
    folder
        .write("in/a.clif", "nonsense")
        .write("in/deep/b.clif", DIVIDE)
        .write("in/notes.txt", "");
    folder
        .run("opt in -o out")
        .exits(1)
        .complains("in/a.clif:1:");
    assert_eq!(folder.read("out/deep/b.clif"), DIVIDE);
    assert!(!folder.path("out/a.clif").exists());
}

#[test]
fn two_inputs_never_share_an_output() {
    let folder = Folder::new();
    folder.write("x/f.clif", DIVIDE).write("y/f.clif", DIVIDE);
    folder
        .run("opt x/f.clif y/f.clif -o out")
        .exits(2)
        .complains("both be written as f.clif");
    assert!(!folder.path("out").exists());
}

#[test]
fn a_failure_leaves_the_old_output() {
    let folder = Folder::new();
    folder
        .write("bad.clif", format!("{DIVIDE}function"))
        .write("out.clif", "precious");
    folder.run("opt bad.clif -o out.clif").exits(1);
    assert_eq!(folder.read("out.clif"), "precious");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn writing_follows_links_and_keeps_permissions() {
    let folder = Folder::new();
    folder.write("f.clif", DIVIDE).write("real.clif", "old");
    fs::set_permissions(folder.path("real.clif"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("real.clif", folder.path("link.clif")).unwrap();
    folder.run("opt f.clif -o link.clif").exits(0);
    assert_eq!(folder.read("real.clif"), DIVIDE);
    let mode = fs::metadata(folder.path("real.clif"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o640);
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let folder = Folder::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = folder.write("f.clif", DIVIDE).command("opt f.clif");
    assert_eq!(Ended::of(command.stdout(Stdio::from(writer))).errors, "");
}

#[test]
fn a_symbol_is_written_by_its_name() {
    let file = include_str!("../../filetests/regressions/numbered_symbol.clif");
    let folder = Folder::new();
    folder.write("f.clif", file);
    folder.run("opt f.clif -o out.clif").exits(0);
    assert_ne!(folder.read("out.clif"), file);
    folder.run("run out.clif").exits(0);
}
