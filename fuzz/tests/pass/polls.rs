//! A poll stays a poll, also once Cranelift's own optimiser has been over the output.

use crate::subject::Subject;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Inst, Opcode, types};
use lqicm_clif::{Transform, UnknownCallees};
use lqicm_fuzz::{Buffer, Checker, Limits, Settings, Watcher, interpret};

/// Counts the loads of an `i16`, which only the poll is.
struct Polls<'a>(&'a Function, usize);

impl Watcher for Polls<'_> {
    fn execute(&mut self, inst: Inst) {
        let dfg = &self.0.dfg;
        self.1 += usize::from(
            dfg.insts[inst].opcode() == Opcode::Load && dfg.ctrl_typevar(inst) == types::I16,
        );
    }
}

#[test]
fn each_iteration_polls_after_its_slow_path_is_split_off() {
    const TRIPS: i64 = 41;
    let subject = Subject::counted(
        &[],
        "v20 = load.i16 notrap v1
        v21 = iconst.i16 0
        v22 = icmp eq v20, v21
        brif v22, block5, block6
    block5 cold:
        v23 = call fn0(v1, v10)
        jump block6
    block6:
        v24 = load.i64 notrap v1+8
        v25 = udiv v24, v2
        v26 = bxor v25, v10
        v27 = iadd v11, v26
        jump block4(v27)",
    );
    let args = [TRIPS, Buffer::Shared.address(), 3, 0, 0, 0];
    subject.run(&args);
    let twice = Settings {
        twice: true,
        ..Settings::forced()
    };
    for settings in [Settings::default(), Settings::forced(), twice] {
        let optimized = subject.optimized(settings);
        assert!(optimized.applied(Transform::SlowPath));
        assert!(optimized.executed(Opcode::Udiv, &args) <= 2);
        let mut context = Context::for_function(optimized.func);
        context
            .optimize(Checker::default().isa(), &mut ControlPlane::default())
            .unwrap();
        let mut polls = Polls(&context.func, 0);
        interpret(
            &context.func,
            &args,
            &UnknownCallees,
            Limits::steps(10_000),
            &mut polls,
        );
        assert_eq!(polls.1, TRIPS as usize, "{}", context.func);
    }
}
