//! The relation of chunks of CLIF.

use crate::lower::{Threading, lower};
use crate::parse;
use crate::program::{Generator, WORLD};
use cranelift_codegen::ir::{Block, Function, Inst};
use lqicm_clif::Chunk;
use lqicm_clif::analysis::relation::{ChunkRelations, Dependence, Place, Relation, RelationError};
use std::collections::BTreeSet;

fn block(number: u32) -> Block {
    Block::from_u32(number)
}

/// Each column as `output <- rows`, with a row that is only propagated in parentheses.
fn columns(func: &Function, chunk: Chunk) -> Vec<String> {
    let relation = ChunkRelations::new(func).of(chunk).unwrap();
    let places: BTreeSet<Place> = relation.inputs().chain(relation.outputs()).collect();
    let column = |after| {
        let rows = places.iter().map(|&row| match relation.get(row, after) {
            Dependence::None => String::new(),
            Dependence::Propagate => format!(" ({row})"),
            Dependence::Depend => format!(" {row}"),
        });
        format!("{after} <-{}", String::from_iter(rows))
    };
    relation.outputs().map(column).collect()
}

#[test]
fn regions_and_loops_have_the_matrix_of_their_source() {
    let mut compared = 0;
    for seed in 0..400 {
        let program = Generator::new(seed).program();
        let lowered = lower(&program, Threading::Modified);
        let relations = ChunkRelations::new(&lowered.func);
        for chunk in &lowered.chunks {
            let of_clif = relations.of(chunk.chunk).unwrap();
            for target in chunk.relation.outputs().filter(|&v| v != WORLD) {
                let after = Place::Value(chunk.values_after[target]);
                if !of_clif.outputs().any(|place| place == after) {
                    continue;
                }
                let from_clif: BTreeSet<Place> = (of_clif.inputs())
                    .filter(|&before| of_clif.get(before, after) == Dependence::Depend)
                    .collect();
                let from_source: BTreeSet<Place> = (0..program.variables)
                    .filter(|&v| chunk.relation.get(v, target) != Dependence::None)
                    .map(|v| Place::Value(chunk.values_before[v]))
                    .collect();
                let context = format!("seed {seed}: {after} of {}", chunk.chunk);
                assert_eq!(from_clif, from_source, "{context}\n{}", lowered.text);
                compared += 1;
            }
        }
    }
    assert!(compared > 1000, "only {compared} columns were compared");
}

#[test]
fn a_loop_may_have_several_exits_and_latches() {
    let func = parse(
        "function %f(i32, i32, i32, i32) -> i32 {
        block0(v0: i32, v1: i32, v2: i32, v3: i32):
            jump block1(v0)
        block1(v4: i32):
            v5 = iadd v4, v1
            brif v5, block2, block4(v3)
        block2:
            v6 = icmp eq v5, v2
            brif v6, block1(v5), block3
        block3:
            br_table v4, block1(v4), [block4(v5), block5]
        block4(v7: i32):
            return v7
        block5:
            return v4
        }",
    );
    assert_eq!(
        columns(&func, Chunk::Loop(block(1))),
        [
            "v4 <- v0 v1 v2",
            "v7 <- v0 v1 v2 v3",
            "control <- v0 v1 v2 (control)"
        ]
    );
    let relation = ChunkRelations::new(&func).of(Chunk::Loop(block(1)));
    let relation = relation.unwrap();
    assert!(relation.is_independent_of(&relation));
}

#[test]
fn a_region_that_ends_at_the_header_propagates_what_it_keeps() {
    let func = parse(
        "function %f(i32, i32, i32) {
        block0(v0: i32, v1: i32, v2: i32):
            jump block1(v0, v0, v0, v1)
        block1(v3: i32, v4: i32, v5: i32, v6: i32):
            v7 -> v3
            brif v1, block1(v7, v4, v6, v5), block2
        block2:
            jump block1(v2, v4, v6, v5)
        }",
    );
    assert_eq!(
        columns(&func, Chunk::Region(block(1))),
        ["v3 <- v1 v2 (v3)", "v5 <- v6", "v6 <- v5"]
    );
}

#[test]
fn an_exit_test_modifies_control() {
    let func = parse(
        "function %f(i32) {
        block0(v0: i32):
            jump block1
        block1:
            brif v0, block2, block3
        block2:
            trapz v0, user1
            jump block1
        block3:
            return
        }",
    );
    assert_eq!(
        columns(&func, Chunk::Region(block(1))),
        ["control <- v0 (control)"]
    );
}

#[test]
fn an_irreducible_cycle_is_no_straight_line() {
    let func = parse(
        "function %f(i32, i32, i32) -> i32 {
        block0(v0: i32, v1: i32, v2: i32):
            brif v0, block1(v1), block2(v1)
        block1(v3: i32):
            v4 = iadd v3, v2
            jump block2(v4)
        block2(v5: i32):
            brif v5, block1(v5), block3
        block3:
            return v5
        }",
    );
    assert_eq!(columns(&func, Chunk::Region(block(0))), ["v5 <- v0 v1 v2"]);
    assert_eq!(
        columns(&func, Chunk::Region(block(2))),
        ["v5 <- v2 v5", "control <- v2 v5 (control)"]
    );
}

#[test]
fn an_endless_loop_keeps_its_effects() {
    let func = parse(
        "function %f(i64, i32) {
        block0(v0: i64, v1: i32):
            jump block1
        block1:
            store notrap can_move v1, v0
            jump block1
        }",
    );
    let relation = ChunkRelations::new(&func).of(Chunk::Loop(block(1)));
    let outputs: Vec<Place> = relation.unwrap().outputs().collect();
    assert_eq!(outputs, [Place::Memory, Place::Control]);
}

#[test]
fn memory_traps_and_calls_keep_their_order() {
    let func = parse(
        "function %f(i64, i64) {
            fn0 = %g()
        block0(v0: i64, v1: i64):
            v2 = iadd v0, v1
            v3 = load.i64 notrap readonly can_move v0
            v4 = load.i64 notrap can_move v0
            v5 = udiv v0, v1
            trapz v0, user1
            store notrap can_move v0, v1
            store notrap can_move v1, v0
            call fn0()
            return
        }",
    );
    let relations = ChunkRelations::new(&func);
    let [add, constant, load, divide, trap, store, other_store, call]: [Relation<Place>; 8] =
        std::array::from_fn(|i| relations.of(Chunk::Inst(Inst::from_u32(i as u32))).unwrap());

    for effect in [&store, &call, &trap] {
        assert!(add.commutes_with(effect) && constant.commutes_with(effect));
    }
    assert!(load.commutes_with(&divide));
    for earlier in [&load, &divide, &trap, &other_store, &call] {
        assert!(!store.commutes_with(earlier) && !call.commutes_with(earlier));
    }
    assert!(!divide.commutes_with(&trap));
    assert!(store.is_independent_of(&other_store));
    assert!(divide.is_independent_of(&divide) && !call.is_independent_of(&call));
}

#[test]
fn what_has_no_relation_is_refused() {
    let body = "trapz v0, user1\n".repeat(ChunkRelations::MAX_INSTS);
    let func = parse(&format!(
        "function %f(i32) {{\nblock0(v0: i32):\njump block1\nblock1:\n{body}jump block1\n}}"
    ));
    let relations = ChunkRelations::new(&func);
    let error = |chunk| relations.of(chunk).unwrap_err();
    assert_eq!(error(Chunk::Loop(block(1))), RelationError::TooLarge);
    for missing in [
        Chunk::Loop(block(0)),
        Chunk::Region(block(7)),
        Chunk::Inst(Inst::from_u32(1 << 20)),
    ] {
        assert_eq!(error(missing), RelationError::NoSuchChunk);
    }
}
