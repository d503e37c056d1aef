//! Everything that CLIF attaches to an instruction, a block or a value survives being copied.

use crate::subject::{Optimized, Subject, out, trap_code};
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{
    DebugTag, Function, Inst, InstructionData, Opcode, RelSourceLoc, SourceLoc, TrapCode, Value,
    ValueLabel, ValueLabelAssignments, ValueLabelStart,
};
use cranelift_codegen::isa;
use cranelift_codegen::settings::{self, Configurable};
use lqicm_clif::Transform::{self, Guard, Hoist, Peel, Rotate, Unroll, Unswitch};
use lqicm_clif::{LoopOptimizer, Reason, UnknownCallees};
use lqicm_fuzz::{Buffer, Checker, Dice, Settings, generate, instructions};

const COPIERS: [Transform; 3] = [Peel, Unswitch, Unroll];

/// A loop that each of [`COPIERS`] has a reason to copy. `body` ends with a jump to `block9(s)`.
/// `v1` is free for a pointer; with `v2` to `v5` at 0, s is left as the body gives it.
fn copied(body: &str) -> Subject {
    let body = format!(
        "{body}
        block9(v80: i64):
            v81 = imul v12, v12
            v82 = iadd v80, v81
            brif v4, block10, block4(v82, v3)
        block10:
            store v82, v1+64
            jump block4(v82, v3)"
    );
    Subject::counted(&["v2"], &body)
}

/// The output of each of these transforms, with the copies in it of the body's `opcode`.
fn copies(subject: &Subject, by: &[Transform], opcode: Opcode) -> Vec<(Optimized, Vec<Inst>)> {
    let each = by.iter().map(|&transform| {
        // Only a loop that ends in its exit test is unrolled, and rotation copies no body.
        let optimized = subject.with_only(&[Rotate, transform]);
        let copies = optimized.all(opcode);
        assert!(
            copies.len() > 1,
            "{transform} made no copy:\n{}",
            optimized.report
        );
        (optimized, copies)
    });
    each.collect()
}

#[test]
fn each_copy_of_a_branch_has_its_own_jump_table() {
    let subject = copied(
        "v20 = ireduce.i32 v10
        v21 = iadd v11, v10
        br_table v20, block9(v21), [block9(v9), block5, block9(v11), block5]
    block5:
        v22 = iadd v11, v11
        jump block9(v22)",
    );
    assert_eq!(
        [1, 2, 3, 4, 5, 6].map(|n| subject.result(&[n])),
        [1, 2, 2, 4, 8, 13]
    );
    for (optimized, branches) in copies(&subject, &COPIERS, Opcode::BrTable) {
        let table = |&inst: &Inst| match optimized.func.dfg.insts[inst] {
            InstructionData::BranchTable { table, .. } => table,
            _ => unreachable!(),
        };
        let tables: std::collections::BTreeSet<_> = branches.iter().map(table).collect();
        assert_eq!(tables.len(), branches.len());
    }
}

/// The text format cannot say this, but a front end can: both branches name one table.
#[test]
fn a_jump_table_may_be_shared_by_two_branches() {
    let in_two_arms = copied(
        "v20 = ireduce.i32 v10
        v21 = iadd v11, v10
        v22 = band v10, v9
        brif v22, block5, block6
    block5:
        br_table v20, block9(v21), [block9(v9), block9(v11), block3]
    block6:
        v23 = ushr v20, v9
        br_table v23, block9(v21), [block9(v9), block9(v11), block3]",
    );
    let entry_and_latch = Subject::new(
        "function %f(i64, i64, i64) -> i64 system_v {
        block0(v0: i64, v1: i64, v2: i64):
            v3 = iconst.i32 0
            v4 = iconst.i64 1
            store v0, v1
            br_table v3, block2, [block1(v2)]
        block1(v5: i64):
            v6 = udiv v5, v4
            v7 = udiv v2, v2
            v8 = load.i64 v1
            v9 = isub v8, v7
            store v9, v1
            store v6, v1+8
            v10 = icmp sle v9, v4
            v11 = uextend.i32 v10
            br_table v11, block2, [block1(v2)]
        block2:
            v12 = load.i64 v1
            return v12
        }",
    );
    for (mut subject, args, expected) in [
        (in_two_arms, [9, 0, 0], 4),
        (entry_and_latch, [5, out(), 3], 1),
    ] {
        let func = &mut subject.0;
        let is_switch = |&inst: &Inst| func.dfg.insts[inst].opcode() == Opcode::BrTable;
        let switches: Vec<_> = instructions(func).filter(is_switch).collect();
        let InstructionData::BranchTable { table: shared, .. } = func.dfg.insts[switches[0]] else {
            unreachable!()
        };
        if let InstructionData::BranchTable { table, .. } = &mut func.dfg.insts[switches[1]] {
            *table = shared;
        }
        assert_eq!(subject.result(&args), expected);
        assert!(subject.optimized(Settings::forced()).report.changed());
    }
}

/// `%throw` throws tag 0 for i = 2 and tag 1 for i = 3. The interpreter compares the contexts.
const TRY_CALL: &str = "v20 = iadd v11, v10
        try_call fn1(v1, v10), sig0, block5(ret0), [context v20, tag0: block6(exn0, v20), default: block9(v20)]
    block5(v21: i64):
        v22 = iadd v11, v21
        jump block9(v22)
    block6(v23: i64, v24: i64):
        v25 = iadd v23, v24
        jump block9(v25)";

#[test]
fn each_copy_of_a_try_call_has_its_own_handlers_and_context() {
    let subject = copied(TRY_CALL);
    assert_eq!(
        [1, 2, 3, 4, 5].map(|n| subject.result(&[n, out()])),
        [3, 5, 8, 11, 18]
    );
    for (optimized, calls) in copies(&subject, &[Peel, Unswitch], Opcode::TryCall) {
        let table = |&inst: &Inst| optimized.func.dfg.insts[inst].exception_table();
        let tables: std::collections::BTreeSet<_> = calls.iter().map(table).collect();
        assert_eq!(tables.len(), calls.len());
    }
}

#[test]
fn a_try_call_may_enter_continue_and_leave_a_loop() {
    let subject = Subject::new(
        "function %f(i64, i64, i64) -> i64 system_v {
            sig0 = (i64, i64) -> i64 system_v
            fn0 = colocated %throw sig0
        block0(v0: i64, v1: i64, v2: i64):
            v3 = iconst.i64 1
            try_call fn0(v1, v0), sig0, block1(v0, ret0, v3), [tag0: block1(exn0, v0, v3)]
        block1(v4: i64, v5: i64, v6: i64):
            v7 = udiv v2, v2
            v8 = udiv v2, v6
            v9 = iadd v4, v7
            try_call fn0(v1, v9), sig0, block1(v9, ret0, v2), [tag0: block1(v9, exn0, v2), tag1: block2(exn0, v5, v8)]
        block2(v10: i64, v11: i64, v12: i64):
            v13 = iadd v10, v11
            v14 = iadd v13, v12
            return v14
        }",
    );
    assert_eq!(
        [0, 2, 4].map(|first| subject.result(&[first, out(), 9])),
        [4, 4, 4]
    );
    assert_eq!(
        trap_code(&subject.run(&[3, out(), 9])),
        Some(TrapCode::unwrap_user(101))
    );
    let forced = subject.with_only(&[Hoist, Peel]);
    assert!(
        forced.applied(Hoist) && forced.applied(Peel),
        "{}",
        forced.report
    );
}

#[test]
fn a_handler_whose_address_is_taken_stays_unique() {
    let taken = "v30 = get_exception_handler_address.i64 block2, 0\n store v30, v1+8";
    let optimized = copied(&format!("{taken}\n{TRY_CALL}")).optimized(Settings::forced());
    let [call] = optimized.all(Opcode::TryCall)[..] else {
        panic!("the call was copied:\n{}", optimized.func);
    };
    for inst in optimized.all(Opcode::GetExceptionHandlerAddress) {
        let InstructionData::ExceptionHandlerAddress { block, .. } = optimized.func.dfg.insts[inst]
        else {
            unreachable!()
        };
        assert_eq!(optimized.func.layout.inst_block(call), Some(block));
    }
    assert!(
        optimized.refused_for(Reason::HandlerAddressTaken),
        "{}",
        optimized.report
    );
}

#[test]
fn a_copied_call_keeps_its_stack_map_and_debug_tags() {
    let subject = copied(
        "<ss0, 7> v20 = call fn0(v1, v10), stack_map=[i64 @ ss0+8]
        <9> sequence_point
        jump block9(v10)",
    );
    assert_eq!(subject.result(&[7, out()]), 6);
    for (Optimized { func, .. }, calls) in copies(&subject, &[Peel, Unswitch], Opcode::Call) {
        for call in calls {
            let entries = func.dfg.user_stack_map_entries(call).unwrap();
            assert_eq!(
                entries.iter().map(|entry| entry.offset).collect::<Vec<_>>(),
                [8]
            );
            assert!(matches!(
                func.debug_tags.get(call),
                [DebugTag::StackSlot(_), DebugTag::User(7)]
            ));
            let point = func.layout.next_inst(call).unwrap();
            assert_eq!(func.debug_tags.get(point), [DebugTag::User(9)]);
        }
    }
}

#[test]
fn copied_and_hoisted_instructions_keep_their_source_locations() {
    let subject = copied(
        "@0010 v20 = udiv v10, v5
        @0020 v21 = srem v0, v5
        v22 = iadd v20, v21
        jump block9(v22)",
    );
    assert_eq!(subject.result(&[7, 0, 0, 0, 0, 2]), 3 + 1);
    let mut outputs: Vec<_> = copies(&subject, &COPIERS, Opcode::Udiv)
        .into_iter()
        .map(|c| c.0)
        .collect();
    outputs.extend([
        subject.with_only(&[Guard]),
        subject.with_only(&[Rotate, Hoist]),
    ]);
    for optimized in outputs {
        for (opcode, location) in [(Opcode::Udiv, 0x10), (Opcode::Srem, 0x20)] {
            for inst in optimized.all(opcode) {
                assert_eq!(optimized.func.srcloc(inst), SourceLoc::new(location));
            }
        }
    }
}

fn label_of(func: &Function, mut value: Value) -> Option<ValueLabel> {
    loop {
        match func.dfg.values_labels.as_ref()?.get(&value)? {
            ValueLabelAssignments::Starts(starts) => return Some(starts[0].label),
            ValueLabelAssignments::Alias { value: target, .. } => value = *target,
        }
    }
}

#[test]
fn a_copied_value_keeps_its_label() {
    let mut subject = copied("v20 = bxor v11, v10\n jump block9(v20)");
    let (label, from) = (ValueLabel::new(3), RelSourceLoc::new(0));
    let start = ValueLabelAssignments::Starts(vec![ValueLabelStart { from, label }]);
    subject.0.dfg.values_labels = Some([(Value::from_u32(20), start)].into());
    assert_eq!(subject.result(&[7]), 7);
    for (Optimized { func, .. }, insts) in copies(&subject, &COPIERS, Opcode::Bxor) {
        for inst in insts {
            assert_eq!(label_of(&func, func.dfg.first_result(inst)), Some(label));
        }
    }
}

#[test]
fn a_copied_block_is_cold_if_its_original_is() {
    let subject = copied(
        "v20 = band v10, v9
        brif v20, block5, block9(v11)
    block5 cold:
        v21 = bxor v11, v10
        jump block9(v21)",
    );
    assert_eq!(subject.result(&[6]), 1 ^ 3 ^ 5);
    for (optimized, cold) in copies(&subject, &COPIERS, Opcode::Bxor) {
        let layout = &optimized.func.layout;
        let is_cold = |inst| layout.is_cold(layout.inst_block(inst).unwrap());
        assert!(cold.into_iter().all(is_cold));
        assert!(!optimized.all(Opcode::Band).into_iter().any(is_cold));
    }
}

/// Wasmtime turns `enable_licm` off when it meters fuel, since work that runs early is unmetered.
#[test]
fn nothing_runs_early_when_licm_is_off() {
    let subject = Subject::counted(
        &[],
        "v20 = load.i64 notrap readonly can_move v1
        v21 = popcnt v20
        v22 = iadd v11, v21
        jump block4(v22)",
    );
    let mut flags = settings::builder();
    flags.set("opt_level", "speed").unwrap();
    flags.set("enable_licm", "false").unwrap();
    let isa = isa::lookup_by_name("x86_64").unwrap();
    let isa = isa.finish(settings::Flags::new(flags)).unwrap();
    let mut func = subject.0.clone();
    let mut optimizer = LoopOptimizer::new(Settings::forced().options());
    let report = optimizer
        .run_on_function(&mut func, &*isa, &UnknownCallees)
        .unwrap();
    let without_licm = Optimized { func, report };

    let no_trips = [0, Buffer::Table.address()];
    assert_eq!(
        subject
            .with_only(&[Hoist])
            .executed(Opcode::Popcnt, &no_trips),
        1
    );
    assert_eq!(without_licm.executed(Opcode::Popcnt, &no_trips), 0);
    assert!(!without_licm.applied(Hoist));
    assert!(
        without_licm.refused_for(Reason::LicmDisabled),
        "{}",
        without_licm.report
    );
}

#[test]
fn the_output_does_not_depend_on_what_was_optimised_before() {
    let checker = Checker::default();
    let optimize_in_order = |seeds: &mut dyn Iterator<Item = u64>| -> Vec<Function> {
        let mut optimizer = LoopOptimizer::new(Settings::forced().options());
        let each = seeds.map(|seed| {
            let mut func = generate(&mut Dice::from_seed(seed), checker.isa()).func;
            optimizer
                .run_on_function(&mut func, checker.isa(), &UnknownCallees)
                .unwrap();
            func
        });
        each.collect()
    };
    let mut backwards = optimize_in_order(&mut (0..50).rev());
    backwards.reverse();
    assert!(optimize_in_order(&mut (0..50)) == backwards);
}
