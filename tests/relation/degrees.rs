//! Holds the degrees of the fast analysis against those that the matrices give.
//!
//! The fast analysis is never higher. It is exactly the same unless the program has copies, which
//! can make a parameter redundant, or a variable that decides whether it is itself overwritten.

use crate::lower::{Threading, lower};
use crate::program::{Flows, Generator, Program, Variable, WORLD, relation};
use lqicm_clif::analysis::analyze;
use lqicm_clif::analysis::relation::{ChunkRelations, Dependence, Place, Relation};
use lqicm_clif::{Chunk, Degree, Options, UnknownCallees};

const NEVER: u32 = u32::MAX;

/// The degree of each variable at the top of a loop whose body has this matrix.
fn header_degrees(body: &Relation<Variable>, variables: usize) -> Vec<u32> {
    // Starting from ∞ and going down, whatever is on a cycle or after one stays there.
    let mut degrees = vec![NEVER; variables];
    for _ in 0..variables {
        for target in 0..variables {
            let sources = (0..variables).filter(|&v| body.get(v, target) == Dependence::Depend);
            let latest = sources.map(|v| degrees[v]).max().unwrap_or(1);
            let modified = body.outputs().any(|v| v == target);
            degrees[target] = latest.saturating_add(u32::from(modified));
        }
    }
    degrees
}

/// The degree of `variable` after the commands `so_far`.
fn degree_after(so_far: &Relation<Variable>, variable: Variable, at_header: &[u32]) -> u32 {
    let sources = (0..at_header.len()).filter(|&v| so_far.get(v, variable) != Dependence::None);
    sources.map(|v| at_header[v]).max().unwrap_or(1)
}

/// Whether some variable may be kept, and depends on itself through conditions alone.
fn has_latch(program: &Program) -> bool {
    let all = relation(&program.body, Flows::Carried);
    let data = relation(&program.body, Flows::DataOnly);
    (0..program.variables)
        .any(|v| data.get(v, v) == Dependence::Propagate && all.get(v, v) == Dependence::Depend)
}

/// Compares every variable at every point, and returns the degrees at the header.
fn compare(seed: u64, program: &Program, threading: Threading, exact: bool) -> Vec<u32> {
    let lowered = lower(program, threading);
    let loops = analyze(&lowered.func, &Options::default(), &UnknownCallees);
    let outer = &loops[0];
    assert_eq!(outer.header, lowered.header);
    let at_header = header_degrees(&relation(&program.body, Flows::Carried), program.variables);
    for point in &lowered.points {
        for (variable, &value) in point.values[..program.variables].iter().enumerate() {
            let expected = degree_after(&point.so_far, variable, &at_header);
            let fast = outer.value(value).unwrap().degree.finite().unwrap_or(NEVER);
            assert!(
                fast == expected || (fast < expected && !exact),
                "seed {seed}: {value} has degree {fast}, and {expected} by the matrices\n{}",
                lowered.text
            );
        }
    }
    at_header
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("RELATION_SEEDS").map_or(500, |count| count.parse().unwrap())
}

#[test]
fn the_fast_analysis_gives_the_degrees_of_the_matrices() {
    let mut matched = Vec::new();
    for seed in seeds() {
        let program = Generator::new(seed).program();
        let exact = !has_latch(&program);
        for threading in [Threading::Modified, Threading::Everything] {
            let degrees = compare(seed, &program, threading, exact);
            matched.extend(degrees.into_iter().filter(|_| exact));
        }
    }
    for degree in [1, 2, 3, 4, 5, NEVER] {
        let count = matched.iter().filter(|&&d| d == degree).count();
        assert!(count >= 20, "only {count} variables of degree {degree}");
    }
}

#[test]
fn copies_never_raise_a_degree() {
    for seed in seeds() {
        let mut generator = Generator::new(seed);
        generator.copies = true;
        let threading = [Threading::Modified, Threading::Everything][seed as usize % 2];
        compare(seed, &generator.program(), threading, false);
    }
}

/// A chunk settles no later than what it reads, and no earlier than what decides whether it ends.
/// Between the two, the fast analysis leaves out dead code.
#[test]
fn a_chunk_settles_with_its_inputs() {
    let mut pinned = 0;
    for seed in seeds() {
        let lowered = lower(&Generator::new(seed).program(), Threading::Modified);
        let outer = &analyze(&lowered.func, &Options::default(), &UnknownCallees)[0];
        let relations = ChunkRelations::new(&lowered.func);
        let degree_of = |value| outer.value(value).unwrap().degree;
        for chunk in &lowered.chunks {
            let Some(known) = outer.chunk(chunk.chunk) else {
                assert!(matches!(chunk.chunk, Chunk::Region(_)), "seed {seed}");
                continue;
            };
            let relation = relations.of(chunk.chunk).unwrap();
            let decides = |&value: &_| {
                relation.get(Place::Value(value), Place::Control) == Dependence::Depend
            };
            let floor = match chunk.relation.outputs().any(|v| v == WORLD) {
                true => Degree::NEVER,
                false => Degree::INVARIANT,
            };
            let reads = || chunk.reads.iter().copied();
            let earliest = reads().filter(decides).map(degree_of).fold(floor, Ord::max);
            let latest = reads().map(degree_of).fold(floor, Ord::max);
            assert!(
                (earliest..=latest).contains(&known.degree),
                "seed {seed}: {} has degree {}, not {earliest} to {latest}\n{}",
                chunk.chunk,
                known.degree,
                lowered.text
            );
            pinned += usize::from(earliest == latest && latest != floor);
        }
    }
    assert!(pinned > 100, "only {pinned} chunks had one possible degree");
}
