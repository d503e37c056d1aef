//! Wrong code from peeling, hoisting and unswitching.

use crate::subject::{Subject, initial_word, out, trap_code, written};
use cranelift_codegen::ir::{Opcode, TrapCode};
use lqicm_clif::Transform::{Hoist, Peel, Unswitch};
use lqicm_clif::{Cause, Reason};
use lqicm_fuzz::{Buffer, End};

const USER1: TrapCode = TrapCode::unwrap_user(1);

/// `for i in 0..n { a[i] = x; x = y; y = z; z = c }`
#[test]
fn peeling_stores_nothing_past_the_last_iteration() {
    let subject = Subject::counted(
        &["v2", "v3", "v4"],
        "v20 = iconst.i64 8
        v21 = imul v10, v20
        v22 = iadd v1, v21
        store v12, v22
        jump block4(v11, v13, v14, v5)",
    );
    for n in 0..=5 {
        let run = subject.run(&[n, out(), 10, 20, 30, 40]);
        assert_eq!(written(&run), [10, 20, 30, 40, 40][..n as usize]);
    }
    assert_eq!(subject.degree(12), Some(4));
    assert!(subject.with_only(&[Peel]).applied(Peel));
}

/// `k = 0; for i in 0..n { trap if k >= len; s += a[k]; k = len }`
#[test]
fn a_check_whose_operand_changes_is_not_merged_with_the_first() {
    let subject = Subject::counted(
        &["v8"],
        "v20 = icmp uge v12, v2
        trapnz v20, user1
        v21 = iadd v1, v12
        v22 = load.i64 v21
        v23 = iadd v11, v22
        jump block4(v23, v2)",
    );
    assert_eq!(
        subject.result(&[1, out(), 8]),
        initial_word(Buffer::Shared, 0)
    );
    assert_eq!(trap_code(&subject.run(&[2, out(), 8])), Some(USER1));
    assert_eq!(subject.degree(20), Some(2));
    assert!(subject.with_only(&[Peel]).applied(Peel));
}

/// `for i in 0..n { if p != 0 { s += *p } }`, where the load is `notrap readonly`.
#[test]
fn a_load_stays_under_the_branch_that_makes_it_safe() {
    let guarded = |flags: &str| {
        let body = format!(
            "brif v1, block5, block4(v11)
            block5:
                v20 = load.i64 {flags} v1
                v21 = iadd v11, v20
                jump block4(v21)"
        );
        Subject::counted(&[], &body)
    };
    let subject = guarded("notrap readonly");
    let table = Buffer::Table.address();
    assert_eq!(subject.result(&[3, 0]), 0);
    assert_eq!(
        subject.result(&[3, table]),
        initial_word(Buffer::Table, 0).wrapping_mul(3)
    );
    assert_eq!(
        subject
            .with_only(&[Hoist])
            .executed(Opcode::Load, &[3, table]),
        3
    );
    let movable = guarded("notrap readonly can_move").with_only(&[Hoist]);
    assert_eq!(movable.executed(Opcode::Load, &[3, table]), 1);
}

/// `for i in 0..n { out[0] = 1; trap A if i == k; s += x / d }`
#[test]
fn a_division_overtakes_no_store_and_no_trap() {
    let subject = Subject::counted(
        &[],
        "store v9, v1
        v20 = icmp eq v10, v2
        trapnz v20, user1
        v21 = udiv v3, v4
        v22 = iadd v11, v21
        jump block4(v22)",
    );
    for (k, code) in [(0, USER1), (1, TrapCode::INTEGER_DIVISION_BY_ZERO)] {
        let run = subject.run(&[3, out(), k, 12, 0]);
        assert_eq!((written(&run), trap_code(&run)), (vec![1], Some(code)));
    }
    let args = [5, out(), 9, 12, 4];
    assert_eq!(subject.result(&args), 15);
    let hoisted = subject.with_only(&[Hoist]);
    assert_eq!(hoisted.executed(Opcode::Udiv, &args), 5);
    assert!(
        hoisted.refused_for(Reason::WouldSpeculate),
        "{}",
        hoisted.report
    );
    assert_eq!(subject.by_default().executed(Opcode::Udiv, &args), 1);
}

/// `for i in 0..n { *p = 7; for j in 0..m { s += x / d } }`
#[test]
fn nothing_leaves_a_loop_that_never_runs() {
    let subject = Subject::counted(
        &[],
        "v20 = iconst.i64 7
        store v20, v1
        jump block5(v8, v11)
    block5(v21: i64, v22: i64):
        v23 = icmp slt v21, v2
        brif v23, block6, block4(v22)
    block6:
        v24 = udiv v3, v4
        v25 = iadd v22, v24
        v26 = iadd v21, v9
        jump block5(v26, v25)",
    );
    for (n, m, stores) in [(0, 3, &[][..]), (3, 0, &[7])] {
        let run = subject.run(&[n, out(), m, 12, 0]);
        assert_eq!(
            (written(&run), run.end),
            (stores.to_vec(), End::Returned(vec![0]))
        );
    }
    let args = [4, out(), 5, 12, 4];
    assert_eq!(subject.result(&args), 60);
    let optimized = subject.by_default();
    assert!((1..=4).contains(&optimized.executed(Opcode::Store, &args)));
    assert!(optimized.executed(Opcode::Udiv, &args) <= 4);
}

/// `for i in 0..n { out[i] = 1; while k != 0 {} }`
#[test]
fn an_endless_inner_loop_stays_endless() {
    let subject = Subject::counted(
        &[],
        "v20 = iconst.i64 8
        v21 = imul v10, v20
        v22 = iadd v1, v21
        store v9, v22
        jump block5
    block5:
        brif v2, block5, block4(v11)",
    );
    let stuck = subject.run(&[3, out(), 1]);
    assert_eq!((written(&stuck), stuck.end), (vec![1], End::Unfinished));
    assert_eq!(written(&subject.run(&[3, out(), 0])), [1, 1, 1]);
    // Once it has ended, it would end again: only the first iteration keeps it.
    let peeled = subject.with_only(&[Peel]);
    let headers = 8 + 1;
    assert_eq!(peeled.executed(Opcode::Brif, &[8, out(), 0]), headers + 1);
}

/// `v21 -> v10` is the counter under another name.
#[test]
fn an_alias_varies_with_its_target() {
    let subject = Subject::counted(
        &[],
        "v21 -> v10
        v22 -> v1
        v23 = udiv v21, v22
        v24 = srem v2, v22
        v25 = iadd v23, v24
        v26 = iadd v11, v25
        jump block4(v26)",
    );
    assert_eq!(subject.result(&[6, 2, 7]), 12);
    assert_eq!((subject.degree(23), subject.degree(24)), (None, Some(1)));
    assert_eq!(subject.by_default().executed(Opcode::Srem, &[6, 2, 7]), 1);
}

#[test]
fn a_preheader_takes_every_slot_of_a_jump_table() {
    let subject = Subject::new(
        "function %f(i64, i64, i64) -> i64 system_v {
        block0(v0: i64, v1: i64, v2: i64):
            v3 = ireduce.i32 v0
            v4 = iconst.i64 1
            v5 = iconst.i64 3
            br_table v3, block2(v2), [block1(v4, v4), block1(v5, v2), block1(v4, v5)]
        block1(v6: i64, v7: i64):
            v8 = udiv v2, v1
            v9 = iadd v7, v8
            v10 = isub v6, v4
            brif v10, block1(v10, v9), block2(v9)
        block2(v11: i64):
            return v11
        }",
    );
    assert_eq!(
        [0, 1, 2, 3].map(|slot| subject.result(&[slot, 4, 20])),
        [6, 35, 8, 20]
    );
    assert_eq!(subject.result(&[3, 0, 20]), 20);
    assert_eq!(
        subject
            .with_only(&[Hoist])
            .executed(Opcode::Udiv, &[1, 4, 20]),
        1
    );
}

/// `for i in 0..n { k = m; if c goto B; A: *p += 1; B: if --k > 0 goto A; s += k }`
#[test]
fn a_cycle_with_two_entries_is_not_straight_line_code() {
    let subject = Subject::counted(
        &[],
        "brif v3, block6(v2), block5(v2)
    block5(v20: i64):
        v21 = load.i64 v1
        v22 = iadd v21, v9
        store v22, v1
        jump block6(v20)
    block6(v23: i64):
        v24 = isub v23, v9
        v25 = icmp sgt v24, v8
        v26 = iadd v11, v24
        brif v25, block5(v24), block4(v26)",
    );
    for (skips_first, increments) in [(0, 12), (1, 9)] {
        let run = subject.run(&[3, out(), 4, skips_first]);
        assert_eq!(
            written(&run),
            [initial_word(Buffer::Shared, 0) + increments]
        );
    }
    let summary = subject.summary();
    let count = summary
        .value(cranelift_codegen::ir::Value::from_u32(24))
        .unwrap();
    assert!(
        matches!(count.cause, Some(Cause::Irreducible(_))),
        "{count:?}"
    );
}

/// `for i in 0..n { if x >= lim { s += 1 } else { s *= 3 }; x = c }`, written in four ways.
#[test]
fn unswitching_keeps_the_sense_of_a_branch() {
    for (test, arms) in [
        ("sge v12, v2", "block5, block6"),
        ("sle v2, v12", "block5, block6"),
        ("slt v12, v2", "block6, block5"),
        ("sgt v2, v12", "block6, block5"),
    ] {
        let body = format!(
            "v20 = icmp {test}
            brif v20, {arms}
        block5:
            v21 = iadd v11, v9
            jump block4(v21, v3)
        block6:
            v22 = iconst.i64 3
            v23 = imul v11, v22
            jump block4(v23, v3)"
        );
        let subject = Subject::counted(&["v1"], &body);
        for (x, c, expected) in [(4, 4, 0), (4, 5, 3), (5, 4, 27), (5, 6, 4)] {
            assert_eq!(subject.result(&[4, x, 5, c]), expected, "{test}");
        }
        assert!(
            subject.with_only(&[Peel, Unswitch]).applied(Unswitch),
            "{test}"
        );
    }
}
