//! `explain` as text, JSON and DOT, and its errors.

use crate::{CLOBBERED, DEGREE_THREE, assert_has, command, json, run, stdout};
use serde_json::json;
use std::collections::HashSet;
use std::fs;

const MANUAL: &str = include_str!("../../docs/explain.md");

const CLOBBER: &str =
    "`store v5, v1` (line 9) may write what `v4 = load.i64 v0+0x08` (line 6) reads";

#[test]
fn text_gives_degrees_and_decisions_on_the_users_lines() {
    let text = stdout(&["explain", DEGREE_THREE], "");
    assert_has(&text, "loop block1 in %degree_three: depth 1");
    assert_has(&text, "| 2      |     v22 = iadd v1, v6  ; y");
    assert_has(&text, "| 3      |     ^ inner loop block4");
    assert_has(&text, "v10: 3");
    assert_has(&text, "] v9 depends on its own earlier value");
    assert_has(&text, "`call fn0(v3, v14)` (line ");
    assert_has(&text, "basic induction variable v9 steps by 1");
    assert_has(&text, "back edges taken: ");
    assert_has(&text, ": done: peel ");
}

#[test]
fn the_margin_for_source_locations_is_dropped() {
    let wide = |line: &str| match line.strip_prefix("    ") {
        Some(inst) if !inst.contains("->") => format!("{:36}{inst}\n", "@002a"),
        _ => format!("{:32}{line}\n", ""),
    };
    let text = stdout(
        &["explain", "-"],
        &String::from_iter(CLOBBERED.lines().map(wide)),
    );
    assert_has(&text, "| block1(v3: i64):");
    assert_has(&text, "| @002a v5 = imul v9, v9");
    assert_has(&text, CLOBBER);
}

#[test]
fn a_refusal_gives_its_reason() {
    let text = stdout(&["explain", DEGREE_THREE, "--disable", "peel,guard"], "");
    assert_has(&text, "missed: peel: the transform is turned off");
    assert_has(&stdout(&["explain", "-"], CLOBBERED), CLOBBER);
}

#[test]
fn no_format_names_an_instruction_by_its_number() {
    for format in [&[][..], &["--json"], &["--dot"], &["--html"]] {
        let text = stdout(&[&["explain", "filetests/kernels"], format].concat(), "");
        let mut after_inst = text.split("inst").skip(1);
        assert!(!after_inst.any(|rest| rest.starts_with(|c: char| c.is_ascii_digit())));
    }
}

#[test]
fn a_pipe_gets_no_escape_codes_even_from_comments() {
    assert!(!stdout(&["explain", "-"], CLOBBERED).contains('\x1b'));
    let mut forced = command(&["explain", DEGREE_THREE]);
    let colored = forced.env("CLICOLOR_FORCE", "1").output().unwrap().stdout;
    assert!(colored.contains(&0x1b));
}

#[test]
fn json_has_the_papers_degrees() {
    let all = json(&["explain", "--json", DEGREE_THREE], "");
    assert_eq!(all["functions"][0]["loops"], json!([]));
    let function = &all["functions"][1];
    assert_eq!(function["name"], "%degree_three");
    assert_eq!(function["changed"], true);
    let outer = &function["loops"][0];
    assert_eq!(outer["header"], "block1");
    assert_eq!(function["loops"][1]["parent"], "block1");
    let degrees = outer["degrees"].as_object().unwrap();
    let expected = [json!(3), json!(3), json!(2), json!(null)];
    assert_eq!(
        ["v10", "block4", "v22", "v9"].map(|key| degrees[key].clone()),
        expected
    );

    assert!(!degrees.contains_key("block6"));
    let mut chunks = outer["chunks"].as_array().unwrap().iter();
    let region = chunks.find(|chunk| chunk["block"] == "block6").unwrap();
    assert_eq!(region["kind"], "region");
    assert_eq!(
        (&region["degree"], &region["join"]),
        (&json!(3), &json!("block8"))
    );

    let mut remarks = outer["remarks"].as_array().unwrap().iter();
    assert!(remarks.any(|remark| remark["transform"] == "peel" && remark["applied"] == true));
}

#[test]
fn json_leads_from_a_value_to_its_cause() {
    let all = json(&["explain", "--json", "-"], CLOBBERED);
    let only = &all["functions"][0]["loops"][0];
    assert_eq!(only["varying"]["v5"]["varies_with"], "v4");
    let cause = only["varying"]["v5"]["cause"].as_u64().unwrap();
    assert_eq!(
        only["causes"][cause as usize],
        json!({ "kind": "clobbered", "message": CLOBBER })
    );
    let counter = &only["induction_variables"][0];
    assert_eq!(
        (&counter["value"], &counter["step"]),
        (&json!("v3"), &json!("4"))
    );
}

/// Every key, but for those that are names of values, blocks, transforms or reasons.
fn keys<'a>(json: &'a serde_json::Value, found: &mut HashSet<&'a str>) {
    for (key, value) in json.as_object().into_iter().flatten() {
        if !key.ends_with(|c: char| c.is_ascii_digit()) {
            found.insert(key);
        }
        match key.as_str() {
            "applied" | "refused" => {}
            "varying" if value.get("cycle").is_some() => {}
            _ => keys(value, found),
        }
    }
    for item in json.as_array().into_iter().flatten() {
        keys(item, found);
    }
}

#[test]
fn the_manual_describes_every_json_field() {
    let outputs = ["explain", "stats"].map(|name| json(&[name, "--json", "filetests/kernels"], ""));
    let mut found = HashSet::new();
    outputs.iter().for_each(|output| keys(output, &mut found));
    assert!(found.len() > 30);
    for key in found {
        assert_has(MANUAL, &format!("`{key}`"));
    }
}

#[test]
fn dot_has_both_graphs_and_no_dangling_edge() {
    let dot = stdout(&["explain", "--dot", "-", DEGREE_THREE], CLOBBERED);
    assert_has(&dot, "f0_block1 -> f0_block1 [style=dashed");
    assert_has(&dot, "f0_block1_v4 -> f0_block1_v5;");
    assert_has(&dot, "f0_block1_v7 -> f0_block1_v3 [style=dashed");
    assert_has(&dot, "f2_block1_v21 -> f2_block1_v23 [style=dotted]");
    assert_has(&dot, "v22 = iadd v1, v6\\ndegree 2");
    let nodes = dot.lines().filter_map(|line| line.split_once(" [label="));
    let nodes: HashSet<&str> = nodes.map(|(name, _)| name).collect();
    for (from, rest) in dot.lines().filter_map(|line| line.split_once(" -> ")) {
        let to = rest.split([' ', ';']).next().unwrap();
        assert!(nodes.contains(from) && nodes.contains(to), "{from} -> {to}");
    }
}

#[test]
fn functions_are_chosen_by_name() {
    let chosen = json(
        &[
            "explain",
            "--json",
            "filetests/kernels",
            "--function",
            "cubic",
        ],
        "",
    );
    assert_eq!(chosen["functions"].as_array().unwrap().len(), 1);
    assert_eq!(
        stdout(&["explain", DEGREE_THREE, "--function", "%use"], ""),
        "no loops\n"
    );

    let missing = run(&["explain", DEGREE_THREE, "--function", "%g"], "");
    assert_eq!(missing.status.code(), Some(1));
    assert_has(
        &String::from_utf8_lossy(&missing.stderr),
        "no function is named %g",
    );
    let two_formats = run(&["explain", DEGREE_THREE, "--json", "--dot"], "");
    assert_eq!(two_formats.status.code(), Some(2));
}

#[test]
fn a_bad_file_spares_the_others_and_the_old_output() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("page.html");
    fs::write(&page, "old").unwrap();
    let args = [
        "explain",
        "--html",
        "-o",
        page.to_str().unwrap(),
        "-",
        DEGREE_THREE,
    ];
    assert_eq!(run(&args, "function %f( {").status.code(), Some(1));
    assert_eq!(fs::read_to_string(&page).unwrap(), "old");
    assert_eq!(stdout(&args, CLOBBERED), "");
    assert_has(&fs::read_to_string(&page).unwrap(), "%clobbered");

    let partial = run(&["explain", "--json", "-", DEGREE_THREE], "function %f( {");
    assert_eq!(partial.status.code(), Some(1));
    assert_has(&String::from_utf8_lossy(&partial.stderr), "<stdin>");
    let rest: serde_json::Value = serde_json::from_slice(&partial.stdout).unwrap();
    assert_eq!(rest["functions"][1]["name"], "%degree_three");
}

#[test]
fn the_manual_shows_real_output() {
    let (_, rest) = MANUAL.split_once("```text\n").unwrap();
    let text = stdout(&["explain", "filetests/kernels/divisions.clif"], "");
    for line in rest.split_once("```").unwrap().0.lines() {
        assert_has(&text, line);
    }
}
