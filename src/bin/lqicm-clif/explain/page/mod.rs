//! The explanation as one standalone page.
//!
//! Each function is a block of JSON that the page's script reads only when the function is chosen.
//! The user's text is nowhere else, and the script shows it only through text nodes.

mod data;
mod matrices;

use super::Study;
use serde::Serialize;
use std::cmp::Reverse;

const STYLE: &str = include_str!("style.css");
const BODY: &str = include_str!("body.html");
const SCRIPT: &str = concat!(
    include_str!("dom.js"),
    include_str!("pane.js"),
    include_str!("graph.js"),
    include_str!("main.js"),
);

/// A function's entry in the page's list.
#[derive(Serialize)]
pub struct Entry {
    id: usize,
    name: String,
    file: String,
    loops: usize,
    moved: usize,
    #[serde(skip)]
    interest: usize,
    #[serde(skip)]
    json: String,
}

pub fn function(study: &Study) -> Entry {
    let data = data::FunctionData::new(study);
    Entry {
        id: 0,
        name: study.func.name.to_string(),
        file: study.source.name().into(),
        loops: data.loops.len(),
        moved: data.loops.iter().map(|l| l.moved).sum(),
        interest: data.loops.iter().map(|l| l.interest).max().unwrap_or(0),
        json: inert_json(&data),
    }
}

pub fn document(mut entries: Vec<Entry>) -> String {
    entries.sort_by_key(|entry| Reverse(entry.interest));
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n\
         <title>lqicm-clif explain</title>\n<style>\n{STYLE}</style>\n{BODY}"
    );
    let mut add_data = |id: &str, json: &str| {
        page += &format!("<script type=\"application/json\" id=\"{id}\">{json}</script>\n");
    };
    for (id, entry) in entries.iter_mut().enumerate() {
        entry.id = id;
        add_data(&format!("function-{id}"), &entry.json);
    }
    add_data("index", &inert_json(&entries));
    page + "<script>\n\"use strict\";\n" + SCRIPT + "</script>\n"
}

/// JSON with no `<` in it, so that nothing can close the element around it.
fn inert_json(data: &impl Serialize) -> String {
    let json = serde_json::to_string(data).expect("all keys are strings or integers");
    json.replace('<', "\\u003c")
}
