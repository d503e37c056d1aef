//! The checks of speculation tell a weakened function from one that was only rearranged.

use cranelift_codegen::ir::Function;
use lqicm_fuzz::{Case, Protected, Weakening, check_speculation};

/// A loop on the `i32` counter `v10` and the `i64` parameter `v11`, which starts as zero and becomes
/// `v30`. `v0` is a base, `v1` a bound, `v5` null, and `v12` the extended counter.
fn function(body: &str) -> Function {
    let text = format!(
        "function %f(i64, i64) {{
        block0(v0: i64, v1: i64):
            v2 = iconst.i32 0
            v3 = iconst.i32 1
            v4 = iconst.i64 0
            v5 = iconst.i64 0
            v6 = iconst.i64 1
            jump block1(v2, v4)
        block1(v10: i32, v11: i64):
            v12 = uextend.i64 v10
            {body}
            v13 = iadd v10, v3
            jump block1(v13, v30)
        }}"
    );
    text.parse::<Case>().unwrap().func
}

fn guarded(tested: &str, used: &str, loaded: &str) -> Function {
    function(&format!(
        "v20 = icmp uge {tested}, v1
        v21 = iadd v0, {used}
        @0001 v22 = select_spectre_guard v20, v5, v21
        @0002 v23 = load.i8 {loaded}
        v30 = iadd v11, v6"
    ))
}

fn confined(index: &str, next: &str) -> Function {
    function(&format!(
        "v21 = iadd v0, {index}\n @0002 v23 = load.i8 v21\n v30 = {next}"
    ))
}

#[test]
fn a_guard_must_test_the_index_that_is_used() {
    let before = guarded("v12", "v12", "v22");
    let check = |after| check_speculation(&before, &after);
    assert_eq!(
        check(before.clone()),
        Ok(Protected {
            guards: 1,
            confined: 1
        })
    );
    for (tested, used) in [("v12", "v11"), ("v11", "v12")] {
        let outcome = check(guarded(tested, used, "v22"));
        assert!(
            matches!(outcome, Err(Weakening::UntiedGuard(_))),
            "{outcome:?}"
        );
    }
    let outcome = check(guarded("v12", "v12", "v21"));
    assert!(
        matches!(outcome, Err(Weakening::UnguardedAccess(_))),
        "{outcome:?}"
    );
}

#[test]
fn a_guard_may_be_parted_from_its_operands_by_parameters() {
    let after = function(
        "v20 = icmp uge v12, v1
        v21 = iadd v0, v12
        jump block2(v20, v21)
    block2(v24: i8, v25: i64):
        @0001 v22 = select_spectre_guard v24, v5, v25
        @0002 v23 = load.i8 v22
        v30 = iadd v11, v6",
    );
    let outcome = check_speculation(&guarded("v12", "v12", "v22"), &after);
    assert_eq!(outcome.map(|protected| protected.guards), Ok(1));
}

#[test]
fn an_extended_index_must_stay_narrow() {
    let (stepped, extended) = ("iadd v11, v6", "uextend.i64 v10");
    let check = |after| check_speculation(&confined("v12", stepped), &after);
    for narrow in [confined("v11", extended), confined("v6", stepped)] {
        assert_eq!(check(narrow).map(|protected| protected.confined), Ok(1));
    }
    for wide in [confined("v11", stepped), confined("v1", stepped)] {
        assert!(matches!(check(wide), Err(Weakening::UnconfinedAccess(_))));
    }
}

#[test]
fn what_the_input_does_not_protect_is_not_required() {
    let before = guarded("v0", "v11", "v21");
    let unrelated = guarded("v1", "v11", "v21");
    assert_eq!(
        check_speculation(&unrelated, &before),
        Ok(Protected::default())
    );
}

#[test]
fn an_access_without_a_location_is_no_copy_of_another() {
    let unlocated = |index| {
        function(&format!(
            "v21 = iadd v0, {index}\n v23 = load.i8 v21\n v30 = iadd v11, v6"
        ))
    };
    assert_eq!(
        check_speculation(&unlocated("v12"), &unlocated("v1")),
        Ok(Protected::default())
    );
}
