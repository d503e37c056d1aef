//! `stats`.

use crate::{CLOBBERED, DEGREE_THREE, assert_has, command, json, stdout};
use serde_json::json;

#[test]
fn the_census_counts_each_thing_once() {
    let early_exits = "filetests/kernels/early_exits.clif";
    let census = json(&["stats", "--json", DEGREE_THREE, early_exits], "");
    assert_eq!(census["functions"], 3);
    assert_eq!(census["functions_changed"], 2);
    assert_eq!(census["loops"], 4);
    assert_eq!(census["loops_analyzed"], 4);
    assert_eq!(census["loops_with_several_exits"], 2);
    assert_eq!(census["inner_loops"], json!({ "1": 1, "3": 1 }));
    assert_eq!(census["branches"], json!({ "1": 2 }));
    assert_eq!(census["regions"], json!({ "3": 2 }));
    // Two comparisons and `x + 100`; then `x + c`.
    assert_eq!(census["quasi_invariants"], json!({ "1": 3, "2": 1 }));
}

#[test]
fn the_census_says_why_things_stay() {
    let census = json(&["stats", "--json", "-"], CLOBBERED);
    assert_eq!(census["varying"]["clobbered"], 2);
    assert_eq!(census["varying"]["effect"], 1);

    let text = stdout(&["stats", DEGREE_THREE, "--disable", "peel,guard"], "");
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_has(&text, "Loops 2 with several exit blocks 0 analysed 2");
    assert_has(&text, "inner loops 1 0 0 1 0");
    assert_has(&text, "peel: disabled 1");
}

#[test]
fn the_number_of_threads_changes_nothing() {
    for name in ["stats", "explain"] {
        let [one, many] = ["1", "8"].map(|threads| {
            let mut command = command(&[name, "--json", "filetests/kernels"]);
            command.env("RAYON_NUM_THREADS", threads).output().unwrap()
        });
        assert!(one.status.success());
        assert!(one.stdout == many.stdout);
    }
}
