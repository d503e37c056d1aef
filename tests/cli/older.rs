//! Files in the syntax of older Cranelifts.

use crate::{DIVIDE, Folder, on_file};

const SUM: &str = include_str!("older_files/sum.clif");
const IMMEDIATES: &str = include_str!("older_files/immediates.clif");
const MEMORY: &str = include_str!("older_files/memory.clif");

/// What `opt` writes, once stock Cranelift has read that.
fn upgraded(file: &str) -> String {
    let output = on_file("opt", file).exits(0).out;
    cranelift_reader::parse_test(&output, Default::default()).unwrap();
    output
}

/// A function whose body starts on line 3, if there are no declarations.
fn function(declarations: &str, body: &str) -> String {
    format!("function %f(i64) {{{declarations}\nblock0(v0: i64):\n{body}\nreturn\n}}\n")
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

#[test]
fn older_files_keep_their_meaning() {
    for file in [SUM, IMMEDIATES, MEMORY] {
        let calls = file.matches("; run:").count();
        let run = on_file("run", file).exits(0).prints("0 failed, 0 skipped");
        assert!(
            run.out.contains(&format!("1 file: {calls} call")),
            "{run:?}"
        );
        let again = on_file("run", upgraded(file)).exits(0);
        assert_eq!(again.out.lines().last(), run.out.lines().last());
        assert_eq!(again.errors, "");
    }
}

#[test]
fn every_command_says_once_that_it_upgraded() {
    let folder = Folder::new();
    folder.write("a.clif", SUM).write("b.clif", SUM);
    for command in ["run", "opt", "explain", "stats", "test"] {
        let ended = folder.run(&format!("{command} a.clif b.clif")).exits(0);
        let ended = ended.complains("note: a.clif and 1 other file: upgraded from an older");
        assert_eq!(ended.errors.lines().count(), 1, "{ended:?}");
    }
}

#[test]
fn messages_quote_the_users_own_lines() {
    let line = 1 + SUM.lines().position(|it| it.contains("band_imm")).unwrap();
    for wrong in ["band_imm v99, -2", "band_imm v11, -2", "band_imm v7, two"] {
        on_file("opt", SUM.replace("band_imm v7, -2", wrong))
            .exits(1)
            .complains(&format!("f.clif:{line}: "))
            .complains(&format!("| v11 = {wrong}"));
    }
    on_file("explain", SUM)
        .exits(0)
        .prints("v6 = imul_imm v3, 3");
}

#[test]
fn wide_divisors_are_extended_by_the_sign_of_the_division() {
    for (opcode, extend) in [("sdiv", "s"), ("srem", "s"), ("udiv", "u"), ("urem", "u")] {
        let body = format!("v1 = iconcat v0, v0\nv2 = {opcode}_imm v1, -2");
        let parts = [
            "v3 = iconst.i64 -2",
            &format!("v4 = {extend}extend.i128 v3"),
            &format!("v2 = {opcode} v1, v4"),
        ];
        assert_has(&upgraded(&function("", &body)), &parts);
    }
}

#[test]
fn accesses_keep_their_flags_and_locations() {
    let parts = [
        "set opt_level=speed\n",
        "region0 = 0 \"vmctx\"\n    region1 = 1 \"table\"\n",
        "@0010   v6 = load.i64 notrap aligned readonly region0 v1+8\n",
        "@0010   v2 = load.i32 notrap aligned v8+20\n",
        "v3 -> v1\n",
        "v4 = load.i32 region1 v3\n",
        "store.i64 notrap v1, v8\n",
        "; base\n",
    ];
    assert_has(&upgraded(MEMORY), &parts);
}

#[test]
fn old_regions_stay_apart_from_declared_ones() {
    let file = function(
        "\nregion0 = 1 \"own\"",
        "store heap v0, v0\nstore table v0, v0",
    );
    let parts = ["region1 = 0 \"heap\"", "region2 = 2 \"table\""];
    assert_has(&upgraded(&file), &parts);
}

#[test]
fn dynamic_slots_are_aligned() {
    let declarations = "
        gv0 = dyn_scale_target_const.i32x4
        dt0 = i32x4*gv0
        dss0 = explicit_dynamic_slot dt0";
    let body = "v1 = dynamic_stack_load.dt0 dss0\ndynamic_stack_store v1, dss0";
    let parts = ["load.dt0 notrap aligned v2", "store notrap aligned v1, v3"];
    assert_has(&upgraded(&function(declarations, body)), &parts);
}

#[test]
fn addresses_are_narrow_if_every_target_is() {
    let file = function("\nss0 = explicit_slot 8", "stack_store v0, ss0");
    for (targets, address) in [("i686", "i32"), ("i686\ntarget x86_64", "i64")] {
        let source = format!("target {targets}\n{file}");
        let source = lqicm_clif::harness::source::Source::parse("f", source).unwrap();
        let printed = source.functions()[0].to_string();
        assert_has(&printed, &[&format!("stack_addr.{address} ss0")]);
    }
}

#[test]
fn a_dump_of_rust_is_read() {
    let declarations = "
        gv0 = symbol colocated userextname3 ; alloc1
        gv1 = symbol colocated tls userextname4
        sig0 = (i64) cold";
    let header = "set enable_atomics=1 libcall_call_conv=cold\ntarget x86_64 x84_64_v3\n";
    let file = function(declarations, "v1 = global_value.i64 gv0\nstore v0, v1");
    let tls = file.replace("i64 gv0", "i64 gv1");
    let parts = [
        "set libcall_call_conv=fast\ntarget x86_64 x86-64-v3\n",
        "sig0 = (i64) fast",
        "v1 = symbol_value.i64 gv0",
        "v1 = tls_value.i64 gv1",
    ];
    assert_has(&upgraded(&format!("{header}{file}{tls}")), &parts);
    on_file("run --call %f(1)", file)
        .exits(1)
        .complains("%f refers to userextname3, which is not defined");
}

#[test]
fn a_dump_may_read_its_frame_pointer_and_blend() {
    let body = "v1 = get_frame_pointer.i64\nv2 = splat.i64x2 v1\nv3 = x86_blendv v2, v2, v2";
    assert_has(&upgraded(&function("", body)), &["v3 = blendv v2, v2, v2"]);
}

#[test]
fn traps_that_differed_still_differ() {
    let codes = ["user11", "unreachable", "user0", "user65535", "table_oob"];
    let (mut body, mut lines) = (String::new(), String::new());
    for (n, code) in (1..).zip(codes) {
        body += &format!("v{n} = icmp_imm eq v0, {n}\ntrapnz v{n}, {code}\n");
        lines += &format!("; trap: %f({n}) == {code}\n");
    }
    let file = function("", &body) + &lines;
    on_file("run", &file)
        .exits(0)
        .prints("5 calls passed")
        .complains("trap unreachable as user250");
    let parts = [
        "v1, user11",
        "v2, user250",
        "v3, user249",
        "v4, user248",
        "v5, user5",
    ];
    assert_has(&upgraded(&file), &parts);

    let all: String = (1..=250).map(|n| format!("trapz v0, user{n}\n")).collect();
    on_file("opt", function("", &(all + "trapz v0, bad_sig")))
        .exits(1)
        .complains("every user code is taken");
}

#[test]
fn every_obstacle_is_reported_at_once() {
    let file = [
        "set probestack_func_adjusts_sp\n".into(),
        function(
            "",
            "resumable_trap user1\nresumable_trap user1\nv1 = null.r64",
        ),
        function(" gv0 = vmctx", "v1 = global_value.i64 gv0"),
        function(" gv0 = iadd_imm.i64 gv0, 1", "v1 = global_value.i64 gv0"),
        function("", "stack_store v0\nv1 = iadd_imm v0"),
    ];
    let ended = on_file("opt", file.concat()).exits(1);
    let parts = [
        "f.clif:1: probestack_func_adjusts_sp cannot be upgraded",
        "f.clif:4: resumable_trap cannot be upgraded: no trap resumes now",
        "= also on line 5",
        "f.clif:6: r64 cannot be upgraded: reference types are gone",
        "f.clif:11: global_value cannot be upgraded: there is no vmctx parameter",
        "f.clif:16: global_value cannot be upgraded: its chain is circular",
        "f.clif:21: stack_store cannot be upgraded: expected `vX, ssN`",
        "f.clif:22: iadd_imm cannot be upgraded: expected `vX, IMM`",
    ];
    assert_has(&ended.errors, &parts);
    assert_eq!(ended.out, "");
}

#[test]
fn an_upgrade_cannot_blow_a_file_up() {
    let link = |n| format!("\ngv{n} = iadd_imm.i64 gv{}, 1", n - 1);
    let chain = " gv0 = symbol %data".to_string() + &String::from_iter((1..30).map(link));
    let uses = (1..2000).map(|n| format!("v{n} = global_value.i64 gv29\n"));
    on_file("opt", function(&chain, &String::from_iter(uses)))
        .exits(1)
        .complains("over 10 times as large");
}

#[test]
fn a_file_cut_short_anywhere_is_an_error() {
    let first_function = &MEMORY[..MEMORY.find("\n}").unwrap()];
    for end in 0..first_function.len() {
        let source = lqicm_clif::harness::source::Source::parse("f", &first_function[..end]);
        assert!(source.is_err(), "{}", &first_function[..end]);
    }
}

#[test]
fn old_words_in_names_and_comments_are_left_alone() {
    let file = DIVIDE.replace("%divide", "%iadd_imm") + "; trap unreachable ! heap brz\n";
    let ended = on_file("opt", &file).exits(0);
    assert_eq!((ended.out, ended.errors), (file, String::new()));
}

#[test]
fn blessing_leaves_older_syntax_as_it_was() {
    let file = function("", "v1 = iadd_imm v0, 1") + "; output:\n";
    let folder = Folder::new();
    folder
        .write("f.clif", &file)
        .run("test --bless f.clif")
        .exits(0);
    assert!(folder.read("f.clif").starts_with(&file));
    folder.run("test f.clif").exits(0);
}
