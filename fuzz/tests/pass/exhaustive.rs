//! Each kind of run-time test, on every start, limit, step and offset of eight bits, as machine
//! code. Wider types get the same values around each of their edges.

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::condcodes::IntCC;
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::{LoopOptimizer, Transform, UnknownCallees};
use lqicm_fuzz::{Checker, Settings};
use std::time::Duration;

/// Each type, with where its 256 values are centred.
const EDGES: [(&str, i64); 7] = [
    ("i8", 0),
    ("i16", 0),
    ("i16", 1 << 15),
    ("i32", 0),
    ("i32", 1 << 31),
    ("i64", 0),
    ("i64", i64::MIN),
];
const CONSTANT_STEPS: [i64; 8] = [1, -1, 2, -2, 3, -7, 16, -25];

/// Checks `%f(start, limit, step)` with only one transform, which must apply. The first two take
/// 256 values each, and the step takes `steps` of them.
fn check(kernel: &str, transform: Transform, (ty, centre): (&str, i64), steps: u32) {
    let narrow = |to, from| match ty {
        "i64" => format!("{to} -> {from}"),
        _ => format!("{to} = ireduce.{ty} {from}"),
    };
    let text = format!(
        "function %all() -> i64 {{
            fn0 = colocated %f({ty}, {ty}, {ty}) -> i64
        block0:
            v0 = iconst.i64 0
            jump block1(v0, v0)
        block1(v1: i64, v2: i64):
            v3 = iconst.i64 {centre}
            v4 = iconst.i64 56
            v5 = iconst.i64 48
            v6 = iconst.i64 40
            v7 = ishl v1, v4
            v8 = ishl v1, v5
            v9 = ishl v1, v6
            v10 = sshr v7, v4
            v11 = sshr v8, v4
            v12 = sshr v9, v4
            v13 = iadd v10, v3
            v14 = iadd v11, v3
            {}
            {}
            {}
            v18 = call fn0(v15, v16, v17)
            v19 = iconst.i64 1_000_003
            v20 = imul v2, v19
            v21 = iadd v20, v18
            v22 = iconst.i64 1
            v23 = iadd v1, v22
            v24 = iconst.i64 {}
            v25 = icmp ult v23, v24
            brif v25, block1(v23, v21), block2
        block2:
            return v21
        }}
        {kernel}",
        narrow("v15", "v13"),
        narrow("v16", "v14"),
        narrow("v17", "v12"),
        steps << 16,
    );
    let checker = Checker::default();
    let before =
        cranelift_reader::parse_functions(&text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let mut after = before.clone();
    let mut optimizer = LoopOptimizer::new(Settings::only(&[transform]).options());
    let report = optimizer
        .run_on_function(&mut after[1], checker.isa(), &UnknownCallees)
        .unwrap();
    assert!(report.applied(transform) > 0, "{report}{kernel}");
    let [expected, got] = [before, after].map(|functions| {
        let call = Call {
            function: 0,
            args: Vec::<DataValue>::new(),
        };
        Engine::Native
            .run(&functions, checker.isa(), &[call], Duration::from_secs(120))
            .unwrap()
            .remove(0)
    });
    let (Outcome::Returned(expected), Outcome::Returned(got)) = (&expected, &got) else {
        panic!("{expected:?} and {got:?} from\n{kernel}");
    };
    assert_eq!(expected, got, "{kernel}");
}

/// A loop that steps `v10` from `v0`, and gives up after `most` iterations. `body` defines `v20`,
/// which is hashed, and `v21`, which ends the loop if it is not zero.
fn kernel(ty: &str, step: Option<i64>, most: u32, body: &str) -> String {
    let step = step.map_or("v3 -> v2".into(), |step| format!("v3 = iconst.{ty} {step}"));
    format!(
        "function %f({ty}, {ty}, {ty}) -> i64 {{
        block0(v0: {ty}, v1: {ty}, v2: {ty}):
            {step}
            v4 = iconst.i64 0
            v5 = iconst.i64 1
            v6 = iconst.i64 {most}
            jump block1(v0, v4, v4)
        block1(v10: {ty}, v11: i64, v12: i64):
            v13 = icmp ult v11, v6
            brif v13, block2, block4(v5)
        block2:
            {body}
            brif v21, block4(v11), block3
        block3:
            v14 = iadd v10, v3
            v15 = iadd v11, v5
            v16 = rotl v12, v5
            v17 = bxor v16, v20
            jump block1(v14, v15, v17)
        block4(v18: i64):
            v19 = iadd v12, v18
            return v19
        }}"
    )
}

/// Runs `test` with each constant step at each edge, and with every step as an argument.
fn with_steps(edges: &[(&'static str, i64)], test: impl Fn(&str, Option<i64>, u32) -> String) {
    for (position, &edge) in edges.iter().enumerate() {
        let steps = if edge.0 == "i8" {
            &CONSTANT_STEPS[..]
        } else {
            &CONSTANT_STEPS[position % 2 * 2..][..2]
        };
        for &step in steps {
            check(&test(edge.0, Some(step), 260), Transform::Version, edge, 1);
        }
        let steps = if edge.0 == "i8" { 256 } else { 3 };
        check(&test(edge.0, None, 24), Transform::Version, edge, steps);
    }
}

#[test]
fn every_comparison() {
    for cond in IntCC::all().iter().filter(|&&cond| cond != IntCC::NotEqual) {
        with_steps(&EDGES, |ty, step, most| {
            kernel(
                ty,
                step,
                most,
                &format!("v20 -> v11\n v21 = icmp {cond} v10, v1"),
            )
        });
    }
}

#[test]
fn every_extension() {
    for extend in ["sextend", "uextend"] {
        let body = format!("v22 = iadd v10, v1\n v20 = {extend}.i64 v22\n v21 = iconst.i8 0");
        with_steps(&EDGES[..5], |ty, step, most| kernel(ty, step, most, &body));
    }
}

#[test]
fn every_distance_between_two_extensions() {
    for offset in -128..128_i64 {
        let extend = ["sextend", "uextend"][(offset & 1) as usize];
        let body = format!(
            "v22 = iconst.i8 {offset}
            v23 = iadd v10, v22
            v24 = {extend}.i64 v10
            v25 = {extend}.i64 v23
            v20 = imul v24, v25
            v21 = iconst.i8 0"
        );
        let step = if offset & 2 == 0 { 1 } else { -1 };
        check(
            &kernel("i8", Some(step), 40, &body),
            Transform::Version,
            EDGES[0],
            1,
        );
    }
}

#[test]
fn every_check_of_an_extended_index() {
    for (extend, cond) in [
        ("sextend", "uge"),
        ("uextend", "uge"),
        ("sextend", "sge"),
        ("sextend", "slt"),
    ] {
        let body =
            format!("v20 = {extend}.i64 v10\n v22 = sextend.i64 v1\n v21 = icmp {cond} v20, v22");
        with_steps(&EDGES[..5], |ty, step, most| kernel(ty, step, most, &body));
    }
}

#[test]
fn every_overflow() {
    for (opcode, operand) in [
        ("uadd", "v1"),
        ("usub", "v1"),
        ("sadd", "v22"),
        ("sadd", "v23"),
        ("ssub", "v22"),
        ("ssub", "v23"),
    ] {
        with_steps(&EDGES, |ty, step, most| {
            let body = format!(
                "v22 = iconst.{ty} 5\n v23 = iconst.{ty} -9\n v24, v21 = {opcode}_overflow v10, {operand}\n v20 -> v11"
            );
            kernel(ty, step, most, &body)
        });
    }
}

#[test]
fn every_closed_form() {
    for cond in ["slt", "ult", "sle", "ne"] {
        for (step, swapped) in [(1, false), (-1, true), (3, false)] {
            let (left, right) = if swapped {
                ("v1", "v10")
            } else {
                ("v10", "v1")
            };
            // Only the loops that cannot be proved to end need the second exit.
            let gives_up = if step == 3 || cond == "sle" {
                "icmp ugt v11, v6"
            } else {
                "iconst.i8 0"
            };
            let exit = if gives_up.starts_with("icmp") {
                "brif v19, block3, block1(v14, v15, v17, v18)"
            } else {
                "jump block1(v14, v15, v17, v18)"
            };
            let kernel = format!(
                "function %f(i8, i8, i8) -> i64 {{
                block0(v0: i8, v1: i8, v2: i8):
                    v3 = iconst.i8 {step}
                    v4 = iconst.i64 0
                    v5 = iconst.i64 1
                    v6 = iconst.i64 300
                    jump block1(v0, v4, v4, v4)
                block1(v10: i8, v11: i64, v12: i64, v9: i64):
                    v13 = icmp {cond} {left}, {right}
                    brif v13, block2, block3
                block2:
                    v14 = iadd v10, v3
                    v15 = iadd v11, v5
                    v16 = sextend.i64 v10
                    v17 = iadd v12, v16
                    v18 = iadd v9, v17
                    v19 = {gives_up}
                    {exit}
                block3:
                    v20 = imul v9, v6
                    v21 = bxor v20, v12
                    return v21
                }}"
            );
            check(&kernel, Transform::ClosedForm, EDGES[0], 1);
        }
    }
}

/// A loop that loads at `v0 + from * i` and stores at `v1 + to * i`, in one slot, 25 times.
fn copying_kernel([read, written]: [&str; 2], [from, to]: [i64; 2]) -> String {
    let convert = match (
        &read[1..].parse::<u32>().unwrap(),
        &written[1..].parse().unwrap(),
    ) {
        (a, b) if a < b => format!("v26 = uextend.{written} v25"),
        (a, b) if a > b => format!("v26 = ireduce.{written} v25"),
        _ => "v26 -> v25".into(),
    };
    format!(
        "function %f(i8, i8, i8) -> i64 {{
            ss0 = explicit_slot 768
        block0(v0: i8, v1: i8, v2: i8):
            v3 = stack_addr.i64 ss0
            v4 = iconst.i64 0
            v5 = iconst.i64 8
            v6 = iconst.i64 768
            v7 = iconst.i64 0x1357_9bdf_0246_8ace
            jump block1(v4, v7)
        block1(v8: i64, v9: i64):
            v10 = iadd v3, v8
            store notrap v9, v10
            v11 = imul v9, v9
            v12 = bxor v11, v7
            v13 = iadd v8, v5
            v14 = icmp ult v13, v6
            brif v14, block1(v13, v12), block2
        block2:
            v15 = stack_addr.i64 ss0+384
            v16 = sextend.i64 v0
            v17 = sextend.i64 v1
            v18 = iadd v15, v16
            v19 = iadd v15, v17
            v20 = iconst.i64 {from}
            v21 = iconst.i64 {to}
            v40 = iconst.i64 25
            v41 = iconst.i64 1
            v42 = bxor v18, v4
            jump block3(v42, v19, v4)
        block3(v22: i64, v23: i64, v43: i64):
            v24 = load.{read} notrap v22
            v25 = bnot v24
            {convert}
            store notrap v26, v23
            v27 = iadd v22, v20
            v28 = iadd v23, v21
            v44 = iadd v43, v41
            v29 = icmp ult v44, v40
            brif v29, block3(v27, v28, v44), block4(v4, v4)
        block4(v30: i64, v31: i64):
            v32 = iadd v3, v30
            v33 = load.i64 notrap v32
            v34 = rotl v31, v41
            v35 = bxor v34, v33
            v36 = iadd v30, v5
            v37 = icmp ult v36, v6
            brif v37, block4(v36, v35), block5
        block5:
            return v35
        }}"
    )
}

#[test]
fn every_distance_between_two_ranges() {
    for types in [["i8", "i8"], ["i32", "i32"], ["i64", "i16"], ["i8", "i64"]] {
        let [read, written] = types.map(|ty| ty[1..].parse::<i64>().unwrap() / 8);
        for sign in [1, -1] {
            check(
                &copying_kernel(types, [sign * read, sign * written]),
                Transform::Vectorize,
                EDGES[0],
                1,
            );
            let fixed =
                copying_kernel(types, [0, sign * written]).replace("notrap v22", "notrap v42");
            check(&fixed, Transform::Version, EDGES[0], 1);
            check(&fixed, Transform::Vectorize, EDGES[0], 1);
        }
    }
}
