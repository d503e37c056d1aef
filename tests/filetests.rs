//! Runs everything in `filetests/`.

#![cfg(feature = "cli")]

use cranelift_reader::ParseOptions;
use lqicm_clif::harness::files;
use std::fs;
use std::process::Command;

#[test]
fn filetests_pass() {
    let output = Command::new(env!("CARGO_BIN_EXE_lqicm-clif"))
        .args(["test", "filetests"])
        .output()
        .unwrap();
    let [out, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{errors}{out}");
}

#[test]
fn stock_cranelift_reads_every_filetest() {
    for path in files::expand(&["filetests".into()]).unwrap() {
        let text = fs::read_to_string(&path).unwrap();
        if let Err(error) = cranelift_reader::parse_test(&text, ParseOptions::default()) {
            panic!("{}:{error}", path.display());
        }
    }
}
