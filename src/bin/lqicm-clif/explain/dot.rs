//! The control-flow graph of each function and the dependence graph of each loop, for Graphviz.

use super::Study;
use super::dependences::{self, Arrow};
use cranelift_codegen::ir::{Block, Value};
use lqicm_clif::Degree;
use lqicm_clif::analysis::LoopSummary;
use std::collections::{BTreeSet, HashMap};

/// One graph with a cluster for each function, since `dot -Tsvg` draws only one graph to a file.
pub fn document(functions: Vec<Vec<Statement>>) -> String {
    let mut out = String::from("digraph explain {\n");
    out += "graph [fontname=monospace, labeljust=l];\n";
    out += "node [fontname=monospace, fontsize=10, shape=box, style=filled, fillcolor=white];\n";
    for (id, statements) in functions.iter().enumerate() {
        out.extend(statements.iter().map(|statement| statement.render(id)));
    }
    out + "}\n"
}

/// Names are local to a function until [`document`] numbers the functions.
pub enum Statement {
    Open { name: String, label: String },
    Close,
    Node { name: String, attributes: String },
    Edge([String; 2], &'static str),
}

impl Statement {
    fn render(&self, id: usize) -> String {
        match self {
            Self::Open { name, label } => {
                let label = escape(label);
                format!("subgraph cluster_f{id}_{name} {{\nlabel=\"{label}\";\n")
            }
            Self::Close => "}\n".into(),
            Self::Node { name, attributes } => format!("f{id}_{name} [{attributes}];\n"),
            Self::Edge([from, to], style) => format!("f{id}_{from} -> f{id}_{to}{style};\n"),
        }
    }
}

const CARRIED: &str = " [style=dashed, color=blue, constraint=false]";

pub fn function(study: &Study) -> Vec<Statement> {
    let mut out = vec![open("function", study.func.name.to_string())];
    control_flow(study, &mut out);
    let arrows = dependences::of(study);
    for summary in &study.loops {
        dependence_graph(study, summary, &arrows, &mut out);
    }
    out.push(Statement::Close);
    out
}

fn open(name: impl ToString, label: String) -> Statement {
    let name = name.to_string();
    Statement::Open { name, label }
}

fn control_flow(study: &Study, out: &mut Vec<Statement>) {
    let (dfg, layout) = (&study.func.dfg, &study.func.layout);
    let mut depths: HashMap<Block, u32> = HashMap::new();
    let mut back_edges = BTreeSet::new();
    for summary in &study.loops {
        depths.extend(summary.blocks.iter().map(|&block| (block, summary.depth)));
        back_edges.extend(summary.latches.iter().map(|&latch| (latch, summary.header)));
    }

    out.push(open("control", "control flow".into()));
    for block in layout.blocks() {
        let insts = layout.block_insts(block).map(|inst| study.line(inst));
        let lines = BTreeSet::from_iter(insts.chain([study.line(block)]));
        let label = lines.iter().map(|&line| escape(&study.code(line)) + "\\l");
        let grey = 100 - 6 * depths.get(&block).map_or(0, |&depth| depth.min(5));
        out.push(Statement::Node {
            name: block.to_string(),
            attributes: format!(
                "label=\"{}\", fillcolor=grey{grey}",
                String::from_iter(label)
            ),
        });
        let calls = layout.last_inst(block).into_iter().flat_map(|branch| {
            dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
        });
        for target in BTreeSet::from_iter(calls.map(|call| call.block(&dfg.value_lists))) {
            let is_back_edge = back_edges.contains(&(block, target));
            let style = if is_back_edge { CARRIED } else { "" };
            out.push(Statement::Edge(
                [block, target].map(|b| b.to_string()),
                style,
            ));
        }
    }
    out.push(Statement::Close);
}

fn dependence_graph(
    study: &Study,
    summary: &LoopSummary,
    arrows: &BTreeSet<(Value, Value, Arrow)>,
    out: &mut Vec<Statement>,
) {
    let name = |value: Value| format!("{}_{value}", summary.header);
    let label = format!("dependences and degrees in loop {}", summary.header);
    out.push(open(summary.header, label));
    for known in &summary.values {
        let (value, degree) = (known.value, known.degree);
        let label = match study.func.dfg.value_def(value).inst() {
            Some(inst) if super::is_constant(study.func, inst) => continue,
            Some(inst) => escape(&study.code(study.line(inst))),
            None => value.to_string(),
        };
        let color = color_of(degree);
        out.push(Statement::Node {
            name: name(value),
            attributes: format!("label=\"{label}\\ndegree {degree}\", fillcolor=\"{color}\""),
        });
        let leaving = arrows.range((value, Value::from_u32(0), Arrow::Data)..);
        for &(_, to, arrow) in leaving.take_while(|arrow| arrow.0 == value) {
            let style = match arrow {
                Arrow::Data => "",
                Arrow::Carried => CARRIED,
                Arrow::Control => " [style=dotted]",
            };
            if summary.value(to).is_some() {
                out.push(Statement::Edge([value, to].map(name), style));
            }
        }
    }
    out.push(Statement::Close);
}

fn color_of(degree: Degree) -> &'static str {
    match degree.finite() {
        Some(1) => "#d3f0dd",
        Some(2) => "#d5e6fb",
        Some(3) => "#ead9fa",
        Some(_) => "#fbe5c8",
        None => "#ffffff",
    }
}

/// Text for a quoted label, in which Graphviz would act on escapes and on entities.
fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('\\', "\\\\");
    text.replace('"', "\\\"").replace(char::is_control, " ")
}
