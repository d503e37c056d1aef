//! Very large functions, on a stack too small for recursion over them.

use crate::subject::Subject;
use cranelift_codegen::ir::{Function, Opcode};
use lqicm_clif::{LoopOptimizer, Options, UnknownCallees, analysis};
use lqicm_fuzz::{Case, Checker, Depth, Settings, instructions};
use std::fmt::Write;

const STACK_BYTES: usize = 256 << 10;
const START: &str = "function %f(i64, i64, i64, i64) -> i64 system_v {
    block0(v0: i64, v1: i64, v2: i64, v3: i64):
        v4 = iconst.i64 1
        v5 = iconst.i64 0\n";

pub fn size(func: &Function) -> usize {
    instructions(func).count()
}

/// The header of loop `k`: `block{2k + 1}(left, s, x, y)`, which does `s += x / v3`.
fn open_loop(text: &mut String, k: usize, sum: &str) -> String {
    let (header, [left, s, x, y, quotient, total]) =
        (2 * k + 1, [0, 1, 2, 3, 4, 5].map(|n| 10 * k + 10 + n));
    writeln!(
        text,
        "jump block{header}(v0, {sum}, v1, v2)
        block{header}(v{left}: i64, v{s}: i64, v{x}: i64, v{y}: i64):
            v{quotient} = udiv v{x}, v3
            v{total} = iadd v{s}, v{quotient}"
    )
    .unwrap();
    format!("v{total}")
}

/// Its latch, which does `x = y; y = 1` and goes round `v0` times.
fn close_loop(text: &mut String, k: usize, sum: &str) {
    let (header, exit, [left, y, fewer]) =
        (2 * k + 1, 2 * k + 2, [0, 3, 6].map(|n| 10 * k + 10 + n));
    writeln!(
        text,
        "v{fewer} = isub v{left}, v4
        brif v{fewer}, block{header}(v{fewer}, {sum}, v{y}, v4), block{exit}
        block{exit}:"
    )
    .unwrap();
}

/// `depth` loops, inside `bare` more that only count.
pub fn nest(bare: usize, depth: usize) -> Subject {
    let mut text = START.to_owned();
    let outer = (depth..depth + bare).map(|k| (2 * k + 1, 10 * k + 10));
    for (header, left) in outer.clone() {
        writeln!(
            text,
            "jump block{header}(v0)\n block{header}(v{left}: i64):"
        )
        .unwrap();
    }
    let sum = (0..depth).fold("v5".into(), |sum: String, k| open_loop(&mut text, k, &sum));
    (0..depth)
        .rev()
        .for_each(|k| close_loop(&mut text, k, &sum));
    for (header, left) in outer.rev() {
        let (exit, fewer) = (header + 1, left + 1);
        writeln!(text, "v{fewer} = isub v{left}, v4").unwrap();
        writeln!(
            text,
            "brif v{fewer}, block{header}(v{fewer}), block{exit}\n block{exit}:"
        )
        .unwrap();
    }
    Subject::new(&format!("{text} return {sum}\n}}"))
}

fn siblings(count: usize) -> Subject {
    let mut text = START.to_owned();
    let mut sum = "v5".to_owned();
    for k in 0..count {
        sum = open_loop(&mut text, k, &sum);
        close_loop(&mut text, k, &sum);
    }
    Subject::new(&format!("{text} return {sum}\n}}"))
}

/// One loop, in which each instruction uses the one before, starting from `first`.
fn chain(length: usize, first: &str) -> Subject {
    let mut text = START.to_owned();
    let sum = open_loop(&mut text, 0, "v5");
    writeln!(text, "v20 = bxor {first}, v4").unwrap();
    for v in 20..20 + length {
        let opcode = ["iadd", "imul", "bxor"][v % 3];
        writeln!(text, "v{} = {opcode} v{v}, v2", v + 1).unwrap();
    }
    writeln!(text, "v19 = iadd {sum}, v{}", 20 + length).unwrap();
    close_loop(&mut text, 0, "v19");
    Subject::new(&format!("{text} return v19\n}}"))
}

/// Checks the budget, the verifier and the results of `trips` trips round each of `loops` loops.
fn check_on_small_stack(subject: Subject, loops: usize, trips: i64) {
    let work = move || {
        let summaries = analysis::analyze(&subject.0, &Options::default(), &UnknownCallees);
        assert_eq!(summaries.len(), loops);
        let depth = Depth {
            fuel: 1_000_000,
            analysis: false,
            determinism: false,
            native: false,
            ..Depth::FULL
        };
        let mut case = Case {
            func: subject.0,
            settings: Settings::default(),
            inputs: vec![vec![trips, 50, 31, 7]],
        };
        for force in [false, true] {
            case.settings.force = force;
            let report = Checker::default()
                .check(&case, depth)
                .unwrap()
                .reports
                .remove(0);
            assert_eq!(report.loops(), loops);
            assert!(report.changed() || !force);
        }
    };
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread.spawn(work).unwrap().join().unwrap();
}

#[test]
fn a_nest_1_000_deep() {
    check_on_small_stack(nest(997, 3), 1_000, 1);
}

#[test]
fn siblings_10_000_long() {
    check_on_small_stack(siblings(10_000), 10_000, 4);
}

#[test]
fn an_invariant_chain_of_100_000_instructions() {
    check_on_small_stack(chain(100_000, "v1"), 1, 3);
}

#[test]
fn a_varying_chain_of_100_000_instructions() {
    check_on_small_stack(chain(100_000, "v10"), 1, 3);
}

/// A loop round a `br_table` whose cases fall through into each other.
fn falling_through(cases: usize) -> Subject {
    let mut text = START.to_owned();
    let sum = open_loop(&mut text, 0, "v5");
    let table: Vec<_> = (0..cases)
        .map(|case| format!("block{}({sum})", 10 + case))
        .collect();
    let end = 10 + cases;
    writeln!(
        text,
        "v20 = ireduce.i32 v2\n br_table v20, block{end}({sum}), [{}]",
        table.join(", ")
    )
    .unwrap();
    for (block, value) in (10..end).zip((100..).step_by(2)) {
        let (next, total) = (block + 1, value + 1);
        writeln!(text, "block{block}(v{value}: i64):\n v{total} = iadd v{value}, v14\n jump block{next}(v{total})").unwrap();
    }
    writeln!(text, "block{end}(v21: i64):").unwrap();
    close_loop(&mut text, 0, "v21");
    Subject::new(&format!("{text} return v21\n}}"))
}

#[test]
fn a_table_of_16_000_cases_stops_at_the_limit_on_work() {
    let optimized = falling_through(16_000).by_default();
    assert!(optimized.refused_for(lqicm_clif::Reason::WorkLimit));
    check_on_small_stack(falling_through(40), 1, 3);
}

/// A loop of `count` small branches, each on the result of the last.
fn diamonds(count: usize) -> Subject {
    let mut text = START.to_owned();
    let mut last = open_loop(&mut text, 0, "v5");
    for k in 0..count {
        let ([arm, join], [test, sum, chosen]) = (
            [0, 1].map(|n| 10 + 2 * k + n),
            [0, 1, 2].map(|n| 100 + 3 * k + n),
        );
        writeln!(
            text,
            "v{test} = icmp ult {last}, v1
            brif v{test}, block{arm}, block{join}({last})
            block{arm}:
                v{sum} = iadd {last}, v2
                jump block{join}(v{sum})
            block{join}(v{chosen}: i64):"
        )
        .unwrap();
        last = format!("v{chosen}");
    }
    close_loop(&mut text, 0, &last);
    Subject::new(&format!("{text} return {last}\n}}"))
}

#[test]
fn weighing_4_000_branches_stops_at_the_limit_on_work() {
    let runs_out = |count| {
        diamonds(count)
            .by_default()
            .refused_for(lqicm_clif::Reason::WorkLimit)
    };
    assert!(runs_out(4_000) && !runs_out(40));
}

#[test]
fn every_store_is_shielded_once_the_search_for_live_ones_runs_out() {
    let traps = |regions: usize| {
        let mut text = START.replacen('{', "{\nREGIONS", 1);
        let sum = open_loop(&mut text, 0, "v5");
        close_loop(&mut text, 0, &sum);
        let mut declared = String::new();
        for k in 0..regions {
            writeln!(declared, "region{k} = {k} \"field\"").unwrap();
            writeln!(text, "store notrap region{k} {sum}, v1+{}", 8 * k).unwrap();
        }
        let text = format!("{} return {sum}\n}}", text.replace("REGIONS", &declared));
        let mut func = Subject::new(&text).0;
        let mut options = Options::default();
        (options.force, options.growth_insts) = (true, 10_000);
        let report = LoopOptimizer::new(options).run_on_function(
            &mut func,
            Checker::default().isa(),
            &UnknownCallees,
        );
        assert!(report.unwrap().changed());
        instructions(&func)
            .filter(|&inst| func.dfg.insts[inst].opcode() == Opcode::Trapz)
            .count()
    };
    assert_eq!([traps(10), traps(1_500)], [0, 1_500]);
}
