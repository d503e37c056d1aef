//! Faults of the back ends that only this crate builds in.

use crate::subject::Subject;
use cranelift_codegen::isa;
use cranelift_codegen::settings::{self, Configurable};
use lqicm_clif::{LoopOptimizer, Options, Outcome, Reason, UnknownCallees};

/// Whether a loop is left alone, whose `v8` of type `ty` starts as `first` and becomes `later`.
fn is_refused(target: &str, ty: &str, [first, later, user]: [&str; 3]) -> bool {
    let mut func = Subject::new(&format!(
        "function %f(i64, i64) -> i64 {{
        block0(v0: i64, v1: i64):
            v2 = iconst.i64 1
            v3 = icmp ult v0, v1
            v4 = {first}
            jump block1(v1, v0, v4)
        block1(v6: i64, v7: i64, v8: {ty}):
            {user}
            v11 = imul v7, v10
            v12 = {later}
            v13 = isub v6, v2
            brif v13, block1(v13, v11, v12), block2
        block2:
            return v11
        }}"
    ))
    .0;
    let mut isa = isa::lookup_by_name(target).unwrap();
    if target == "riscv64" {
        isa.enable("has_v").unwrap();
    }
    let isa = isa
        .finish(settings::Flags::new(settings::builder()))
        .unwrap();
    let mut options = Options::default();
    (options.force, options.explain) = (true, true);
    let report = LoopOptimizer::new(options)
        .run_on_function(&mut func, &*isa, &UnknownCallees)
        .unwrap();
    let mut outcomes = report.remarks().iter().map(|remark| remark.outcome);
    !report.changed() && outcomes.any(|outcome| outcome == Outcome::Refused(Reason::Unsupported))
}

#[test]
fn risc_v_is_not_shown_that_a_wide_condition_is_a_comparison() {
    for user in [
        "v10 = select_spectre_guard v8, v0, v1",
        "v10 = bmask.i64 v8",
    ] {
        let parts = ["iconcat v0, v0", "uextend.i128 v3", user];
        assert!(is_refused("riscv64", "i128", parts) && !is_refused("s390x", "i128", parts));
    }
}

#[test]
fn risc_v_is_not_shown_that_the_index_of_a_swizzle_is_a_splat() {
    let parts = [
        "vconst.i8x16 0x0102",
        "splat.i8x16 v3",
        "v9 = swizzle v4, v8\n v20 = extractlane v9, 0\n v10 = uextend.i64 v20",
    ];
    assert!(is_refused("riscv64", "i8x16", parts) && !is_refused("s390x", "i8x16", parts));
}
