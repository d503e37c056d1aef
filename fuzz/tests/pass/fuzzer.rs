//! A short campaign, and proof that the fuzzer's parts can tell right from wrong.

use cranelift_codegen::ir::{Function, Opcode};
use cranelift_codegen::verify_function;
use lqicm_clif::harness::files;
use lqicm_clif::{Transform, UnknownCallees};
use lqicm_fuzz::{
    Buffer, Campaign, Case, Check, Checker, Depth, Dice, End, Limits, Pair, Trace, generate,
    instructions, interpret, shrink, targets,
};

#[test]
fn a_short_campaign_is_clean_and_fires_every_transform() {
    let campaign = Campaign {
        seeds: 0..1_000,
        jobs: 2,
        native_every: 16,
        emulated: false,
        max_findings: 1,
        keep_going: false,
    };
    let (tally, findings) = campaign.run(|_| {});
    if let Some((seed, finding)) = findings.first_key_value() {
        panic!("seed {seed}:\n{finding}");
    }
    assert_eq!(tally.programs, 1_000);
    assert!(tally.native > 30, "{tally}");
    assert!(tally.guarded > 30 && tally.confined > 30, "{tally}");
    assert_eq!(tally.compiled.len(), 6, "{tally}");
    assert!(tally.compiled.values().all(|&count| count > 30), "{tally}");
    for transform in Transform::ALL {
        assert!(tally.fired[transform] > 5, "{tally}");
    }
    assert!(
        tally.runs["undefined"] * 8 < tally.runs["returned"],
        "{tally}"
    );
}

#[test]
#[ignore = "needs qemu-user"]
fn a_short_emulated_campaign_is_clean() {
    let campaign = Campaign {
        seeds: 1_000..1_600,
        jobs: 2,
        native_every: 32,
        emulated: true,
        max_findings: 1,
        keep_going: false,
    };
    let (tally, findings) = campaign.run(|_| {});
    if let Some((seed, finding)) = findings.first_key_value() {
        panic!("seed {seed}:\n{finding}");
    }
    assert!(
        tally.native > tally.fired[&Transform::Vectorize] / 2,
        "{tally}"
    );
}

#[test]
fn generated_cases_verify_and_survive_being_saved() {
    let checker = Checker::default();
    let from_bytes =
        [&[][..], &[0; 4096], &[255; 4096], b"any bytes will do"].map(Dice::from_bytes);
    for mut dice in (0..200).map(Dice::from_seed).chain(from_bytes) {
        let case = generate(&mut dice, checker.isa());
        verify_function(&case.func, checker.isa()).unwrap();
        let read: Case = case.to_string().parse().unwrap();
        assert_eq!(read.to_string(), case.to_string());
        assert_eq!((read.settings, read.inputs), (case.settings, case.inputs));
    }
}

#[test]
fn saved_cases_pass_every_check() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/pass/cases");
    let paths = files::expand(&[folder.into()]).unwrap();
    assert!(!paths.is_empty());
    for path in paths {
        let case: Case = std::fs::read_to_string(&path).unwrap().parse().unwrap();
        if let Err(failure) = Checker::default().check(&case, Depth::FULL) {
            panic!("{}: {failure}", path.display());
        }
    }
}

#[test]
fn a_malformed_case_is_an_error() {
    let func = "function %f(i64) {\nblock0(v0: i64):\nreturn\n}";
    let error = |text: String| text.parse::<Case>().unwrap_err().to_string();
    assert_eq!(
        error(format!("; settings: fast\n{func}")),
        "unknown setting `fast`"
    );
    assert_eq!(
        error(format!("; input: 1 2\n{func}")),
        "`; input: 1 2` needs 1 numbers"
    );
    assert_eq!(
        error(func.replace("i64", "i8")),
        "every parameter must be an i64"
    );
    assert_eq!(error(String::new()), "no function");
}

/// A function of a pointer `v0`, a zero `v1` and a one `v2`.
fn function(body: &str) -> Function {
    let text = format!(
        "function %f(i64, i64, i64) -> i64 {{
            ss0 = explicit_slot 8
            fn0 = %mix(i64, i64) -> i64 system_v
        block0(v0: i64, v1: i64, v2: i64):
            {body}
        }}"
    );
    text.parse::<Case>().unwrap().func
}

fn compare(before: &str, after: &str) -> Option<Check> {
    compare_by(Trace::Contents, before, after)
}

fn compare_by(trace: Trace, before: &str, after: &str) -> Option<Check> {
    const FUEL: u64 = 100;
    let pair = Pair {
        before: &function(before),
        after: &function(after),
        callees: &UnknownCallees,
        patience: 10_000,
    };
    let args = [Buffer::Shared.address(), 0, 1];
    let run = interpret(
        pair.before,
        &args,
        pair.callees,
        Limits {
            trace,
            ..Limits::steps(FUEL)
        },
        &mut (),
    );
    assert!(!matches!(run.end, End::Undefined(_)));
    let outcome = pair.compare(&args, &run, FUEL);
    outcome.err().map(|failure| failure.check)
}

#[test]
fn every_kind_of_difference_is_noticed() {
    let spin = "jump block1\n block1:\n jump block1";
    let store_and_spin = &format!("store v1, v0\n {spin}");
    let store_and_trap = "store v1, v0\n trap user1";
    let least_by_minus_one =
        "v3 = iconst.i64 0x8000000000000000\n v4 = iconst.i64 -1\n v5 = srem v3, v4\n return v5";
    for (before, after, check) in [
        ("return v1", "return v2", Check::Result),
        (least_by_minus_one, "return v2", Check::Result),
        ("trap user1", "trap user2", Check::Trap),
        ("return v1", "v3 = udiv v2, v1\n return v1", Check::Trap),
        ("return v1", "v3 = load.i64 v1\n return v1", Check::Trap),
        (
            "return v1",
            "v3 = load.i64 notrap v1\n return v1",
            Check::Undefined,
        ),
        (
            "return v1",
            "v3 = load.i64 v0-8\n return v1",
            Check::Undefined,
        ),
        (
            "v3 = call fn0(v1, v2)\n return v1",
            "return v1",
            Check::Effects,
        ),
        (store_and_trap, "trap user1", Check::Effects),
        (store_and_trap, "store v2, v0\n trap user1", Check::Effects),
        (store_and_spin, spin, Check::Effects),
        (spin, store_and_spin, Check::Effects),
        (spin, "return v1", Check::Termination),
        ("return v1", spin, Check::Termination),
    ] {
        assert_eq!(compare(before, before), None, "{before}");
        assert_eq!(
            compare(before, after),
            Some(check),
            "{before}\nand\n{after}"
        );
    }
}

#[test]
fn only_a_strict_trace_sees_accesses_that_leave_no_mark() {
    let private = "v3 = stack_addr.i64 ss0\n store v2, v3\n v4 = call fn0(v1, v1)\n trap user1";
    for (before, after) in [
        (
            "store v2, v0\n store v2, v0\n return v1",
            "store v2, v0\n return v1",
        ),
        (
            "store v1, v0\n store v2, v0\n return v1",
            "store v2, v0\n return v1",
        ),
        ("v3 = load.i64 v0\n return v1", "return v1"),
        (private, "v4 = call fn0(v1, v1)\n trap user1"),
    ] {
        assert_eq!(compare(before, after), None, "{before}");
        assert_eq!(
            compare_by(Trace::Accesses, before, after),
            Some(Check::Effects),
            "{before}"
        );
    }
}

#[test]
fn a_call_sees_the_memory_that_it_can_reach() {
    let slot = "v3 = stack_addr.i64 ss0\n";
    for (setup, call, target) in [
        ("", "v4 = call fn0(v1, v1)", "v0"),
        (slot, "v4 = call fn0(v3, v1)", "v3"),
        (slot, "v4 = call fn0(v1, v1), stack_map=[i64 @ ss0+0]", "v3"),
    ] {
        let early = format!("{setup} store v2, {target}\n {call}\n return v1");
        let late = format!("{setup} {call}\n store v2, {target}\n return v1");
        assert_eq!(compare(&early, &late), Some(Check::Effects), "{early}");
    }
}

#[test]
fn the_generator_uses_every_opcode_that_it_can() {
    let checker = Checker::default();
    let mut missing = Opcode::all().to_vec();
    let left_out = [
        // The pass leaves a function with this alone.
        Opcode::GetExceptionHandlerAddress,
        // These need dynamic vectors.
        Opcode::DynamicStackAddr,
        Opcode::ExtractVector,
        // No back end lowers these.
        Opcode::SaddOverflowCin,
        Opcode::UaddOverflowCin,
        Opcode::SsubOverflowBin,
        Opcode::UsubOverflowBin,
    ];
    missing.retain(|opcode| !left_out.contains(opcode));
    for seed in 0..100_000 {
        let func = generate(&mut Dice::from_seed(seed), checker.isa()).func;
        for inst in instructions(&func) {
            missing.retain(|&opcode| opcode != func.dfg.insts[inst].opcode());
        }
        if missing.is_empty() {
            break;
        }
    }
    assert_eq!(missing, []);
}

#[test]
fn a_difference_in_speed_is_no_failure() {
    let slow = "v3 = iconst.i64 500
        jump block1(v3)
    block1(v4: i64):
        v5 = isub v4, v2
        brif v5, block1(v5), block2
    block2:
        return v5";
    assert_eq!(compare(slow, "return v1"), None);
    assert_eq!(compare("return v1", slow), None);
}

#[test]
fn a_large_case_shrinks_to_what_matters() {
    let checker = Checker::default();
    let divides = |case: &Case| {
        let opcode = |inst| case.func.dfg.insts[inst].opcode();
        instructions(&case.func).any(|inst| opcode(inst) == Opcode::Udiv)
    };
    let size = |case: &Case| instructions(&case.func).count();
    let mut cases = (0..).map(|seed| generate(&mut Dice::from_seed(seed), checker.isa()));
    let large = cases
        .find(|case| divides(case) && size(case) > 100)
        .unwrap();
    let small = shrink(large, divides);
    assert!(divides(&small) && size(&small) <= 8, "{small}");
}

#[test]
fn a_damaged_file_is_refused_or_optimised() {
    let file = include_bytes!("../../../filetests/kernels/degree_three.clif");
    targets::input(file).unwrap();
    let mut rng = fastrand::Rng::with_seed(0);
    let damaged = (0..300).map(|_| {
        let mut bytes = file.to_vec();
        bytes[rng.usize(..file.len())] = file[rng.usize(..file.len())];
        targets::input(&bytes).is_ok()
    });
    let accepted = damaged.filter(|&accepted| accepted).count();
    assert!((1..300).contains(&accepted), "{accepted} were accepted");
}
