//! Runaway growth, slower code and missed wins.

use crate::scale::{nest, size};
use crate::subject::{Optimized, Subject, out, trap_code, written};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Opcode, TrapCode};
use lqicm_clif::Transform::Peel;
use lqicm_clif::{Options, Reason};
use lqicm_fuzz::{Buffer, Checker, Settings};
use std::fmt::Write;

/// `use(x); x = y; y = c` at each of 20 levels.
#[test]
fn copies_of_a_nest_share_one_budget() {
    let subject = nest(0, 20);
    assert_eq!(subject.result(&[1, 5, 3, 2]), 20 * (5 / 2));
    let forced = subject.optimized(Settings::forced());
    let before = size(&subject.0);
    assert!(size(&forced.func) <= before + Options::default().growth_budget(before));
    assert!(forced.applied(Peel) && forced.refused_for(Reason::OverBudget));
}

/// 40 steps of `v = (v + a) ^ (v * b)` from a value of degree 2, whose last is the result.
#[test]
fn shared_operands_are_copied_once() {
    let mut text = "function %f(i64, i64, i64, i64) -> i64 system_v {
        block0(v0: i64, v1: i64, v2: i64, v3: i64):
            v4 = iconst.i64 1
            jump block1(v0, v4)
        block1(v5: i64, v9: i64):\n"
        .to_owned();
    for v in (9..129).step_by(3) {
        let [sum, product, next] = [v + 1, v + 2, v + 3];
        writeln!(text, "v{sum} = iadd v{v}, v1\n v{product} = imul v{v}, v2").unwrap();
        writeln!(text, "v{next} = bxor v{sum}, v{product}").unwrap();
    }
    text += "v6 = isub v5, v4\n brif v6, block1(v6, v3), block2\n block2:\n return v129\n}";
    let subject = Subject::new(&text);
    let chain = |v: i64| (0..40).fold(v, |v, _| v.wrapping_add(5) ^ v.wrapping_mul(7));
    assert_eq!(
        [1, 2, 3].map(|n| subject.result(&[n, 5, 7, 9])),
        [chain(1), chain(9), chain(9)]
    );
    let optimized = subject.by_default();
    assert!(optimized.all(Opcode::Bxor).len() <= 2 * 40);
    assert_eq!(optimized.executed(Opcode::Bxor, &[50, 5, 7, 9]), 2 * 40);
}

/// `for i in 0..n { if a[i] < limit { cold: s += heavy(k) } }`
#[test]
fn cold_work_stays_off_the_hot_path() {
    let subject = Subject::counted(
        &[],
        "v20 = iadd v1, v10
        v21 = sload8.i64 v20
        v22 = icmp slt v21, v2
        brif v22, block5, block4(v11)
    block5 cold:
        v23 = fcvt_from_sint.f64 v3
        v24 = sqrt v23
        v25 = fcvt_to_sint_sat.i64 v24
        v26 = iadd v11, v25
        jump block4(v26)",
    );
    let table = Buffer::Table.address();
    assert_eq!(subject.result(&[9, table, 128, 49]), 9 * 7);
    assert_eq!(subject.result(&[9, table, -128, 49]), 0);
    assert_eq!(
        subject
            .by_default()
            .executed(Opcode::Sqrt, &[9, table, -128, 49]),
        0
    );
}

/// A call, and 32 invariants `base + k * c`.
#[test]
fn cheap_invariants_are_not_kept_across_a_call() {
    let mut text = "function %f(i64, i64, i64, i64) -> i64 system_v {
            fn0 = colocated %poke(i64, i64) -> i64 system_v
        block0(v0: i64, v1: i64, v2: i64, v3: i64):
            v4 = iconst.i64 1
            jump block1(v0, v4)
        block1(v5: i64, v10: i64):
            v6 = call fn0(v1, v5)\n"
        .to_owned();
    for c in 1..=32 {
        let v = 10 * c;
        let [factor, product, sum, rotated, next] = [v + 1, v + 2, v + 3, v + 4, v + 10];
        writeln!(
            text,
            "v{factor} = iconst.i64 {c}\n v{product} = imul v3, v{factor}"
        )
        .unwrap();
        writeln!(
            text,
            "v{sum} = iadd v2, v{product}\n v{rotated} = rotl v{v}, v4"
        )
        .unwrap();
        writeln!(text, "v{next} = bxor v{rotated}, v{sum}").unwrap();
    }
    text += "v7 = isub v5, v4\n brif v7, block1(v7, v330), block2\n block2:\n return v330\n}";
    let subject = Subject::new(&text);
    let round = |s: i64| (1..=32).fold(s, |s, c| s.rotate_left(1) ^ (100 + 7 * c));
    assert_eq!(subject.result(&[2, out(), 100, 7]), round(round(1)));
    let frame_size = |func| {
        let (checker, mut context) = (Checker::default(), Context::for_function(func));
        let code = context.compile(checker.isa(), &mut ControlPlane::default());
        code.unwrap()
            .buffer
            .frame_layout()
            .unwrap()
            .frame_to_fp_offset
    };
    assert!(frame_size(subject.by_default().func) <= frame_size(subject.0));
}

/// The output after Cranelift's own optimiser, which places pure instructions anew.
fn after_cranelift(Optimized { func, report }: Optimized) -> Optimized {
    let (checker, mut context) = (Checker::default(), Context::for_function(func));
    context
        .optimize(checker.isa(), &mut ControlPlane::default())
        .unwrap();
    let func = context.func;
    Optimized { func, report }
}

/// `for i in 0..n { a[i] = x / 3.0 }`
#[test]
fn a_constant_does_not_drag_its_user_back_into_the_loop() {
    let subject = Subject::counted(
        &[],
        "v20 = bitcast.f64 v2
        v21 = f64const 0x3.0p0
        v22 = fdiv v20, v21
        v23 = iconst.i64 8
        v24 = imul v10, v23
        v25 = iadd v1, v24
        store v22, v25
        jump block4(v11)",
    );
    let args = [13, out(), 6f64.to_bits() as i64];
    assert_eq!(written(&subject.run(&args)), [2f64.to_bits() as i64; 13]);
    // Once in front of the unrolled loop, and once in front of the rest.
    assert!(after_cranelift(subject.by_default()).executed(Opcode::Fdiv, &args) <= 2);
}

/// `for i in 0..n { out[i] = 0; trapz p; s += x / d }`
#[test]
fn invariant_checks_leave_a_loop_that_stores() {
    let subject = Subject::counted(
        &[],
        "v20 = iconst.i64 8
        v21 = imul v10, v20
        v22 = iadd v1, v21
        store v8, v22
        trapz v2, user1
        v23 = udiv v3, v4
        v24 = iadd v11, v23
        jump block4(v24)",
    );
    let failed = subject.run(&[13, out(), 0, 12, 0]);
    assert_eq!(
        (written(&failed), trap_code(&failed)),
        (vec![0], Some(TrapCode::unwrap_user(1)))
    );
    let args = [13, out(), 1, 12, 4];
    assert_eq!(subject.result(&args), 39);
    let optimized = subject.by_default();
    assert_eq!(
        [Opcode::Trapz, Opcode::Udiv].map(|op| optimized.executed(op, &args)),
        [1, 1]
    );
}

/// `for i in 0..n { t = 0; for j in 0..m { t += j * k }; s += t ^ i }`, and then with `k = c`.
#[test]
fn a_settled_inner_loop_makes_the_nest_linear() {
    for (next_k, later) in [("v12", 3), ("v3", 5)] {
        let body = format!(
            "jump block5(v8, v8)
        block5(v20: i64, v21: i64):
            v22 = icmp slt v20, v1
            brif v22, block6, block7
        block6:
            v23 = imul v20, v12
            v24 = iadd v21, v23
            v25 = iadd v20, v9
            jump block5(v25, v24)
        block7:
            v26 = bxor v21, v10
            v27 = iadd v11, v26
            jump block4(v27, {next_k})"
        );
        let subject = Subject::counted(&["v2"], &body);
        let expected = (0..4)
            .map(|i| (10 * if i == 0 { 3 } else { later }) ^ i)
            .sum::<i64>();
        assert_eq!(subject.result(&[4, 5, 3, 5]), expected);
        let steps = subject.by_default().run(&[200, 200, 3, 5]).steps;
        assert!(steps < 20 * (200 + 200), "{steps} steps");
    }
}

/// `c = a; for i in 0..n { if c < t { c = k }; s += x / c }`
#[test]
fn a_variable_that_is_overwritten_under_a_test_of_itself_settles() {
    let subject = Subject::counted(
        &["v1"],
        "v20 = icmp slt v12, v2
        brif v20, block5(v3), block5(v12)
    block5(v21: i64):
        v22 = udiv v4, v21
        v23 = iadd v11, v22
        jump block4(v23, v21)",
    );
    for (a, k, c) in [(2, 3, 3), (2, 6, 6), (10, 3, 10)] {
        let args = [20, a, 5, k, 60];
        assert_eq!(subject.result(&args), 20 * (60 / c));
        assert!(subject.by_default().executed(Opcode::Udiv, &args) <= 2);
    }
}
