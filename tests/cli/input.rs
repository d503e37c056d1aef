//! Files that are saved oddly, wrong or too large.

use crate::{DIVIDE, FACTORIAL, Folder, on_file};
use std::fs;

#[test]
fn every_encoding_gives_the_same_result() {
    let clean = format!("test run\n; naïve\n{DIVIDE}; run: %divide(6, 3) == 2\n");
    let marked = format!("\u{feff}{clean}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let variants: [Vec<u8>; 7] = [
        marked.clone().into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        marked
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
    ];
    for variant in variants {
        assert_eq!(on_file("opt", variant).exits(0).out, clean);
    }
}

/// Puts `line` in place of the division, below a header of two lines.
#[track_caller]
fn assert_rejected(line: &str, message: &str) {
    let file = format!("test run\n\n{}", DIVIDE.replace("v2 = udiv v0, v1", line));
    let ended = on_file("opt", file).exits(1);
    let ended = ended
        .complains("f.clif:5: ")
        .complains(line)
        .complains(message);
    assert_eq!(ended.out, "");
}

#[test]
fn errors_show_the_file_the_line_and_its_text() {
    assert_rejected("v2 = udiv v0 v1", "expected ','");
    assert_rejected("v2 = udiv v0, v9", "undefined operand value v9");
    assert_rejected("v2 = udiv v0, v2", "in %divide: ");
    assert_rejected("v2 = udiv v0,\u{a0}v1", "invalid character U+00A0");
}

#[test]
fn header_errors_have_a_line_too() {
    for line in [
        "set no_such_flag",
        "set opt_level=fastest",
        "target nonsense",
        "target x86_64 wings",
    ] {
        on_file("opt", format!("test run\n{line}\n{DIVIDE}"))
            .exits(1)
            .complains("f.clif:2: ");
    }
}

#[test]
fn comments_in_a_legacy_code_page_keep_their_bytes() {
    // Latin-1, Windows-1251, and Shift JIS that is partly valid UTF-8 and has a brace in it.
    for comment in [
        &b"na\xefve"[..],
        b"\xf6\xe8\xea\xeb\x85",
        b"\xc3\xa9\x83\x7d\xa0",
    ] {
        let line = [b"; ", comment, b"\n"].concat();
        let folder = Folder::new();
        folder.write("f.clif", [&line, FACTORIAL.as_bytes(), &line].concat());
        let printed = folder.command("opt f.clif").output().unwrap().stdout;
        folder.run("opt f.clif -o out.clif").exits(0);
        assert_eq!(fs::read(folder.path("out.clif")).unwrap(), printed);
        let optimized = on_file("opt", FACTORIAL).exits(0).out;
        assert_eq!(printed, [&line, optimized.as_bytes(), &line].concat());
    }
}

#[test]
fn huge_entity_numbers_are_refused() {
    assert_rejected("v1000000000 = udiv v0, v1", "limit of v9999999");
    assert_rejected(
        "v99999999999999999999999 = udiv v0, v1",
        "limit of v9999999",
    );
    assert_rejected("@1v1000000000 = udiv v0, v1", "limit of v9999999");
    assert_rejected("jump block2000000000", "limit of block99999");
    let sparse = DIVIDE.replace("v2", "v9000000").repeat(3);
    on_file("opt", sparse)
        .exits(1)
        .complains("f.clif:11: ")
        .complains("skip more entity numbers");
}

#[test]
fn numbers_in_names_and_comments_are_not_entities() {
    let file = DIVIDE.replace("%divide", "%v1000000000") + "; block1000000000 }\n";
    assert_eq!(on_file("opt", &file).exits(0).out, file);
}

#[test]
fn a_panic_in_the_reader_is_an_error() {
    let bad = "function %f() {\n    dt0 = i32*gv0\nblock0:\n    return\n}";
    on_file("opt", format!("{DIVIDE}{bad}"))
        .exits(1)
        .complains("f.clif:6: Cranelift cannot read");
}

#[test]
fn what_is_not_clif_is_named() {
    on_file("run", "")
        .exits(1)
        .complains("f.clif: expected a function");
    on_file("run", "function %f() {\n}")
        .exits(1)
        .complains("there are no blocks");
    on_file("run", b"\0asm\x01\0\0\0")
        .exits(1)
        .complains("WebAssembly");
    on_file("run", &DIVIDE[..DIVIDE.len() - 2])
        .exits(1)
        .complains("f.clif:4: ");
    Folder::new()
        .run("run missing.clif")
        .exits(1)
        .complains("missing.clif: ");
    Folder::new()
        .run("run .")
        .exits(1)
        .complains("no .clif files");
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let ended = on_file("opt", "set \x1b[2J").exits(1);
    assert!(!ended.errors.contains('\x1b'), "{ended:?}");
}
