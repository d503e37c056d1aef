use super::{Unit, translate};
use cranelift_codegen::data_value::DataValue;
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::harness::source::Source;
use lqicm_clif::harness::target::Settings;
use std::time::Duration;

fn unit(module: &str) -> Unit {
    translate(module, 0, &*Settings::default().default_isa().unwrap()).unwrap()
}

fn clif(unit: &Unit) -> String {
    unit.functions.iter().map(ToString::to_string).collect()
}

/// A module with `prelude`, and a last function from `i64 %x` to `i64`. Lines end at `|`.
fn module(prelude: &str, body: &str) -> String {
    let body = body.replace('|', "\n");
    format!("{prelude}\ndefine dso_local i64 @f(i64 noundef %x) #0 {{\nentry:\n {body}\n}}\n")
}

/// Runs the function after a trip through CLIF's text format, which `--keep` relies on.
#[track_caller]
fn assert_results(prelude: &str, body: &str, expected: &[(i64, i64)]) {
    let unit = unit(&module(prelude, body));
    assert_eq!(unit.untranslated.first().map(|it| &it.obstacle), None);
    let source = Source::parse("kept", clif(&unit)).unwrap();
    let call = |&(x, _): &(i64, i64)| Call {
        function: unit.functions.len() - 1,
        args: vec![DataValue::I64(x)],
    };
    let calls = Vec::from_iter(expected.iter().map(call));
    let isa = Settings::default().default_isa().unwrap();
    let outcomes = Engine::Native.run(source.functions(), &*isa, &calls, Duration::from_secs(60));
    for (outcome, &(x, result)) in outcomes.unwrap().iter().zip(expected) {
        let wanted = Outcome::Returned(vec![DataValue::I64(result)]);
        assert!(
            outcome.agrees_with(&wanted),
            "f({x}) {outcome}, not {result}"
        );
    }
}

#[test]
fn phis_take_their_values_at_once_and_blocks_come_in_any_order() {
    let fibonacci = "br label %head
        done: | ret i64 %a
        body: | %sum = add nsw i64 %a, %b | %next = add i64 %i, 1 | br label %head, !llvm.loop !6
        dead: | br label %head
        head: ; preds = %entry, %body, %dead
          %a = phi i64 [ 0, %entry ], [ %b, %body ], [ poison, %dead ]
          %b = phi i64 [ 1, %entry ], [ %sum, %body ], [ poison, %dead ]
          %i = phi i64 [ 0, %entry ], [ %next, %body ], [ poison, %dead ]
          %more = icmp slt i64 %i, %x | br i1 %more, label %body, label %done";
    assert_results("", fibonacci, &[(-1, 0), (1, 1), (10, 55)]);
}

#[test]
fn dense_and_sparse_switches_choose_alike() {
    for (last, has_table) in [(3, true), (i32::MAX, false)] {
        let body = format!(
            "%k = trunc i64 %x to i32
            switch i32 %k, label %out [
              i32 -2, label %a | i32 0, label %b | i32 1, label %out | i32 {last}, label %a
            ]
            a: | br label %out | b: | br label %out
            out: | %r = phi i64 [ 7, %entry ], [ 7, %entry ], [ 8, %a ], [ 9, %b ] | ret i64 %r"
        );
        let results = [
            (-3, 7),
            (-2, 8),
            (-1, 7),
            (0, 9),
            (1, 7),
            (4, 7),
            (last.into(), 8),
        ];
        assert_results("", &body, &results);
        assert_eq!(
            clif(&unit(&module("", &body))).contains("br_table"),
            has_table
        );
    }
}

#[test]
fn fields_are_padded_unless_packed() {
    let types = "%inner = type { i8, double, i16 }
        %plain = type { i8, [3 x %inner] }
        %packed = type <{ i8, [3 x %inner] }>";
    for (ty, size, array) in [("%plain", 80, 8), ("%packed", 73, 1)] {
        let body = format!(
            "%i = trunc i64 %x to i32
            %p = getelementptr inbounds nuw {ty}, ptr null, i32 %i, i32 1, i64 2, i32 2
            %r = ptrtoint ptr %p to i64 | ret i64 %r"
        );
        let field = array + 2 * 24 + 16;
        assert_results(types, &body, &[(0, field), (-1, field - size)]);
    }
}

#[test]
fn a_flag_is_one_bit() {
    let low_bit = |cast| format!("%b = trunc i64 %x to i1 | %r = {cast} i1 %b to i64 | ret i64 %r");
    assert_results("", &low_bit("zext"), &[(2, 0), (3, 1)]);
    assert_results("", &low_bit("sext"), &[(2, 0), (3, -1)]);
    let not = "%b = icmp ugt i64 %x, 5 | %n = xor i1 %b, true
        %r = select i1 %n, i64 10, i64 20 | ret i64 %r";
    assert_results("", not, &[(5, 10), (-1, 20)]);
}

#[test]
fn floats_convert_and_compare() {
    let scale = "%a = sitofp i64 %x to float | %b = fmul float %a, 0x3FF8000000000000
        %c = fpext float %b to double | %d = call double @llvm.fabs.f64(double %c)
        %e = fsub double %d, 1.000000e+01 | %n = fptosi double %e to i8
        %r = sext i8 %n to i64 | ret i64 %r";
    assert_results("", scale, &[(-20, 20), (1, -8)]);
    for (condition, result) in [("olt", 0), ("ult", 1), ("une", 1), ("oeq", 0)] {
        let body = format!(
            "%b = fcmp {condition} float 0x7FF8000000000000, 0.000000e+00
            %r = zext i1 %b to i64 | ret i64 %r"
        );
        assert_results("", &body, &[(0, result)]);
    }
    let nan = "%b = bitcast float 0xFFF4000020000000 to i32 | %r = zext i32 %b to i64 | ret i64 %r";
    assert_results("", nan, &[(0, 0xffa0_0001)]);
}

#[test]
fn overflow_is_reported_beside_the_result() {
    let body = "%pair = call { i64, i1 } @llvm.sadd.with.overflow.i64(i64 %x, i64 1)
        %sum = extractvalue { i64, i1 } %pair, 0 | %over = extractvalue { i64, i1 } %pair, 1
        %r = select i1 %over, i64 -7, i64 %sum | ret i64 %r";
    assert_results("", body, &[(-1, 0), (i64::MAX, -7)]);
}

#[test]
fn calls_reach_a_local_function_by_name_and_by_address() {
    let callee = "define internal void @bump.it(ptr captures(none) %p, i8 signext %by) {\nentry:
        %old = load i64, ptr %p, align 8\n %wide = sext i8 %by to i64
        %new = add i64 %old, %wide\n store i64 %new, ptr %p, align 8\n ret void\n}";
    let body = "%cell = alloca i64, align 8 | store i64 %x, ptr %cell, align 8
        call void @llvm.lifetime.start.p0(ptr %cell)
        call void @bump.it(ptr %cell, i8 signext -3)
        %callee = freeze ptr @bump.it | call void %callee(ptr %cell, i8 signext 1) #2
        %r = load i64, ptr %cell, align 8 | ret i64 %r";
    assert_results(callee, body, &[(10, 8)]);
}

#[test]
fn failures_and_slow_paths_are_cold_and_accesses_do_not_trap() {
    let body = "%b = load i1, ptr @flag | br i1 %b, label %slow, label %fail
        slow: | call void @poll_slow_path() | br label %out
        fail: | call void @llvm.trap() | unreachable
        out: | ret i64 0";
    let text = clif(&unit(&module("@flag = external global i8", body)));
    assert_eq!(text.matches(" cold:").count(), 2, "{text}");
    assert!(text.contains("load.i8 notrap v"), "{text}");
    assert!(text.contains("gv0 = symbol %flag"), "{text}");
}

#[test]
fn the_remainder_shares_local_data_and_makes_variadic_calls() {
    let data = r#"@.str = private constant [16 x i8] c"@.str; internal\00""#;
    let body = "%n = call i32 (ptr, ...) @printf(ptr @.str, i64 %x) | ret i64 0";
    let unit = unit(&module(data, body));
    let expected = [
        r#"@local0_0__str = dso_local constant [16 x i8] c"@.str; internal\00""#,
        "declare dso_local i64 @f(i64 noundef %x)\n",
        "i32 @f_variadic0(",
        "@printf(",
    ];
    for part in expected {
        assert!(unit.remainder.contains(part), "{}", unit.remainder);
    }
    assert!(clif(&unit).contains("colocated %local0_0__str"));
}

#[test]
fn what_has_no_translation_stays_whole_with_llvm() {
    let cases = [
        ("", "%v = load volatile i64, ptr null", "`volatile`"),
        ("", "store atomic i64 0, ptr null seq_cst", "`atomic`"),
        ("", "%v = add <2 x i64> poison, poison", "vectors"),
        ("", "%v = zext i64 %x to i128", "`i128`"),
        ("", "%v = sitofp i64 %x to x86_fp80", "long double"),
        ("", "%v = add i1 true, true", "one bit"),
        ("", "%v = icmp slt i1 true, false", "one bit"),
        ("", "%v = alloca i8, i64 %x, align 16", "at run time"),
        ("", "%v = alloca i8, align 64", "64 bytes"),
        ("", "%v = call i32 @_setjmp(ptr null)", "`setjmp`"),
        ("", "%v = musttail call i64 @f(i64 0)", "`musttail`"),
        ("", "call win64cc void @g()", "`win64cc`"),
        ("", "call void @g(ptr byval(i64) null)", "by value"),
        ("", "call void @g() [ \"bundle\"() ]", "`[`"),
        ("", "call void asm \"nop\", \"\"()", "`asm`"),
        ("", "%v = call i64 @llvm.sadd.sat.i64(i64 1, i64 1)", "sat"),
        ("", "%v = frem double 1.0, 1.0", "`frem`"),
        ("@t = thread_local global i8 0", "store i8 0, ptr @t", "@t"),
        ("declare extern_weak void @g()", "call void @g()", "weak"),
        ("@g = alias i64 (i64), ptr @f", "", "an alias"),
        ("@l = global ptr blockaddress(@f, %a)", "", "computed goto"),
    ];
    for (prelude, statement, obstacle) in cases {
        let module = module(prelude, &format!("{statement} | ret i64 0"));
        let unit = unit(&module);
        assert!(unit.functions.is_empty(), "{module}");
        let found = &unit.untranslated[0].obstacle;
        assert!(found.contains(obstacle), "{found}, in {module}");
        assert_eq!(unit.remainder, module);
    }
}

#[test]
fn a_function_that_does_not_end_is_an_error() {
    let isa = Settings::default().default_isa().unwrap();
    let error = translate("define void @f() {\nentry:\n", 0, &*isa).err();
    assert_eq!(error.unwrap().to_string(), "the body of f does not end");
}
