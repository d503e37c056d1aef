//! Wrong code from strength reduction and test replacement.

use crate::subject::{Subject, out, written};
use cranelift_codegen::ir::{Opcode, Value};
use lqicm_clif::Transform::{ReplaceTest, StrengthReduce};

/// `c: i32 = seed; for i in 0..n { out[i] = uextend(c) * 12; c += 1 }`
#[test]
fn a_counter_that_may_wrap_is_not_widened() {
    let subject = Subject::new(
        "function %f(i64, i64, i64) -> i64 system_v {
        block0(v0: i64, v1: i64, v2: i64):
            v3 = ireduce.i32 v2
            v4 = iconst.i64 0
            jump block1(v4, v3)
        block1(v5: i64, v6: i32):
            v7 = uextend.i64 v6
            v8 = iconst.i64 12
            v9 = imul v7, v8
            v10 = iconst.i64 8
            v11 = imul v5, v10
            v12 = iadd v1, v11
            store v9, v12
            v13 = iconst.i32 1
            v14 = iadd v6, v13
            v15 = iconst.i64 1
            v16 = iadd v5, v15
            v17 = icmp slt v16, v0
            brif v17, block1(v16, v14), block2
        block2:
            return v4
        }",
    );
    let expected = [0xffff_fffd, 0xffff_fffe, 0xffff_ffff, 0, 1, 2].map(|c: i64| c * 12);
    assert_eq!(written(&subject.run(&[6, out(), -3])), expected);
    let variables = subject.summary().induction_variables;
    let steps = |value| variables.iter().any(|v| v.value == Value::from_u32(value));
    assert!(steps(12) && !steps(9));
    assert!(subject.with_only(&[StrengthReduce]).applied(StrengthReduce));
}

/// `for i: ty in 0..n { s += base + i * stride }`
fn derived_sum(ty: &str, stride: i64) -> Subject {
    Subject::new(&format!(
        "function %f(i64, i64) -> i64 system_v {{
        block0(v0: i64, v1: i64):
            v2 = ireduce.{ty} v0
            v3 = ireduce.{ty} v1
            v4 = iconst.{ty} 0
            v5 = iconst.i64 0
            jump block1(v4, v5)
        block1(v6: {ty}, v7: i64):
            v8 = icmp ult v6, v2
            brif v8, block2, block3
        block2:
            v9 = iconst.{ty} {stride}
            v10 = imul v6, v9
            v11 = iadd v3, v10
            v12 = uextend.i64 v11
            v13 = iadd v7, v12
            v14 = iconst.{ty} 1
            v15 = iadd v6, v14
            jump block1(v15, v13)
        block3:
            return v7
        }}"
    ))
}

/// The derived counter passes its limit in the first case, and meets it early in the second.
#[test]
fn the_exit_test_moves_only_to_a_counter_that_can_carry_it() {
    let wide = derived_sum("i32", 16);
    assert_eq!(
        wide.result(&[4, 0xffff_ffe0]),
        0xffff_ffe0 + 0xffff_fff0 + 16
    );
    let narrow = derived_sum("i8", 16);
    assert_eq!(narrow.result(&[16, 0]), 16 * 120);
    assert_eq!(narrow.result(&[17, 1]), 16 * 120 + 17);
    assert!(
        narrow
            .with_only(&[StrengthReduce, ReplaceTest])
            .applied(StrengthReduce)
    );
    // An odd stride takes every value before it repeats one, so it can carry the test.
    let odd = derived_sum("i8", 3);
    assert_eq!(
        odd.result(&[255, 0]),
        (0..255).map(|i| i * 3 % 256).sum::<i64>()
    );
}

/// `for i in 0..n { if d != 0 { for j in 0..x / d { s += j * 12 } } }`
#[test]
fn a_new_limit_keeps_its_division_guarded() {
    let subject = Subject::counted(
        &[],
        "brif v2, block5, block4(v11)
    block5:
        v20 = udiv v1, v2
        jump block6(v8, v11)
    block6(v21: i64, v22: i64):
        v23 = icmp ult v21, v20
        brif v23, block7, block4(v22)
    block7:
        v24 = iconst.i64 12
        v25 = imul v21, v24
        v26 = iadd v22, v25
        v27 = iadd v21, v9
        jump block6(v27, v26)",
    );
    assert_eq!(subject.result(&[3, 20, 0]), 0);
    assert_eq!(subject.result(&[3, 20, 4]), 3 * 12 * 10);
    let reduced = subject.with_only(&[StrengthReduce, ReplaceTest]);
    assert!(reduced.applied(StrengthReduce));
    assert_eq!(reduced.executed(Opcode::Udiv, &[3, 20, 0]), 0);
}
