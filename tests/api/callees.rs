//! Declared and inferred effects of calls.

use crate::support::{isa, optimized_with, parse, parse_all};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{FuncRef, Function, InstructionData};
use lqicm_clif::CallEffect::{self, Pure, ReadOnly, Unknown};
use lqicm_clif::{Callees, InferredEffects, LoopOptimizer, Options, UnknownCallees, analysis};

/// A loop that calls `%first` and `%second` on an invariant, and then runs `rest`.
fn caller(rest: &str) -> Function {
    parse(&format!(
        "function %caller(i64) -> i64 {{
            fn0 = %first(i64) -> i64
            fn1 = %second(i64) -> i64
        block0(v0: i64):
            jump block1(v0)
        block1(v1: i64):
            v2 = call fn0(v0)
            v3 = call fn1(v0)
            v4 = isub v1, v2
            v5 = bxor v4, v3
            {rest}
            brif v5, block1(v5), block2
        block2:
            return v1
        }}"
    ))
}

/// The callees that are still called in a loop, by number.
fn called_in_loops(func: &Function) -> Vec<u32> {
    let loops = analysis::analyze(func, &Options::default(), &UnknownCallees);
    let blocks = loops.iter().flat_map(|summary| &summary.blocks);
    blocks
        .flat_map(|&block| func.layout.block_insts(block))
        .filter_map(|inst| match func.dfg.insts[inst] {
            InstructionData::Call { func_ref, .. } => Some(func_ref.as_u32()),
            _ => None,
        })
        .collect()
}

#[test]
fn a_closure_declares_the_effect_of_each_callee() {
    const STORE: &str = "store v5, v0";
    for (effects, rest, staying) in [
        ([Pure, Pure], STORE, &[][..]),
        ([Pure, ReadOnly], "", &[]),
        ([Pure, ReadOnly], STORE, &[1]),
        ([Pure, Unknown], "", &[1]),
        ([Unknown, Pure], "", &[0]),
        ([ReadOnly, Unknown], "", &[0, 1]),
    ] {
        let callees = |_: &Function, callee: FuncRef| effects[callee.as_u32() as usize];
        let mut ctx = Context::for_function(caller(rest));
        let mut optimizer = LoopOptimizer::default();
        let report = optimizer.run_with_callees(&mut ctx, &*isa(), &callees);
        let report = report.unwrap();
        assert_eq!(called_in_loops(&ctx.func), staying, "{effects:?}\n{report}");
    }
}

#[test]
fn inferred_effects_serve_as_callees() {
    let first = parse("function %first(i64) -> i64 {\nblock0(v0: i64):\n return v0\n}");
    let staying = |callees: &dyn Callees| {
        called_in_loops(&optimized_with(&caller(""), &Options::default(), callees).0)
    };
    assert_eq!(staying(&UnknownCallees), [0, 1]);
    assert_eq!(staying(&InferredEffects::infer([&first])), [1]);
}

/// A function with a slot, that may call `%first` as `fn0` and `%second` as `fn1`.
fn function(name: &str, body: &str) -> String {
    format!(
        "function %{name}(i64) -> i64 {{
            ss0 = explicit_slot 8
            fn0 = %first(i64) -> i64
            fn1 = %second(i64) -> i64
        block0(v0: i64):
            v1 = stack_addr.i64 ss0
            {body}
            return v0
        }}\n"
    )
}

fn effect_of_first(functions: &str) -> CallEffect {
    InferredEffects::infer(&parse_all(functions)).effect(&caller(""), FuncRef::from_u32(0))
}

#[test]
fn a_body_has_the_worst_effect_of_its_instructions() {
    for (body, effect) in [
        ("v2 = udiv v0, v0", Pure),
        ("trapz v0, user1", Pure),
        ("store v0, v1\n v2 = load.i64 v1", Pure),
        ("v2 = load.i64 v0", ReadOnly),
        ("v2 = load.i64 notrap readonly can_move v0", ReadOnly),
        ("v2 = load.i64 v1+8", ReadOnly),
        ("store v0, v1+1", Unknown),
        ("v2 = load.i64 v0\n store v2, v0", Unknown),
        ("v2 = atomic_load.i64 v0", Unknown),
        ("fence", Unknown),
        ("v2 = get_stack_pointer.i64", Unknown),
    ] {
        assert_eq!(effect_of_first(&function("first", body)), effect, "{body}");
    }
}

#[test]
fn effects_go_round_a_cycle_of_calls_in_either_order() {
    let first = function("first", "v2 = call fn1(v0)");
    for (body, effect) in [
        ("", Pure),
        ("v3 = load.i64 v0", ReadOnly),
        ("store v0, v0", Unknown),
    ] {
        // Recursion that reads memory and passes nothing new would count as waiting.
        let call = "v4 = ineg v0\n v2 = call fn0(v4)";
        let second = function("second", &format!("{call}\n{body}"));
        assert_eq!(effect_of_first(&format!("{first}{second}")), effect);
        assert_eq!(effect_of_first(&format!("{second}{first}")), effect);
    }
}

#[test]
fn a_callee_that_cannot_be_identified_is_unknown() {
    let pure = function("first", "");
    assert_eq!(effect_of_first(&pure), Pure);
    for (case, functions) in [
        ("missing", function("second", "")),
        ("defined twice", pure.repeat(2)),
        (
            "calls a missing one",
            function("first", "v2 = call fn1(v0)"),
        ),
        (
            "another signature",
            "function %first() {\nblock0:\n return\n}".into(),
        ),
    ] {
        assert_eq!(effect_of_first(&functions), Unknown, "{case}");
    }
}

#[test]
fn numbered_names_are_matched_by_namespace_and_index() {
    let functions = parse_all(
        "function u0:1() {
        block0:
            return
        }
        function u0:2() {
            fn0 = u0:1()
            fn1 = u1:1()
        block0:
            return
        }",
    );
    let inferred = InferredEffects::infer(&functions);
    let effects = [0, 1].map(|callee| inferred.effect(&functions[1], FuncRef::from_u32(callee)));
    assert_eq!(effects, [Pure, Unknown]);
}

/// A loop like that of [`caller`], whose one callee has this name and takes and returns `ty`.
fn rounding(name: &str, ty: &str) -> Function {
    parse(&format!(
        "function %rounding({ty}, i64) -> {ty} {{
            fn0 = %{name}({ty}) -> {ty}
        block0(v0: {ty}, v1: i64):
            jump block1(v0, v1)
        block1(v2: {ty}, v3: i64):
            v4 = call fn0(v0)
            v5 = fadd v2, v4
            v6 = iconst.i64 1
            v7 = ushr v3, v6
            brif v7, block1(v5, v7), block2
        block2:
            return v5
        }}"
    ))
}

#[test]
fn arithmetic_libcalls_are_pure_without_being_told() {
    for (name, ty, staying) in [
        ("CeilF32", "f32", &[][..]),
        ("FloorF64", "f64", &[]),
        ("TruncF32", "f32", &[]),
        ("NearestF64", "f64", &[]),
        ("CeilF32", "f64", &[0]),
        ("FmaF64", "f64", &[0]),
        ("Memset", "f64", &[0]),
        ("ceil", "f64", &[0]),
    ] {
        let func = rounding(name, ty);
        let (optimized, _) = optimized_with(&func, &Options::default(), &UnknownCallees);
        assert_eq!(
            called_in_loops(&optimized).first(),
            staying.first(),
            "{name} {ty}"
        );
    }
}

#[test]
fn inference_builds_on_declared_effects() {
    let first = parse(&function("first", "v2 = call fn1(v0)"));
    for effect in [Pure, ReadOnly, Unknown] {
        let declared = |_: &Function, callee: FuncRef| [Unknown, effect][callee.as_u32() as usize];
        let inferred = InferredEffects::infer_with([&first], &declared);
        let effects = [0, 1].map(|callee| inferred.effect(&caller(""), FuncRef::from_u32(callee)));
        assert_eq!(effects, [effect; 2]);
    }
}

#[test]
fn a_function_that_polls_through_a_read_only_import_is_unknown() {
    let waits = parse(
        "function %first(i64) -> i64 {
            fn0 = %second(i64) -> i64
        block0(v0: i64):
            jump block1
        block1:
            v1 = call fn0(v0)
            brif v1, block2, block1
        block2:
            return v1
        }",
    );
    let inferred = InferredEffects::infer_with([&waits], &|_: &Function, _| ReadOnly);
    assert_eq!(inferred.effect(&caller(""), FuncRef::from_u32(0)), Unknown);
}
