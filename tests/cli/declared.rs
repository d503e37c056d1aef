//! `--pure` and `--read-only`.

use crate::{DIVIDE, Folder, on_file};

const IMPORTS: &str = include_str!("../../filetests/calls/declared.clif");

#[test]
fn every_command_acts_on_a_declaration() {
    for command in ["run", "opt", "explain", "stats"] {
        let output = |flags| on_file(&format!("{command} {flags}"), IMPORTS).exits(0).out;
        let (plain, pure) = (output(""), output("--pure length"));
        let read_only = output("--read-only %length");
        assert_ne!(plain, pure, "{command}");
        assert_ne!(plain, read_only, "{command}");
        assert_ne!(pure, read_only, "{command}");
        assert_eq!(output("--pure length --no-infer-effects"), pure);
        assert_eq!(output("--pure length --read-only length"), read_only);
    }
}

#[test]
fn a_name_that_matches_nothing_is_an_error() {
    for command in ["run", "opt", "explain", "stats"] {
        let args = format!("{command} --pure hash,hush --read-only u0:9");
        let ended = on_file(&args, IMPORTS)
            .exits(1)
            .complains(r#"error: --pure "hush", --read-only "u0:9": no input has a callee"#);
        assert_eq!(ended.out, "");
    }
    on_file("test", IMPORTS.replacen("%hash", "%hush", 1))
        .exits(1)
        .complains(r#"f.clif:1: --pure "%hush": no input has a callee"#);
}

#[test]
fn a_name_needs_to_match_in_one_file_only() {
    let folder = Folder::new();
    folder.write("a.clif", DIVIDE).write("b.clif", IMPORTS);
    folder.run("stats . --pure hash").exits(0);
    folder.run("stats . --pure hush").exits(1).complains("hush");
}
