//! A function under test, and the questions that tests ask about its optimised forms.

use cranelift_codegen::ir::{Function, Inst, Opcode, TrapCode};
use lqicm_clif::analysis::{self, LoopSummary};
use lqicm_clif::{Options, Outcome, Reason, Report, Transform, UnknownCallees};
use lqicm_fuzz::{
    Buffer, Case, Checker, Depth, End, Limits, Run, Settings, Watcher, instructions, interpret,
};

const FUEL: u64 = 200_000;

pub struct Subject(pub Function);

impl Subject {
    pub fn new(text: &str) -> Self {
        Self(text.parse::<Case>().unwrap().func)
    }

    /// `for i in 0..n { body }; return s`, in a function of `v0` (n) to `v5`, all `i64`.
    ///
    /// `v8` is 0 and `v9` is 1. The header is `block1`, with the parameters `v10` (i), `v11` (s)
    /// and, from `v12` on, one that starts as each of `carried`. The body ends with a jump to
    /// `block4`, which takes the next values of s and of the carried variables. It may use blocks
    /// from 5 and values from 20 to 89, `ss0`, `fn0` (`%poke`) and `fn1` (`%throw`).
    pub fn counted(carried: &[&str], body: &str) -> Self {
        let each =
            |item: &dyn Fn(usize) -> String| -> String { (0..carried.len()).map(item).collect() };
        Self::new(&format!(
            "function %f(i64, i64, i64, i64, i64, i64) -> i64 system_v {{
                ss0 = explicit_slot 16, align = 8
                sig0 = (i64, i64) -> i64 system_v
                fn0 = colocated %poke sig0
                fn1 = colocated %throw sig0
            block0(v0: i64, v1: i64, v2: i64, v3: i64, v4: i64, v5: i64):
                v8 = iconst.i64 0
                v9 = iconst.i64 1
                jump block1(v8, v8{initial})
            block1(v10: i64, v11: i64{header}):
                v6 = icmp slt v10, v0
                brif v6, block2, block3
            block2:
                {body}
            block4(v91: i64{latch}):
                v90 = iadd v10, v9
                jump block1(v90, v91{next})
            block3:
                return v11
            }}",
            initial = each(&|n| format!(", {}", carried[n])),
            header = each(&|n| format!(", v{}: i64", 12 + n)),
            latch = each(&|n| format!(", v{}: i64", 92 + n)),
            next = each(&|n| format!(", v{}", 92 + n)),
        ))
    }

    fn case(&self, settings: Settings, inputs: Vec<Vec<i64>>) -> Case {
        let func = self.0.clone();
        Case {
            func,
            settings,
            inputs,
        }
    }

    /// The run of the output on `args`, once every check has passed by default, forced, forced
    /// twice and with each transform alone. Missing arguments are 0.
    pub fn run(&self, args: &[i64]) -> Run {
        let twice = Settings {
            twice: true,
            ..Settings::forced()
        };
        let alone = Transform::ALL.iter().map(|&t| Settings::only(&[t]));
        let mut checker = Checker::default();
        for settings in [Settings::default(), Settings::forced(), twice]
            .into_iter()
            .chain(alone)
        {
            let depth = Depth {
                native: settings == Settings::default(),
                ..Depth::FULL
            };
            let case = self.case(settings, vec![padded(&self.0, args)]);
            if let Err(failure) = checker.check(&case, depth) {
                panic!("{failure}\n{case}");
            }
        }
        self.optimized(Settings::forced()).run(args)
    }

    /// The result of [`run`](Self::run), which must return.
    pub fn result(&self, args: &[i64]) -> i64 {
        match self.run(args).end {
            End::Returned(results) => results[0] as i64,
            end => panic!("{args:?} ended in {end:?}"),
        }
    }

    pub fn optimized(&self, settings: Settings) -> Optimized {
        let case = self.case(settings, Vec::new());
        let (func, mut reports) = Checker::default().optimize(&case, Depth::FULL).unwrap();
        let report = reports.remove(0);
        Optimized { func, report }
    }

    pub fn by_default(&self) -> Optimized {
        self.optimized(Settings::default())
    }

    pub fn with_only(&self, transforms: &[Transform]) -> Optimized {
        self.optimized(Settings::only(transforms))
    }

    /// What the analysis says of the first outermost loop.
    pub fn summary(&self) -> LoopSummary {
        analysis::analyze(&self.0, &Options::default(), &UnknownCallees).remove(0)
    }

    /// The degree in that loop of the value with this number, or `None` for ∞.
    pub fn degree(&self, value: u32) -> Option<u32> {
        let value = cranelift_codegen::ir::Value::from_u32(value);
        self.summary().value(value).unwrap().degree.finite()
    }
}

pub struct Optimized {
    pub func: Function,
    pub report: Report,
}

impl Optimized {
    pub fn run(&self, args: &[i64]) -> Run {
        watch(&self.func, args, &mut ())
    }

    /// How often instructions with this opcode run.
    pub fn executed(&self, opcode: Opcode, args: &[i64]) -> usize {
        struct Counter<'a>(&'a Function, Opcode, usize);
        impl Watcher for Counter<'_> {
            fn execute(&mut self, inst: Inst) {
                self.2 += usize::from(self.0.dfg.insts[inst].opcode() == self.1);
            }
        }
        let mut counter = Counter(&self.func, opcode, 0);
        watch(&self.func, args, &mut counter);
        counter.2
    }

    /// The instructions with this opcode.
    pub fn all(&self, opcode: Opcode) -> Vec<Inst> {
        let has_opcode = |&inst: &Inst| self.func.dfg.insts[inst].opcode() == opcode;
        instructions(&self.func).filter(has_opcode).collect()
    }

    pub fn applied(&self, transform: Transform) -> bool {
        self.report.applied(transform) > 0
    }

    /// Whether some transform was refused for this reason.
    pub fn refused_for(&self, reason: Reason) -> bool {
        let mut remarks = self.report.remarks().iter();
        remarks.any(|remark| remark.outcome == Outcome::Refused(reason))
    }
}

fn padded(func: &Function, args: &[i64]) -> Vec<i64> {
    let mut args = args.to_vec();
    args.resize(func.signature.params.len(), 0);
    args
}

fn watch(func: &Function, args: &[i64], watcher: &mut impl Watcher) -> Run {
    let limits = Limits::steps(FUEL);
    interpret(func, &padded(func, args), &UnknownCallees, limits, watcher)
}

/// The address of the array that tests write to.
pub fn out() -> i64 {
    Buffer::Shared.address()
}

/// The words of [`out`] up to the last one that a run changed.
pub fn written(run: &Run) -> Vec<i64> {
    let (now, before) = (
        &run.buffers[Buffer::Shared as usize],
        Buffer::Shared.initial(),
    );
    let (now, before) = (now.as_chunks().0, before.as_chunks::<8>().0);
    let changed = now.iter().zip(before).rposition(|(a, b)| a != b);
    let words = &now[..changed.map_or(0, |last| last + 1)];
    words.iter().copied().map(i64::from_le_bytes).collect()
}

/// The word at this index of a buffer when a run starts.
pub fn initial_word(buffer: Buffer, index: usize) -> i64 {
    i64::from_le_bytes(buffer.initial().as_chunks().0[index])
}

pub fn trap_code(run: &Run) -> Option<TrapCode> {
    match run.end {
        End::Trapped(code, _) => Some(code),
        _ => None,
    }
}
