//! The runner's commands, from the outside.

use serde_json::Value;
use std::fs;
use std::process::Command;
use tempfile::TempDir;

struct Workspace(TempDir);

impl Workspace {
    /// Holds `demo/benchmark.wat` and its input, which makes the timed loop run 10,000 times.
    fn new() -> Self {
        let workspace = Self(TempDir::new().unwrap());
        fs::create_dir(workspace.0.path().join("demo")).unwrap();
        workspace.write("demo/benchmark.wat", include_str!("modules/command.wat"));
        workspace.write("demo/input", "d");
        workspace
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    /// Checks the exit status, and gives standard output and standard error.
    fn run(&self, arguments: &str, status: i32) -> (String, String) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lqicm-wasmtime"));
        command.args(arguments.split(' ')).current_dir(&self.0);
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert_eq!(output.status.code(), Some(status), "{stderr}");
        (stdout, stderr)
    }

    /// Runs `bench` on the demo, and gives the Markdown and the JSON.
    fn bench(&self, flags: &str) -> (String, Value) {
        let arguments = format!("bench demo/benchmark.wat --json out.json {flags}");
        let (table, _) = self.run(&arguments, 0);
        let json = fs::read(self.0.path().join("out.json")).unwrap();
        (table, serde_json::from_slice(&json).unwrap())
    }
}

#[test]
fn bench_compares_under_every_kind_of_bounds_check() {
    let (table, json) = Workspace::new().bench("--force --repeats 3");
    assert_eq!(table.matches("| demo ").count(), 4, "{table}");
    assert!(table.contains("explicit checks cost"), "{table}");
    for (index, bounds) in ["guard", "explicit", "trapping", "epochs"]
        .into_iter()
        .enumerate()
    {
        let program = &json["groups"][index]["programs"][0];
        assert_eq!(program["bounds"], bounds);
        assert_eq!(program["same_output"], true);
        assert_eq!(program["on"]["run_ms"].as_array().unwrap().len(), 3);
        assert_eq!(program["applied"]["peel"], 1);
        assert_ne!(program["on"]["code_bytes"], program["off"]["code_bytes"]);
    }
}

#[test]
fn a_disabled_transform_is_not_applied() {
    let (_, json) = Workspace::new().bench("--force --disable peel --bounds explicit --repeats 1");
    assert_eq!(json["groups"].as_array().unwrap().len(), 1);
    assert_eq!(json["groups"][0]["programs"][0]["applied"]["peel"], 0);
}

#[test]
fn the_time_limit_cuts_the_rounds_short() {
    let (_, json) = Workspace::new().bench("--repeats 5 --seconds 0");
    let times = &json["groups"][0]["programs"][0]["on"]["run_ms"];
    assert_eq!(times.as_array().unwrap().len(), 1);
}

#[test]
fn instructions_are_counted_only_between_the_marks() {
    let (_, json) = Workspace::new().bench("--instructions --bounds guard --repeats 1");
    let count = &json["groups"][0]["programs"][0]["off"]["instructions"];
    assert!(
        (30_000..300_000).contains(&count.as_u64().unwrap()),
        "{count}"
    );
}

#[test]
fn bad_programs_are_named_and_the_rest_still_measured() {
    let workspace = Workspace::new();
    workspace.write("cut.wasm", "\0asm\x01");
    workspace.write("library.wat", "(module)");
    workspace.write(
        "trap.wat",
        r#"(module (func (export "_start") unreachable))"#,
    );
    let files = "missing.wasm cut.wasm library.wat trap.wat demo/benchmark.wat";
    let (table, errors) = workspace.run(&format!("bench --repeats 1 {files}"), 1);
    assert!(table.contains("| demo "), "{table}");
    for error in [
        "error: missing.wasm: ",
        "error: cut.wasm: ",
        "error: library.wat: not a command",
        "error: trap.wat: without the pass, it ends in a wasm trap",
        "error: 4 of 5 programs failed",
    ] {
        assert!(errors.contains(error), "{errors}");
    }
}

#[test]
fn a_compiled_module_runs() {
    let workspace = Workspace::new();
    let (remarks, _) = workspace.run("compile demo/benchmark.wat --force -o demo.cwasm", 0);
    assert!(remarks.contains("::divide\n"), "{remarks}");
    assert_eq!(workspace.run("run demo.cwasm --dir demo", 0).0, "ok\n");
}

#[test]
fn dumped_clif_parses_and_shows_the_bounds_checks() {
    let workspace = Workspace::new();
    for (bounds, checked) in [("guard", false), ("explicit", true)] {
        workspace.write("loop.wat", include_str!("modules/out_of_bounds.wat"));
        let (clif, _) = workspace.run(&format!("clif loop.wat --bounds {bounds}"), 0);
        assert_eq!(cranelift_reader::parse_functions(&clif).unwrap().len(), 1);
        assert_eq!(clif.contains("select_spectre_guard"), checked, "{clif}");
    }
}
