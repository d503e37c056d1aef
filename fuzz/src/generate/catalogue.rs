//! Every instruction that computes or accesses memory, at every type that some back end accepts.
//!
//! Nothing is listed by hand. Cranelift's constraints give the candidates, and a tiny function is
//! then compiled and interpreted to see what can be done with each.

use crate::{Buffer, Dice, End, Limits, backends, interpret};
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::immediates::{Ieee16, Ieee32, Ieee64};
use cranelift_codegen::ir::instructions::{InstructionFormat, ResolvedConstraint};
use cranelift_codegen::ir::types::{F16, F32, F64, F128, I8, I16, I32, I64, I128, INVALID};
use cranelift_codegen::ir::{
    AbiParam, AtomicRmwOp, Endianness, ExternalName, Function, GlobalValueData, InstBuilder,
    InstBuilderBase, InstructionData, MemFlagsData, Opcode, TrapCode, Type, Value,
};
use cranelift_codegen::verify_function;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use lqicm_clif::UnknownCallees;
use lqicm_clif::harness::panics;
use std::sync::{LazyLock, OnceLock};

/// One opcode at one choice of types.
pub(super) struct Form {
    pub(super) opcode: Opcode,
    control: Type,
    pub(super) operands: Vec<Type>,
    pub(super) compiles_on: [bool; backends::COUNT],
    pub(super) is_interpreted: bool,
}

/// The opcodes that [`forms`] knows. Branches, calls and stack slots have statements of their own.
pub(super) static OPCODES: LazyLock<Vec<Opcode>> = LazyLock::new(|| {
    use InstructionFormat::*;
    let is_plain = |opcode: &Opcode| {
        let needs_entity = matches!(
            opcode.format(),
            Call | CallIndirect
                | FuncAddr
                | StackAddr
                | DynamicStackAddr
                | ExceptionHandlerAddress
                | CondTrap
        );
        // This one takes a dynamic vector.
        !needs_entity && !opcode.is_terminator() && *opcode != Opcode::ExtractVector
    };
    Opcode::all().iter().copied().filter(is_plain).collect()
});

/// The forms of the opcode at this position in [`OPCODES`], probed when first asked for.
pub(super) fn forms(position: usize) -> &'static [Form] {
    static FORMS: LazyLock<Vec<OnceLock<Vec<Form>>>> =
        LazyLock::new(|| OPCODES.iter().map(|_| OnceLock::new()).collect());
    FORMS[position].get_or_init(|| {
        candidates(OPCODES[position])
            .filter_map(Form::probed)
            .collect()
    })
}

/// The scalars, and the vectors of up to 128 bits.
fn types() -> impl Iterator<Item = Type> + Clone {
    let lanes = [I8, I16, I32, I64, I128, F16, F32, F64, F128].into_iter();
    let types = lanes.flat_map(|lane| [1, 2, 4, 8, 16].map(|count| lane.by(count)));
    types.flatten().filter(|ty| ty.bits() <= 128)
}

fn candidates(opcode: Opcode) -> impl Iterator<Item = Form> {
    let constraints = opcode.constraints();
    let controls = match constraints.ctrl_typeset() {
        Some(set) => types().filter(|&ty| set.contains(ty)).collect(),
        None => vec![INVALID],
    };
    controls.into_iter().flat_map(move |control| {
        let mut lists = vec![Vec::new()];
        for position in 0..constraints.num_fixed_value_arguments() {
            // A constraint panics on a type that has no half or double.
            let allowed =
                panics::catch(|| constraints.value_argument_constraint(position, control));
            let choices = types().filter(|&ty| match allowed {
                Ok(_) if Some(position) == address_position(opcode) && ty != I64 => false,
                Ok(ResolvedConstraint::Bound(bound)) => ty == bound,
                Ok(ResolvedConstraint::Free(set)) => set.contains(ty),
                Err(_) => false,
            });
            let longer =
                |list: Vec<Type>| choices.clone().map(move |ty| [&list[..], &[ty]].concat());
            lists = lists.into_iter().flat_map(longer).collect();
        }
        lists.into_iter().map(move |operands| Form {
            opcode,
            control,
            operands,
            compiles_on: [false; backends::COUNT],
            is_interpreted: false,
        })
    })
}

/// Which operand is the address, if the opcode accesses memory.
pub(super) fn address_position(opcode: Opcode) -> Option<usize> {
    use InstructionFormat::*;
    match opcode.format() {
        _ if opcode == Opcode::Bitcast => None,
        Load | LoadNoOffset | AtomicRmw | AtomicCas => Some(0),
        Store | StoreNoOffset => Some(1),
        _ => None,
    }
}

impl Form {
    fn probed(mut self) -> Option<Self> {
        // The verifier lets a conversion change the number of lanes, which means nothing.
        let is_conversion = self.opcode.to_string().starts_with("fcvt");
        if is_conversion && self.operands[0].lane_count() != self.control.lane_count() {
            return None;
        }
        let func = panics::catch(|| self.probe()).ok()?;
        verify_function(&func, &*backends::ALL[0].isa).ok()?;
        self.compiles_on = backends::ALL.each_ref().map(|it| it.compile(&func).is_ok());
        let args = [Buffer::Shared.address()];
        let run = interpret(&func, &args, &UnknownCallees, Limits::steps(20), &mut ());
        self.is_interpreted = matches!(run.end, End::Returned(_) | End::Trapped(..));
        self.compiles_on.contains(&true).then_some(self)
    }

    /// A function that loads the operands, and stores the results.
    fn probe(&self) -> Function {
        let mut func = Function::new();
        func.signature.params.push(AbiParam::new(I64));
        let mut context = FunctionBuilderContext::new();
        let mut builder = FunctionBuilder::new(&mut func, &mut context);
        let entry = builder.create_block();
        let pointer = builder.append_block_param(entry, I64);
        builder.switch_to_block(entry);
        let flags = MemFlagsData::new();
        let operands =
            self.operands.iter().zip(0..).map(|(&ty, position)| {
                match address_position(self.opcode) {
                    Some(address) if address == position => pointer,
                    _ => builder.ins().load(ty, flags, pointer, 16 * position as i32),
                }
            });
        let operands: Vec<_> = operands.collect();
        for result in self.emit(&mut builder, &mut Dice::from_seed(0), &operands, flags) {
            builder.ins().store(flags, result, pointer, 0);
        }
        builder.ins().return_(&[]);
        func
    }

    /// Appends the instruction with random immediates, and returns its results.
    pub(super) fn emit(
        &self,
        builder: &mut FunctionBuilder,
        dice: &mut Dice,
        operands: &[Value],
        flags: MemFlagsData,
    ) -> Vec<Value> {
        let data = self.data(builder.func, dice, operands, flags);
        let (inst, dfg) = builder.ins().build(data, self.control);
        dfg.inst_results(inst).to_vec()
    }

    #[rustfmt::skip]
    fn data(&self, func: &mut Function, dice: &mut Dice, operands: &[Value], mut flags: MemFlagsData) -> InstructionData {
        use InstructionData as Data;
        use InstructionFormat::*;
        let (opcode, control) = (self.opcode, self.control);
        let (one, two) = (|| operands[0], || [operands[0], operands[1]]);
        let three = || [operands[0], operands[1], operands[2]];
        let lane = |dice: &mut Dice| dice.below(control.lane_count() as usize) as u8;
        let bytes = |dice: &mut Dice, count, bound| Vec::from_iter((0..count).map(|_| dice.below(bound) as u8));
        if opcode == Opcode::Bitcast {
            flags = MemFlagsData::new().with_endianness(Endianness::Little);
        }
        let flags = func.dfg.mem_flags.insert_unchecked(flags);
        match opcode.format() {
            NullAry => Data::NullAry { opcode },
            Unary => Data::Unary { opcode, arg: one() },
            Binary => Data::Binary { opcode, args: two() },
            Ternary => Data::Ternary { opcode, args: three() },
            BinaryImm8 => Data::BinaryImm8 { opcode, arg: one(), imm: lane(dice) },
            TernaryImm8 => Data::TernaryImm8 { opcode, args: two(), imm: lane(dice) },
            IntCompare => Data::IntCompare { opcode, args: two(), cond: dice.pick(IntCC::all()) },
            FloatCompare => {
                let cond = dice.pick(&[FloatCC::Equal, FloatCC::LessThan, FloatCC::GreaterThanOrEqual, FloatCC::Ordered]);
                Data::FloatCompare { opcode, args: two(), cond: dice.pick(&[cond, cond, cond.complement()]) }
            }
            IntAddTrap => Data::IntAddTrap { opcode, args: two(), code: TrapCode::unwrap_user(9) },
            Shuffle => Data::Shuffle { opcode, args: two(), imm: func.dfg.immediates.push(bytes(dice, 16, 32).into()) },
            Load => Data::Load { opcode, arg: one(), flags, offset: 0.into() },
            LoadNoOffset => Data::LoadNoOffset { opcode, arg: one(), flags },
            Store => Data::Store { opcode, args: two(), flags, offset: 0.into() },
            StoreNoOffset => Data::StoreNoOffset { opcode, args: two(), flags },
            AtomicRmw => Data::AtomicRmw { opcode, args: two(), flags, op: dice.pick(AtomicRmwOp::all()) },
            AtomicCas => Data::AtomicCas { opcode, args: three(), flags },
            UnaryImm => Data::UnaryImm { opcode, imm: dice.between(0, 127).into() },
            UnaryIeee16 => Data::UnaryIeee16 { opcode, imm: Ieee16::with_bits(dice.bits() as u16 & 0xbfff) },
            UnaryIeee32 => Data::UnaryIeee32 { opcode, imm: Ieee32::with_float(dice.between(-9, 9) as f32 / 2.0) },
            UnaryIeee64 => Data::UnaryIeee64 { opcode, imm: Ieee64::with_float(dice.between(-9, 9) as f64 / 2.0) },
            UnaryConst => {
                let size = if opcode == Opcode::Vconst { control.bytes() } else { 16 };
                let bound = dice.pick(&[1, 4, 256]);
                Data::UnaryConst { opcode, constant_handle: func.dfg.constants.insert(bytes(dice, size, bound).into()) }
            }
            UnaryGlobalValue => {
                let (name, tls) = (ExternalName::testcase("symbol"), opcode == Opcode::TlsValue);
                let symbol = GlobalValueData::Symbol { name, offset: 0.into(), colocated: false, tls };
                Data::UnaryGlobalValue { opcode, global_value: func.create_global_value(symbol) }
            }
            format => unreachable!("{opcode} has the format {format:?}"),
        }
    }
}
