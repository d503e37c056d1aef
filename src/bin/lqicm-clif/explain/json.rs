//! The explanation as JSON. `docs/explain.md` describes the fields, which must not change.

use super::Study;
use super::wording::{self, Causes};
use lqicm_clif::analysis::{InductionVariable, LoopSummary};
use lqicm_clif::{Chunk, Outcome, Reason, Remark};
use serde_json::{Map, Value as Json, json};
use std::fmt::Display;

/// One function to a line, so that the output of a large module stays small and can be searched.
pub fn document(functions: Vec<String>) -> String {
    format!("{{\"functions\":[\n{}\n]}}\n", functions.join(",\n"))
}

pub fn function(study: &Study) -> String {
    let loops = study.loops.iter().map(|summary| one_loop(study, summary));
    let function = json!({
        "name": name(&study.func.name),
        "file": study.source.name(),
        "line": study.source.function_line(study.index),
        "changed": study.report.changed(),
        "loops": Json::from_iter(loops),
    });
    function.to_string()
}

fn name(entity: impl Display) -> String {
    entity.to_string()
}

fn one_loop(study: &Study, summary: &LoopSummary) -> Json {
    let mut causes = Causes::default();
    let (mut degrees, mut varying) = (Map::new(), Map::new());
    for value in &summary.values {
        degrees.insert(name(value.value), value.degree.finite().into());
        if let Some(cause) = causes.number(value.cause) {
            let why = json!({ "cause": cause, "varies_with": value.varies_with.map(name) });
            varying.insert(name(value.value), why);
        }
    }
    let mut chunks = Vec::new();
    for known in &summary.chunks {
        if let Chunk::Loop(header) = known.chunk {
            degrees.insert(name(header), known.degree.finite().into());
        }
        let mut entry = chunk(study, known.chunk);
        entry["degree"] = known.degree.finite().into();
        entry["cause"] = causes.number(known.cause).into();
        if let Some(join) = known.join {
            entry["join"] = name(join).into();
        }
        chunks.push(entry);
    }
    let causes = causes.in_order.into_iter().map(
        |cause| json!({ "kind": Reason::Varies(cause).name(), "message": study.cause(cause) }),
    );
    let exits = (summary.exits.iter()).map(|(from, to)| json!([name(from), name(to)]));
    let variables = summary.induction_variables.iter().map(induction_variable);
    let remarks = study.remarks(summary).iter().map(|r| remark(study, r));
    json!({
        "header": name(summary.header),
        "line": study.line(summary.header),
        "parent": summary.parent.map(name),
        "blocks": Json::from_iter(summary.blocks.iter().map(name)),
        "exits": Json::from_iter(exits),
        "degrees": degrees,
        "varying": varying,
        "chunks": chunks,
        "causes": Json::from_iter(causes),
        "induction_variables": Json::from_iter(variables),
        "trip_count": wording::trip_count(summary),
        "remarks": Json::from_iter(remarks),
    })
}

fn chunk(study: &Study, chunk: Chunk) -> Json {
    let line = study.chunk_line(chunk);
    match chunk {
        Chunk::Region(block) => json!({ "kind": "region", "line": line, "block": name(block) }),
        Chunk::Loop(header) => json!({ "kind": "loop", "line": line, "block": name(header) }),
        _ => json!({ "kind": "instruction", "line": line, "text": study.chunk_name(chunk) }),
    }
}

fn induction_variable(variable: &InductionVariable) -> Json {
    json!({
        "value": name(variable.value),
        "basic": variable.basic,
        "formula": variable.formula,
        "step": variable.step,
        "from_iteration": variable.from_iteration,
    })
}

fn remark(study: &Study, remark: &Remark) -> Json {
    let (copies, reason) = match remark.outcome {
        Outcome::Applied { copies, .. } => (copies, None),
        Outcome::Refused(reason) => (0, Some(reason.name())),
        _ => (0, None),
    };
    json!({
        "transform": remark.transform.name(),
        "applied": remark.is_applied(),
        "copies": copies,
        "reason": reason,
        "message": study.decision(remark),
        "advice": wording::advice(remark),
        "tests": Json::from_iter(remark.tests.iter().map(|&test| {
            json!({ "kind": test.name(), "message": study.test(test) })
        })),
        "estimate": remark.estimate.map(|estimate| json!({
            "cycles_before": estimate.cycles_before(),
            "cycles_after": estimate.cycles_after(),
            "cycles_on_entry": estimate.cycles_on_entry(),
            "growth": estimate.growth(),
        })),
        "chunks": Json::from_iter(remark.chunks.iter().map(|&c| chunk(study, c))),
    })
}
