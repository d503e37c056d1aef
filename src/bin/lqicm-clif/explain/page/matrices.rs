//! The relations that the page offers: those of branch regions and of loops.

use crate::explain::Study;
use lqicm_clif::analysis::relation::{ChunkRelations, Dependence, Place};
use lqicm_clif::{Chunk, Degree};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// The most rows or columns of a matrix.
const MAX_PLACES: usize = 64;
/// A matrix costs about its loop's blocks times the levels of loops in it. This limits the sum over
/// one function, which is otherwise quadratic in the branches and cubic in the depth.
const MAX_WORK: usize = 10_000_000;

/// Each matrix, or the reason for its absence, by the name of its chunk.
pub fn of(study: &Study) -> BTreeMap<String, Json> {
    let mut wanted = Vec::new();
    let mut levels_inside = HashMap::new();
    for summary in study.loops.iter().rev() {
        let levels = 1 + levels_inside.get(&Some(summary.header)).unwrap_or(&0);
        let around = levels_inside.entry(summary.parent).or_insert(0);
        *around = levels.max(*around);
        let work = summary.blocks.len() * levels;
        let regions = (summary.chunks.iter()).filter(|c| matches!(c.chunk, Chunk::Region(_)));
        wanted.extend(regions.map(|region| (region.degree, work, region.chunk)));
        wanted.push((Degree::INVARIANT, work, Chunk::Loop(summary.header)));
    }
    wanted.sort();

    let relations = ChunkRelations::new(study.func);
    let mut spent = 0;
    let entries = wanted.into_iter().map(|(_, work, chunk)| {
        spent += work;
        let entry = match spent <= MAX_WORK {
            true => matrix(&relations, chunk),
            false => json!({ "error": "the function has too many large chunks" }),
        };
        (chunk.to_string(), entry)
    });
    entries.collect()
}

fn matrix(relations: &ChunkRelations, chunk: Chunk) -> Json {
    let relation = match relations.of(chunk) {
        Ok(relation) => relation,
        Err(error) => return json!({ "error": error.to_string() }),
    };
    let kept = (relation.outputs()).filter(|&place| relation.get(place, place) != Dependence::None);
    let rows: BTreeSet<Place> = relation.inputs().chain(kept).collect();
    let columns: Vec<Place> = relation.outputs().collect();
    if rows.len().max(columns.len()) > MAX_PLACES {
        let size = format!(
            "it would have {} rows and {} columns",
            rows.len(),
            columns.len()
        );
        return json!({ "error": size });
    }
    let entries = rows.iter().map(|&row| {
        let entries = columns
            .iter()
            .map(|&column| match relation.get(row, column) {
                Dependence::None => '.',
                Dependence::Propagate => '=',
                Dependence::Depend => '*',
            });
        String::from_iter(entries)
    });
    json!({
        "rows": Json::from_iter(rows.iter().map(Place::to_string)),
        "columns": Json::from_iter(columns.iter().map(Place::to_string)),
        "inputs": Json::from_iter(relation.inputs().map(|place| place.to_string())),
        "entries": Json::from_iter(entries),
        "self_independent": relation.is_independent_of(&relation),
    })
}
