//! Makes a loop-heavy function and arguments for it.
//!
//! Code is emitted through cranelift-frontend, statement by statement. Uniformly random operands
//! would make everything vary, so the generator tracks at what [`Pace`] each variable changes and
//! asks for operands by pace. That is only a guide: no check relies on it.
//!
//! A program is defined on nearly all of its inputs. The interpreter detects the others.

mod any_opcode;
mod areas;
mod arrays;
mod branches;
mod calls;
mod catalogue;
mod counters;
mod differences;
mod elements;
mod expressions;
mod heap;
mod idioms;
mod inputs;
mod lanes;
mod loops;
mod memory;
mod patterns;
mod recurrences;
mod reshape;
mod scope;
mod state;
mod statements;
mod sums;

use crate::{Case, Dice, Settings, backends, number_instructions};
use areas::Area;
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I16X8, I32, I32X4, I64, I64X2, I128};
use cranelift_codegen::ir::{
    AbiParam, ArgumentPurpose, FuncRef, Function, InstBuilder, Signature, Type, UserFuncName, Value,
};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use differences::Differences;
use inputs::Params;
use loops::OpenLoop;
use patterns::Family;
use scope::{Binding, Pace, Taint};
use state::{Home, Record};
use statements::Statement;

const INTEGERS: [Type; 5] = [I8, I16, I32, I64, I128];
const OTHER_TYPES: [Type; 5] = [F32, F64, I16X8, I32X4, I64X2];

/// The case that `dice` decides on.
pub fn generate(dice: &mut Dice, isa: &dyn TargetIsa) -> Case {
    let mut settings = Settings::random(dice);
    let style = Style::random(dice, &settings);
    settings.long_runs |= style.arrays;
    let inputs = (0..inputs::PER_CASE).map(|_| inputs::random(dice, style.ty));
    let inputs = inputs.collect();

    let mut signature = Signature::new(if style.tail_calls {
        CallConv::Tail
    } else {
        CallConv::SystemV
    });
    signature.params = vec![AbiParam::new(I64); Params::COUNT];
    signature.params[0].purpose = ArgumentPurpose::VMContext;
    signature.returns.push(AbiParam::new(I64));
    let mut func = Function::with_name_signature(UserFuncName::testcase("main"), signature);
    let mut context = FunctionBuilderContext::new();
    Generator::new(FunctionBuilder::new(&mut func, &mut context), dice, style).function(isa);

    let func = reshape::at_random(func, dice, isa);
    Case {
        func,
        settings,
        inputs,
    }
}

/// The habits of one program. A program with a few features, used often, finds more than one with
/// all of them: a single call, say, pins every load of its loop.
struct Style {
    /// The type of most integers.
    ty: Type,
    /// A type that turns up now and then.
    other_ty: Type,
    statements: Vec<(usize, Statement)>,
    /// Expressions may trap.
    traps: bool,
    /// Variables are passed to blocks that do not need them.
    threads_variables: bool,
    /// The layout does not follow the flow of control.
    scrambles_layout: bool,
    /// Memory accesses carry alias regions.
    regions: bool,
    /// One slot may be reached from the address of another.
    crosses_slots: bool,
    /// Calls carry stack maps and debug tags.
    metadata: bool,
    /// The function has several hundred instructions.
    large: bool,
    /// Outermost loops go round hundreds of times.
    long_loops: bool,
    /// Some pointers are computed from the distance between others.
    differences: Option<Differences>,
    /// Where loops keep their variables, if not in block parameters.
    home: Option<Home>,
    /// Most accesses have no flags at all.
    bare_accesses: bool,
    /// Some accesses are volatile.
    volatile: bool,
    /// What is spread over the parts of each loop.
    patterns: Option<Family>,
    /// The position of the back end that must accept each instruction from the catalogue.
    backend: usize,
    /// Instructions that the interpreter cannot run are allowed.
    compile_only: bool,
    tail_calls: bool,
    /// Most loops are over arrays, or only count.
    arrays: bool,
    /// All are, and most have nothing that would keep them out of vectors.
    lanes: bool,
}

impl Style {
    fn random(dice: &mut Dice, settings: &Settings) -> Self {
        let other_types = dice.pick(&[&INTEGERS, &INTEGERS, &OTHER_TYPES]);
        let compile_only = dice.one_in(24);
        let differences = dice.one_in(8).then(|| Differences::random(dice));
        let home = dice
            .one_in(5)
            .then(|| dice.pick(&[Home::Slot, Home::Struct]));
        let families = [
            Family::Lowering,
            Family::Twins,
            Family::Pointer,
            Family::Overwrite,
        ];
        let lanes = dice.one_in(6);
        let arrays = lanes || dice.one_in(5);
        let mut statements = if lanes {
            Vec::new()
        } else {
            Statement::random_mix(dice)
        };
        statements.extend(arrays.then_some((6, Statement::ArrayLoop)));
        statements.extend(home.map(|_| (8, Statement::Field)));
        statements.extend(differences.map(|_| (12, Statement::NearMiss)));
        statements.extend(compile_only.then_some((24, Statement::AnyOpcode)));
        Self {
            ty: dice.weighted(&[(3, I8), (1, I16), (4, I32), (6, I64), (1, I128)]),
            other_ty: dice.pick(other_types),
            statements,
            traps: dice.one_in(3),
            threads_variables: dice.one_in(4),
            scrambles_layout: dice.one_in(5),
            regions: dice.one_in(2),
            volatile: crate::flags::has_volatile() && dice.one_in(3),
            crosses_slots: settings.no_slot_bounds,
            metadata: dice.one_in(3),
            large: !lanes && dice.one_in(20),
            long_loops: settings.long_runs,
            differences,
            home,
            bare_accesses: dice.one_in(6),
            patterns: dice.one_in(3).then(|| dice.pick(&families)),
            backend: dice.below(backends::COUNT),
            compile_only,
            arrays,
            lanes,
            tail_calls: compile_only && dice.one_in(4),
        }
    }
}

struct Generator<'a> {
    builder: FunctionBuilder<'a>,
    dice: &'a mut Dice,
    style: Style,
    params: Params,
    /// The variables that operands are drawn from.
    scope: Vec<Binding>,
    /// How fast the operands of the current statement change.
    taint: Taint,
    /// The loops around the current statement, outermost first.
    loops: Vec<OpenLoop>,
    areas: Vec<Area>,
    callees: Vec<(&'static str, FuncRef)>,
    record: Option<Record>,
    /// One variable for each type that an instruction from the catalogue has left behind.
    kept: Vec<(Type, Variable)>,
    /// A pointer that was just checked for null, for the next loop to carry.
    checked_pointer: Option<(Area, Value)>,
    /// Where results go, so that the function's result depends on them.
    accumulator: Variable,
    /// Inside a chunk that should be free of effects.
    quiet: bool,
    /// How many more statements the function may have.
    statements_left: usize,
}

impl<'a> Generator<'a> {
    fn new(mut builder: FunctionBuilder<'a>, dice: &'a mut Dice, style: Style) -> Self {
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        builder.ensure_inserted_block();
        Self {
            params: Params::new(builder.block_params(entry)),
            accumulator: builder.declare_var(I64),
            statements_left: match style.large {
                true => dice.between(25, 60) as usize,
                false => dice.pick(&[2, 3, 4, 5, 6, 8, 10, 14]),
            },
            builder,
            dice,
            style,
            scope: Vec::new(),
            taint: Taint::default(),
            loops: Vec::new(),
            areas: Vec::new(),
            callees: Vec::new(),
            record: None,
            kept: Vec::new(),
            checked_pointer: None,
            quiet: false,
        }
    }

    fn function(mut self, isa: &dyn TargetIsa) {
        for param in [self.params.x, self.params.y, self.params.m] {
            let value = self.convert(param, self.style.ty);
            self.bind(value);
        }
        self.declare_areas();
        if let Some(home) = self.style.home {
            self.declare_record(home);
        }
        let seed = self.operand(Pace::Invariant);
        let ty = self.dice.pick(&[I64, self.style.ty]);
        self.start_accumulator(seed, ty);

        self.styled_loop();
        while self.statements_left > 0 && (self.style.large || self.dice.one_in(4)) {
            self.styled_loop();
        }
        self.return_accumulator();

        // The checks of speculation need source locations, so few programs go without.
        if !self.dice.one_in(8) {
            number_instructions(self.builder.func);
        }
        self.builder.seal_all_blocks();
        self.builder.finalize(isa.frontend_config());
    }

    /// A loop, which some styles put under a null check.
    fn styled_loop(&mut self) {
        if self.style.lanes && self.dice.one_in(3) {
            (0..4).for_each(|_| self.plain_reduction());
        } else if self.style.lanes {
            self.array_loop();
        } else if self.style.arrays && self.loops.is_empty() && !self.dice.one_in(6) {
            match self.dice.below(6) {
                0 => self.counting_nest(),
                1 => self.rescanning_loop(),
                2 if self.dice.one_in(3) => self.fill_loop(),
                _ => self.array_loop(),
            }
        } else if self.style.patterns == Some(Family::Pointer) && self.dice.one_in(2) {
            self.checked_loop();
        } else {
            self.any_loop();
        }
    }

    fn return_accumulator(&mut self) {
        let total = self.builder.use_var(self.accumulator);
        let total = self.convert(total, I64);
        if self.style.tail_calls {
            self.tail_call(total);
        } else {
            self.builder.ins().return_(&[total]);
        }
    }
}
