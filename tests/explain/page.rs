//! `explain --html` in headless Chromium. `page.js` uses the page, and reports what it saw.

use crate::{CLOBBERED, DEGREE_THREE, stdout};
use serde_json::{Value, json};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const MARKUP_NAME: &str = "<img src=x onerror=alert(1)>\"&amp;.clif";

fn find_chromium() -> Option<PathBuf> {
    let folders: Vec<PathBuf> = env::split_paths(&env::var_os("PATH")?).collect();
    let names = ["chromium", "chromium-browser", "google-chrome"];
    let mut candidates = names
        .iter()
        .flat_map(|name| folders.iter().map(move |f| f.join(name)));
    (env::var_os("CHROMIUM").map(PathBuf::from)).or_else(|| candidates.find(|path| path.is_file()))
}

/// Opens the page with `page.js` after it, and returns that script's report.
fn visit(chromium: &Path, folder: &Path, page: &str) -> Value {
    let path = folder.join("page.html");
    let script = include_str!("page.js");
    fs::write(&path, format!("{page}<script>{script}</script>")).unwrap();
    let is_root = fs::metadata(&path).unwrap().uid() == 0;
    let output = Command::new(chromium)
        .args([
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-quic",
        ])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
        ])
        .args([
            "--disable-sync",
            "--window-size=1440,900",
            "--timeout=60000",
        ])
        // Chromium will not start as root with its sandbox on.
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!(
            "--user-data-dir={}",
            folder.join("profile").display()
        ))
        .arg("--dump-dom")
        .arg(&path)
        .output()
        .unwrap();
    let dom = String::from_utf8_lossy(&output.stdout);
    let Some((_, rest)) = dom.rsplit_once("<script id=\"report\" type=\"application/json\">")
    else {
        panic!("no report: {}", String::from_utf8_lossy(&output.stderr));
    };
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

/// Far more lines than a pane draws at once, with the loop at the end.
fn long_function() -> String {
    let padding = "    ; padding\n".repeat(20_000);
    let long = CLOBBERED.replace("%clobbered", "%long");
    long.replacen("    jump", &format!("{padding}    jump"), 1)
}

#[test]
fn the_page_works_in_a_browser() {
    let Some(chromium) = find_chromium() else {
        // The test runner would hide `eprintln!`.
        let message = b"skipped the test of `explain --html`: install Chromium, or set CHROMIUM\n";
        return std::io::stderr().write_all(message).unwrap();
    };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join(MARKUP_NAME);
    fs::write(&file, format!("{CLOBBERED}{}", long_function())).unwrap();
    let page = stdout(
        &["explain", "--html", file.to_str().unwrap(), DEGREE_THREE],
        "",
    );
    let seen = visit(&chromium, folder.path(), &page);
    assert_eq!(seen["error"], Value::Null);

    assert_eq!(seen["functions"][0], "%degree_three");
    assert_eq!(seen["functions"][3], "%use");
    assert_eq!(seen["loops"], json!(["block1", "└ block4"]));
    assert_eq!(
        seen["colors"],
        json!(["value d1", "value d2", "value d3", "value never"])
    );
    assert!(seen["decisions"].as_str().unwrap().contains("peel"));

    assert_eq!(seen["usesOfSelected"], json!(["v22", "v22"]));
    assert!(seen["copiesMarked"].as_u64().unwrap() >= 1);
    assert_eq!(seen["selectedByCopy"], "v22");
    assert_eq!(seen["selectedInGraph"], "v22");
    assert_eq!(
        seen["matrix"],
        json!([
            ["in ╲ out", "v23"],
            ["v1", "●"],
            ["v6", "●"],
            ["v10", "●"],
            ["v21", "●"]
        ])
    );
    assert_eq!(seen["colorInInnerLoop"], "value never");

    assert_eq!(seen["filtered"], json!(["%clobbered"]));
    assert_eq!(seen["chain"], json!(["v4", "v9", "v4", "v9", "v9"]));
    assert!(
        seen["inspector"]
            .as_str()
            .unwrap()
            .contains("store v5, v1 may write")
    );

    assert_eq!(seen["lineOfWriter"], "9");

    let comment = CLOBBERED.lines().nth(4).unwrap();
    assert_eq!(seen["comment"], comment[comment.find(';').unwrap()..]);
    assert!(seen["heading"].as_str().unwrap().ends_with(MARKUP_NAME));
    assert_eq!(
        (&seen["images"], &seen["title"]),
        (&json!(0), &json!("lqicm-clif explain"))
    );

    assert!(seen["longLinesDrawn"].as_u64().unwrap() < 1000);
    assert_eq!(seen["longLoopVisible"], true);
}
