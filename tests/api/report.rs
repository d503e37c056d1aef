//! What the report says, and that asking for more of it changes nothing.

use crate::support::{NEST, block, corpus, optimized, options, parse, value};
use cranelift_codegen::ir::{Function, Inst, Opcode};
use lqicm_clif::{Chunk, Options, Outcome, Reason, Remark, Report, Transform};

fn insts(func: &Function) -> impl Iterator<Item = Inst> {
    let blocks = func.layout.blocks();
    blocks.flat_map(|block| func.layout.block_insts(block))
}

fn applied(report: &Report) -> Vec<&Remark> {
    let remarks = report.remarks().iter();
    remarks.filter(|remark| remark.is_applied()).collect()
}

fn refuses(report: &Report, reason: Reason) -> bool {
    let mut remarks = report.remarks().iter();
    remarks.any(|remark| remark.outcome == Outcome::Refused(reason))
}

#[test]
fn a_remark_names_the_loop_and_the_chunk_as_the_input_does() {
    let (_, report) = optimized(&parse(NEST), &Options::default());
    assert_eq!((report.loops(), report.applied(Transform::Peel)), (2, 1));
    let mut remarks = applied(&report).into_iter();
    let peel = remarks.find(|it| it.transform == Transform::Peel).unwrap();
    assert_eq!(peel.header, block(1));
    assert!(peel.chunks.contains(&Chunk::Loop(block(3))));
    assert!(matches!(peel.outcome, Outcome::Applied { copies: 1, .. }));
}

#[test]
fn copies_of_copies_lead_back_to_the_input() {
    let input = parse(NEST);
    let (func, report) = optimized(
        &input,
        &options(|it| {
            it.force = true;
            it.set_enabled(Transform::Vectorize, false);
            it.set_enabled(Transform::ClosedForm, false);
        }),
    );
    assert!(report.applied(Transform::Peel) > 0 && report.applied(Transform::Unroll) > 0);
    let products: Vec<_> = insts(&func)
        .filter(|&inst| func.dfg.insts[inst].opcode() == Opcode::Imul)
        .map(|inst| func.dfg.first_result(inst))
        .filter(|&product| product != value(9))
        .collect();
    assert!(products.len() > 1);
    for product in products {
        assert_eq!(report.origin(product), Some(value(9)), "{product}\n{func}");
    }
    assert!(input.dfg.values().all(|it| report.origin(it).is_none()));
}

#[test]
fn an_origin_is_a_value_of_the_input_with_the_same_type() {
    let forced = options(|it| it.force = true);
    for input in corpus() {
        let (func, report) = optimized(&input, &forced);
        for copy in func.dfg.values() {
            let Some(origin) = report.origin(copy) else {
                continue;
            };
            assert!(input.dfg.value_is_valid(origin), "{copy}\n{func}");
            assert_eq!(func.dfg.value_type(copy), input.dfg.value_type(origin));
        }
    }
}

#[test]
fn explaining_changes_no_decision() {
    let explaining = options(|it| it.explain = true);
    let mut says_more = false;
    for input in corpus() {
        let (quiet, quiet_report) = optimized(&input, &Options::default());
        let (func, report) = optimized(&input, &explaining);
        assert_eq!(func, quiet);
        assert_eq!(applied(&report), applied(&quiet_report));
        says_more |= report.remarks().len() > quiet_report.remarks().len();
    }
    assert!(says_more);
}

#[test]
fn a_function_changes_exactly_when_the_report_says_so() {
    for input in corpus() {
        let (func, report) = optimized(&input, &Options::default());
        assert_eq!(report.changed(), func != input, "{input}{report}");
    }
}

#[test]
fn growth_stays_within_the_budget() {
    let corpus = corpus();
    for growth_insts in [0, 20, 60] {
        let options = options(|it| (it.force, it.growth_insts) = (true, growth_insts));
        for input in &corpus {
            let size = insts(input).count();
            let (func, report) = optimized(input, &options);
            let limit = size + options.growth_budget(size);
            assert!(insts(&func).count() <= limit, "{input}{report}");
        }
    }
}

/// A small loop tested at the top, behind `padding` instructions.
fn padded_loop(padding: usize) -> Function {
    let padding = "store v0, v0\n".repeat(padding);
    parse(&format!(
        "function %padded(i64) -> i64 {{
        block0(v0: i64):
            {padding}
            v1 = iconst.i64 1
            jump block1(v1)
        block1(v2: i64):
            v3 = icmp slt v2, v0
            brif v3, block2, block3
        block2:
            v4 = iadd v2, v1
            jump block1(v4)
        block3:
            return v2
        }}"
    ))
}

#[test]
fn a_loop_is_not_refused_for_what_surrounds_it() {
    let [small, large] =
        [0, 5000].map(|padding| optimized(&padded_loop(padding), &Options::default()).1);
    assert!(small.changed());
    for &transform in Transform::ALL {
        assert_eq!(
            small.applied(transform),
            large.applied(transform),
            "{transform}"
        );
    }
}

/// Loops inside each other, round an invariant division and a long run of stores.
fn deep_nest(depth: usize) -> Function {
    let mut text = "function %deep(i64) {\nblock0(v0: i64):\n".to_string();
    for header in 1..=depth {
        text += &format!("jump block{header}\nblock{header}:\n");
    }
    text += "v1 = udiv v0, v0\n";
    text += &"store v1, v0\n".repeat(4000);
    for header in (1..=depth).rev() {
        let exit = depth + header;
        text += &format!("brif v0, block{header}, block{exit}\nblock{exit}:\n");
    }
    parse(&(text + "return\n}"))
}

#[test]
fn a_very_deep_nest_stops_at_the_work_limit() {
    let [shallow, deep] = [3, 400]
        .map(|depth| optimized(&deep_nest(depth), &options(|options| options.force = true)).1);
    assert!(!refuses(&shallow, Reason::WorkLimit));
    assert!(refuses(&deep, Reason::WorkLimit));
    assert!(deep.changed());
}

#[test]
fn a_vector_comparison_without_avx_is_left_as_it_is() {
    // An edit could bring the load next to it, and Cranelift's fusion of the two needs alignment.
    let func = parse(
        "function %own_vectors(i64, f32x4, i64) -> i32x4 {
        block0(v0: i64, v1: f32x4, v2: i64):
            jump block1(v2)
        block1(v3: i64):
            v4 = load.f32x4 notrap v0
            v5 = fcmp eq v1, v4
            v6 = iconst.i64 1
            v7 = isub v3, v6
            brif v7, block1(v7), block2
        block2:
            return v5
        }",
    );
    let (_, report) = optimized(&func, &Options::default());
    assert!(!report.changed() && refuses(&report, Reason::Unsupported));
}

#[test]
fn a_refusal_that_only_an_edit_makes_true_says_so() {
    let func = parse(include_str!(
        "../../fuzz/tests/pass/cases/peeled_address_is_carried.clif"
    ));
    let only_peel = options(|options| {
        (options.force, options.explain) = (true, true);
        for &transform in Transform::ALL {
            options.set_enabled(transform, transform == Transform::Peel);
        }
    });
    let (_, report) = optimized(&func, &only_peel);
    assert!(refuses(&report, Reason::Obscured), "{report}");
    assert!(!report.to_string().contains("may write"), "{report}");
}
