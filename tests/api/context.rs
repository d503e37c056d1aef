//! Running the pass on a `Context`, once and many times.

use crate::support::{NEST, corpus, isa, optimized, options, parse};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::{CodegenError, Context};
use lqicm_clif::{LoopOptimizer, Options, Transform, optimize};

/// `NEST` with a use that its definition does not dominate.
fn invalid() -> Context {
    Context::for_function(parse(&NEST.replace("return v5", "return v9")))
}

fn machine_code(ctx: &mut Context) -> Vec<u8> {
    let code = ctx.compile(&*isa(), &mut ControlPlane::default());
    code.unwrap().code_buffer().to_vec()
}

#[test]
fn analyses_computed_before_the_pass_do_not_go_stale() {
    let mut fresh = Context::for_function(parse(NEST));
    let mut analysed = Context::for_function(parse(NEST));
    analysed.flowgraph();
    analysed.compute_loop_analysis();
    for ctx in [&mut fresh, &mut analysed] {
        assert!(optimize(ctx, &*isa()).unwrap().changed());
        ctx.verify(&*isa()).unwrap();
    }
    assert_eq!(machine_code(&mut analysed), machine_code(&mut fresh));
}

#[test]
fn a_function_without_loops_keeps_its_analyses() {
    let func = parse("function %f(i64) -> i64 {\nblock0(v0: i64):\n return v0\n}");
    let mut ctx = Context::for_function(func.clone());
    ctx.flowgraph();
    let report = optimize(&mut ctx, &*isa()).unwrap();
    assert_eq!((report.loops(), report.remarks()), (0, &[][..]));
    assert_eq!(ctx.func, func);
    assert!(ctx.cfg.is_valid() && ctx.domtree.is_valid());
}

#[test]
fn an_invalid_function_is_an_error_and_stays_as_it_was() {
    let mut ctx = invalid();
    let result = optimize(&mut ctx, &*isa());
    assert!(matches!(result, Err(CodegenError::Verifier(_))));
    assert_eq!(ctx.func, invalid().func);
}

#[test]
fn an_optimiser_is_usable_after_an_error() {
    let mut optimizer = LoopOptimizer::default();
    optimizer.run(&mut invalid(), &*isa()).unwrap_err();
    let mut ctx = Context::for_function(parse(NEST));
    optimizer.run(&mut ctx, &*isa()).unwrap();
    assert_eq!(ctx.func, optimized(&parse(NEST), &Options::default()).0);
}

#[test]
fn a_reused_optimiser_does_what_a_new_one_does() {
    let (corpus, isa) = (corpus(), isa());
    for options in [Options::default(), options(|it| it.force = true)] {
        let mut optimizer = LoopOptimizer::new(options.clone());
        for func in &corpus {
            let mut ctx = Context::for_function(func.clone());
            let report = optimizer.run(&mut ctx, &*isa).unwrap();
            let (expected, expected_report) = optimized(func, &options);
            assert_eq!(ctx.func, expected);
            assert_eq!(report.remarks(), expected_report.remarks());
        }
    }
}

#[test]
fn a_transform_that_is_off_is_never_applied() {
    let corpus = corpus();
    let forced = options(|it| it.force = true);
    for &transform in Transform::ALL {
        let applies = |func, options| optimized(func, options).1.applied(transform) > 0;
        let func = corpus.iter().find(|func| applies(func, &forced));
        let func = func.unwrap_or_else(|| panic!("no filetest has {transform} applied"));
        let mut without = forced.clone();
        without.set_enabled(transform, false);
        assert!(!applies(func, &without), "{transform} in {func}");
    }
}
