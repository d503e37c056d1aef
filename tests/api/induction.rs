//! Induction variables and trip counts, as `analysis::analyze` gives them.

use crate::support::{NEST, block, parse, value};
use cranelift_codegen::ir::condcodes::IntCC;
use lqicm_clif::analysis::{LoopSummary, TripCount, analyze};
use lqicm_clif::{Cause, Chunk, Degree, Options, UnknownCallees};

fn loops(text: &str) -> Vec<LoopSummary> {
    analyze(&parse(text), &Options::default(), &UnknownCallees)
}

fn constant(name: &str, bits: u32, n: i64) -> String {
    match bits {
        128 => format!("{name}00 = iconst.i64 {n}\n{name} = sextend.i128 {name}00"),
        _ => format!("{name} = iconst.i{bits} {n}"),
    }
}

/// `for (i = start; i cond bound; i += step)`. With no bound, it is the argument `v0`.
fn counted(bits: u32, start: i64, cond: IntCC, bound: Option<i64>, step: i64) -> LoopSummary {
    let constants = [("v1", start), ("v2", bound.unwrap_or(0)), ("v3", step)];
    let constants = constants
        .map(|(name, n)| constant(name, bits, n))
        .join("\n");
    let bound = if bound.is_some() { "v2" } else { "v0" };
    loops(&format!(
        "function %counted(i{bits}) {{
        block0(v0: i{bits}):
            {constants}
            jump block1(v1)
        block1(v4: i{bits}):
            v5 = icmp {cond} v4, {bound}
            brif v5, block2, block3
        block2:
            v6 = iadd v4, v3
            jump block1(v6)
        block3:
            return
        }}"
    ))
    .remove(0)
}

/// Whether a value is basic, the iteration that it steps from, and its step if constant.
fn stride(summary: &LoopSummary, number: u32) -> Option<(bool, u32, Option<i128>)> {
    let mut variables = summary.induction_variables.iter();
    let variable = variables.find(|it| it.value == value(number))?;
    Some((
        variable.basic,
        variable.from_iteration,
        variable.constant_step,
    ))
}

#[test]
fn counters_go_up_and_down_at_every_width() {
    for bits in [8, 16, 32, 64, 128] {
        for (start, cond, bound, step, trips) in [
            (0, IntCC::SignedLessThan, 10, 1, 10),
            (-5, IntCC::SignedLessThanOrEqual, 10, 3, 6),
            (10, IntCC::SignedGreaterThan, -3, -2, 7),
            (9, IntCC::UnsignedGreaterThanOrEqual, 1, -1, 9),
            (-6, IntCC::NotEqual, 6, 4, 3),
            (-1, IntCC::UnsignedLessThan, 10, 1, 0),
        ] {
            let summary = counted(bits, start, cond, Some(bound), step);
            let case = format!("i{bits} from {start} by {step} while {cond} {bound}");
            let step = Some(step.into());
            assert_eq!(stride(&summary, 4), Some((true, 1, step)), "{case}");
            assert_eq!(stride(&summary, 6), Some((false, 1, step)), "{case}");
            let trips = Some(TripCount::Constant(trips));
            assert_eq!(summary.trip_count, trips, "{case}");
        }
    }
}

#[test]
fn a_count_can_span_the_whole_type() {
    for bits in [8, 16, 32, 64] {
        let (min, max) = (i64::MIN >> (64 - bits), i64::MAX >> (64 - bits));
        let all = Some(TripCount::Constant((1 << bits) - 1));
        let trips = |start, cond, bound, step| counted(bits, start, cond, Some(bound), step);
        assert_eq!(trips(min, IntCC::SignedLessThan, max, 1).trip_count, all);
        assert_eq!(
            trips(max, IntCC::SignedGreaterThan, min, -1).trip_count,
            all
        );
        assert_eq!(trips(1, IntCC::NotEqual, 0, 1).trip_count, all);
    }
    let summary = counted(128, 1, IntCC::NotEqual, Some(0), 1);
    assert_eq!(summary.trip_count, Some(TripCount::Constant(u128::MAX)));
}

/// The trips of an `i8` loop, found by running it. `None` if it never ends.
fn simulate(start: i8, cond: IntCC, bound: i8, step: i8) -> Option<u128> {
    let stays = |i: i8| match cond {
        IntCC::Equal => i == bound,
        IntCC::NotEqual => i != bound,
        IntCC::SignedLessThan => i < bound,
        IntCC::SignedLessThanOrEqual => i <= bound,
        IntCC::SignedGreaterThan => i > bound,
        IntCC::SignedGreaterThanOrEqual => i >= bound,
        IntCC::UnsignedLessThan => (i as u8) < bound as u8,
        IntCC::UnsignedLessThanOrEqual => i as u8 <= bound as u8,
        IntCC::UnsignedGreaterThan => i as u8 > bound as u8,
        IntCC::UnsignedGreaterThanOrEqual => i as u8 >= bound as u8,
    };
    (0..256).find(|&trips| !stays(start.wrapping_add(step.wrapping_mul(trips as i8))))
}

#[test]
fn a_constant_count_is_right_even_next_to_the_limits() {
    const EDGES: [i8; 7] = [i8::MIN, -127, -1, 0, 1, 126, i8::MAX];
    let mut constants = 0;
    for &cond in IntCC::all() {
        for (start, bound) in EDGES.into_iter().flat_map(|a| EDGES.map(|b| (a, b))) {
            for step in [i8::MIN, -3, -1, 1, 2, i8::MAX] {
                let summary = counted(8, start.into(), cond, Some(bound.into()), step.into());
                if let Some(TripCount::Constant(trips)) = summary.trip_count {
                    let actual = simulate(start, cond, bound, step);
                    assert_eq!(Some(trips), actual, "{start} {cond} {bound} by {step}");
                    constants += 1;
                }
            }
        }
    }
    assert!(constants > 1000, "{constants}");
}

#[test]
fn a_formula_names_the_bound_and_warns_of_wrapping() {
    for (cond, step, may_wrap) in [
        (IntCC::SignedLessThan, 1, false),
        (IntCC::NotEqual, -1, false),
        (IntCC::SignedLessThanOrEqual, 1, true),
        (IntCC::UnsignedLessThan, 2, true),
    ] {
        let Some(TripCount::Formula(formula)) = counted(32, 0, cond, None, step).trip_count else {
            panic!("no formula for {cond} by {step}");
        };
        assert!(formula.contains("v0"), "{formula}");
        assert_eq!(formula.contains("wraps"), may_wrap, "{formula}");
    }
    let moving_away = counted(32, 0, IntCC::SignedLessThan, None, -1);
    assert_eq!(moving_away.trip_count, None);
}

/// A loop whose parameters `v3` and `v4` start at 0 and `v0`, and go on as `next`. `v2` is 1.
fn recurrence(body: &str, next: &str) -> LoopSummary {
    loops(&format!(
        "function %recurrence(i32) {{
        block0(v0: i32):
            v1 = iconst.i32 0
            v2 = iconst.i32 1
            jump block1(v1, v0)
        block1(v3: i32, v4: i32):
            {body}
            brif v4, block1({next}), block2
        block2:
            return
        }}"
    ))
    .remove(0)
}

#[test]
fn only_linear_functions_of_a_counter_are_derived_variables() {
    let summary = recurrence(
        "v5 = iadd v3, v2
        v6 = ishl v3, v2
        v7 = isub v0, v6
        v8 = imul v3, v0
        v9 = imul v3, v3
        v10 = udiv v3, v0
        v11 = sextend.i64 v3
        v12 = imul v4, v3",
        "v5, v12",
    );
    assert_eq!(stride(&summary, 6), Some((false, 1, Some(2))));
    assert_eq!(stride(&summary, 7), Some((false, 1, Some(-2))));
    assert_eq!(stride(&summary, 8), Some((false, 1, None)));
    for other in [4, 9, 10, 11, 12] {
        assert_eq!(stride(&summary, other), None, "v{other}");
    }
}

#[test]
fn a_trailing_variable_steps_from_the_second_iteration() {
    let summary = recurrence("v5 = iadd v3, v2", "v5, v3");
    assert_eq!(stride(&summary, 3), Some((true, 1, Some(1))));
    assert_eq!(stride(&summary, 4), Some((false, 2, Some(1))));
}

#[test]
fn a_counter_can_step_by_way_of_another_variable() {
    // j = i - 1; i = j + 2
    let body = "v5 = isub v3, v2\n v6 = iconst.i32 2\n v7 = iadd v5, v6";
    let summary = recurrence(body, "v7, v5");
    assert_eq!(stride(&summary, 3), Some((true, 1, Some(1))));
    assert_eq!(stride(&summary, 4), Some((false, 2, Some(1))));
}

#[test]
fn a_step_that_settles_holds_from_its_degree() {
    let summary = recurrence("v5 = iadd v3, v4", "v5, v2");
    assert_eq!(stride(&summary, 3), Some((true, 2, None)));
}

#[test]
fn a_summary_gives_the_shape_of_the_nest_and_the_causes() {
    let [outer, inner] = &loops(NEST)[..] else {
        panic!("expected two loops");
    };
    assert_eq!((outer.header, outer.parent), (block(1), None));
    assert_eq!((inner.parent, inner.depth), (Some(block(1)), 2));
    assert_eq!(outer.blocks, [1, 2, 3, 4].map(block));
    assert_eq!(outer.latches, [block(4)]);
    assert_eq!(outer.exits, [(block(1), block(5))]);
    let chunk = outer.chunk(Chunk::Loop(block(3))).unwrap();
    assert_eq!((chunk.degree, chunk.cause), (Degree::INVARIANT, None));
    let next = outer.value(value(13)).unwrap();
    assert_eq!(next.cause, Some(Cause::Cycle(value(4))));
    assert!(outer.value(value(0)).is_none());
}
