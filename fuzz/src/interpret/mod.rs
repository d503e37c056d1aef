//! Runs a function on cranelift-interpreter and records all that can be seen of it.
//!
//! The interpreter's `step` gives each instruction its meaning. The loop around it is ours, because
//! its own has no memory but the stack, keeps no record and does not know exceptions. Here a callee
//! throws tag 0 or 1 by trapping with `user100` or `user101`.

mod memory;
mod nans;
mod sandbox;
mod state;

pub use memory::Buffer;
pub(crate) use sandbox::Sandbox;

use crate::flags::is_volatile;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, DebugTag, ExceptionTable, ExceptionTableItem, Function, Inst,
    InstructionData, Opcode, SourceLoc, TrapCode, Value,
};
use cranelift_interpreter::instruction::DfgInstructionContext;
use cranelift_interpreter::state::State;
use cranelift_interpreter::step::{ControlFlow, CraneliftTrap, step};
use lqicm_clif::harness::panics;
use lqicm_clif::{CallEffect, Callees};
use state::Machine;
use std::hash::{DefaultHasher, Hash, Hasher};

const THROWN: [TrapCode; 2] = [TrapCode::unwrap_user(100), TrapCode::unwrap_user(101)];

/// One run of a function.
#[derive(Clone, Debug)]
pub struct Run {
    /// How it ended.
    pub end: End,
    /// What it did until then.
    pub events: Vec<Event>,
    /// Which accesses are among the events.
    pub trace: Trace,
    /// A digest of the memory that outsiders can see at the end. Only a trap leaves slots to see.
    pub memory: u64,
    /// The final contents of each [`Buffer`].
    pub buffers: Vec<Vec<u8>>,
    /// The instructions executed, those of callees included.
    pub steps: u64,
    /// Whether an exception was caught, which native runs cannot do.
    pub caught: bool,
    /// Whether an instruction had two different NaNs to pass on, of which machine code may pick either.
    pub chose_nan: bool,
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End {
    /// With the bits of these results.
    Returned(Vec<u128>),
    /// With this trap, at this place in the outermost function.
    Trapped(TrapCode, SourceLoc),
    /// At one of its [`Limits`].
    Unfinished,
    /// By breaking a promise made to the compiler, after which anything may happen.
    Undefined(&'static str),
    /// At an instruction that the interpreter cannot run.
    Unsupported(Opcode),
}

/// Which accesses to memory are events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trace {
    /// None. An endless run can be cut off between stores that have sunk, merged or become vectors.
    Barriers,
    /// Only the stores that change a buffer, by which endless runs are compared.
    Contents,
    /// Each store to a buffer or to a slot of the outermost function, and each of that function's
    /// own loads that is not `readonly`.
    Accesses,
}

/// Something that can be seen of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// What happened.
    pub action: Action,
    /// Where the outermost function was.
    pub location: SourceLoc,
}

/// What an [`Event`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Action {
    /// A load that the [`Trace`] has.
    Load { at: u64, size: usize },
    /// A store that the [`Trace`] has.
    Store { at: u64, size: usize, value: u128 },
    /// A call of unknown effect, a fence, an atomic or volatile access or a sequence point. One
    /// digest covers the callee, the operands, the exception contexts, the stack map and the debug
    /// tags. The other covers the memory that outsiders can see.
    Barrier {
        opcode: Opcode,
        digest: u64,
        memory: u64,
    },
}

/// What to record of a run, and when to give it up.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most instructions to execute.
    pub steps: u64,
    /// The number of events to stop at.
    pub events: usize,
    /// The accesses that count as events.
    pub trace: Trace,
}

impl Limits {
    /// A limit on instructions alone.
    pub fn steps(steps: u64) -> Self {
        Self {
            steps,
            events: usize::MAX,
            trace: Trace::Contents,
        }
    }
}

/// Sees the outermost function run.
pub trait Watcher {
    /// Control passes along an edge. The target's parameters are defined next.
    fn edge(&mut self, _from: Block, _to: Block) {}
    /// The edge that a branch with this many is to take, whatever its condition says.
    fn steer(&mut self, _edges: usize) -> Option<usize> {
        None
    }
    /// An instruction is about to run.
    fn execute(&mut self, _inst: Inst) {}
    /// A value is computed.
    fn define(&mut self, _value: Value, _data: &DataValue) {}
}

impl Watcher for () {}

/// Runs `func`. The calls that `callees` knows to be free of effects are not events.
pub fn interpret(
    func: &Function,
    args: &[i64],
    callees: &dyn Callees,
    limits: Limits,
    watcher: &mut impl Watcher,
) -> Run {
    let mut driver = Driver {
        machine: Machine::new(limits.trace),
        outermost: func,
        callees,
        limits,
        current: None,
        opcode: Opcode::Nop,
        memory_at_trap: 0,
        events: Vec::new(),
        steps: 0,
        caught: false,
        chose_nan: false,
    };
    let args: Vec<_> = args.iter().map(|&arg| DataValue::I64(arg)).collect();
    // The interpreter panics on much of what it does not know.
    let end = match panics::catch(|| driver.call(func, &args, watcher)) {
        Ok(Ok(results)) => End::Returned(results.iter().map(bits).collect()),
        Ok(Err(end)) => end,
        Err(_) => End::Unsupported(driver.opcode),
    };
    Run {
        memory: match end {
            End::Trapped(..) => driver.memory_at_trap,
            _ => driver.machine.memory.visible_digest(&[]),
        },
        end,
        trace: limits.trace,
        events: driver.events,
        buffers: driver.machine.memory.into_buffers(),
        steps: driver.steps,
        caught: driver.caught,
        chose_nan: driver.chose_nan,
    }
}

/// The bits of a value, zero-extended.
pub(crate) fn bits(value: &DataValue) -> u128 {
    let mut bytes = [0; 16];
    value.write_to_slice_le(&mut bytes);
    u128::from_le_bytes(bytes)
}

/// No symbol is defined, and a native run has no pinned register to spare.
fn is_beyond_reach(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        SymbolValue | TlsValue | GetPinnedReg | SetPinnedReg | Debugtrap
    )
}

fn is_ordered(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Fence | SequencePoint | AtomicLoad | AtomicStore | AtomicRmw | AtomicCas
    )
}

/// The memory objects that the stack map and debug tags of the outermost function's `inst` name.
fn named_slots(func: &Function, inst: Inst) -> Vec<usize> {
    let entries = func.dfg.user_stack_map_entries(inst).unwrap_or_default();
    let tagged = func
        .debug_tags
        .get(inst)
        .iter()
        .filter_map(|tag| match tag {
            DebugTag::StackSlot(slot) => Some(*slot),
            DebugTag::User(_) => None,
        });
    let slots = entries.iter().map(|entry| entry.slot).chain(tagged);
    slots
        .map(|slot| Buffer::ALL.len() + slot.as_u32() as usize)
        .collect()
}

struct Driver<'a> {
    machine: Machine<'a>,
    outermost: &'a Function,
    callees: &'a dyn Callees,
    limits: Limits,
    /// The instruction that the outermost function is at.
    current: Option<Inst>,
    /// The opcode that the innermost function is at.
    opcode: Opcode,
    memory_at_trap: u64,
    events: Vec<Event>,
    steps: u64,
    caught: bool,
    chose_nan: bool,
}

impl<'a> Driver<'a> {
    fn call(
        &mut self,
        func: &'a Function,
        args: &[DataValue],
        watcher: &mut impl Watcher,
    ) -> Result<Vec<DataValue>, End> {
        self.machine.push_frame(func);
        let results = self.run_body(func, args, watcher);
        self.machine.pop_frame();
        results
    }

    fn run_body(
        &mut self,
        func: &'a Function,
        args: &[DataValue],
        watcher: &mut impl Watcher,
    ) -> Result<Vec<DataValue>, End> {
        let mut block = func.layout.entry_block().expect("a function has a body");
        self.define(func.dfg.block_params(block), args, watcher);
        let mut next = func.layout.first_inst(block);
        loop {
            let inst = next.expect("a block ends in a terminator");
            next = func.layout.next_inst(inst);
            watcher.execute(inst);
            let mut flow = self.execute(func, inst)?;
            if let InstructionData::Brif { .. } | InstructionData::BranchTable { .. } =
                func.dfg.insts[inst]
                && let edges = crate::edges(func, inst)
                && let Some(index) = watcher.steer(edges.len())
            {
                flow = self.follow(func, edges[index], &[]);
            }
            match flow {
                ControlFlow::Assign(values) => {
                    self.define(func.dfg.inst_results(inst), &values, watcher);
                }
                ControlFlow::Continue => {}
                ControlFlow::ContinueAt(target, args) => {
                    watcher.edge(block, target);
                    self.define(func.dfg.block_params(target), &args, watcher);
                    block = target;
                    next = func.layout.first_inst(block);
                }
                ControlFlow::Call(callee, args) => {
                    let results = self.call(callee, &args, &mut ())?;
                    self.define(func.dfg.inst_results(inst), &results, watcher);
                }
                ControlFlow::ReturnCall(callee, args) => return self.call(callee, &args, &mut ()),
                ControlFlow::Return(results) => return Ok(results.into_vec()),
                // The remainder of the least number by -1 is zero, but the interpreter traps.
                ControlFlow::Trap(CraneliftTrap::User(TrapCode::INTEGER_OVERFLOW))
                    if func.dfg.insts[inst].opcode() == Opcode::Srem =>
                {
                    let zero = DataValue::read_from_slice_le(&[0; 16], func.dfg.ctrl_typevar(inst));
                    self.define(func.dfg.inst_results(inst), &[zero], watcher);
                }
                ControlFlow::Trap(CraneliftTrap::User(code)) => {
                    self.memory_at_trap = self.machine.memory.visible_digest(&[]);
                    return Err(End::Trapped(code, self.location()));
                }
                ControlFlow::Trap(_) => return Err(End::Undefined("a trap without a code")),
            }
        }
    }

    fn execute(&mut self, func: &'a Function, inst: Inst) -> Result<ControlFlow<'a>, End> {
        if self.steps == self.limits.steps {
            return Err(End::Unfinished);
        }
        self.steps += 1;
        let data = &func.dfg.insts[inst];
        self.opcode = data.opcode();
        if std::ptr::eq(func, self.outermost) {
            self.current = Some(inst);
            if let Some(barrier) = self.barrier(inst) {
                self.record(barrier)?;
            }
        }
        match *data {
            InstructionData::TryCall {
                func_ref,
                exception,
                ..
            } => {
                let callee = self.machine.get_function(func_ref);
                let callee = callee.ok_or(End::Undefined("an unknown callee"))?;
                let args = self.machine.collect_values(func.dfg.inst_args(inst));
                let outcome = self.call(callee, &args, &mut ());
                return self.leave_try_call(func, exception, outcome);
            }
            InstructionData::Binary {
                opcode: Opcode::Fadd | Opcode::Fmul,
                args,
            } => {
                let operands = self.machine.collect_values(&args);
                self.chose_nan |= nans::differ(func.dfg.ctrl_typevar(inst), &operands);
            }
            _ if is_beyond_reach(data.opcode()) => return Err(End::Unsupported(data.opcode())),
            _ if data.opcode() == Opcode::SequencePoint => return Ok(ControlFlow::Continue),
            _ => self.machine.negative_offset = data.load_store_offset().is_some_and(|n| n < 0),
        }
        let flow = step(
            &mut self.machine,
            DfgInstructionContext::new(inst, &func.dfg),
        );
        if let Some(promise) = self.machine.undefined.get() {
            return Err(End::Undefined(promise));
        }
        if let Some(access) = self.machine.access.take() {
            self.record(access)?;
        }
        flow.map_err(|_| End::Unsupported(data.opcode()))
    }

    fn leave_try_call(
        &mut self,
        func: &Function,
        table: ExceptionTable,
        outcome: Result<Vec<DataValue>, End>,
    ) -> Result<ControlFlow<'a>, End> {
        let table = &func.dfg.exception_tables[table];
        let (edge, payload) = match outcome {
            Ok(results) => (*table.normal_return(), results),
            Err(end) => {
                let thrown = |code: &_| matches!(&end, End::Trapped(trap, _) if trap == code);
                let tag = THROWN.iter().position(thrown).ok_or(end.clone())?;
                let handler = table.items().find_map(|item| match item {
                    ExceptionTableItem::Tag(t, edge) if t.as_u32() as usize == tag => Some(edge),
                    ExceptionTableItem::Default(edge) => Some(edge),
                    _ => None,
                });
                self.caught |= handler.is_some();
                let payload = [tag as i64 + 1, -1].map(DataValue::I64);
                (handler.ok_or(end)?, payload.to_vec())
            }
        };
        Ok(self.follow(func, edge, &payload))
    }

    fn follow(&self, func: &Function, edge: BlockCall, payload: &[DataValue]) -> ControlFlow<'a> {
        let pool = &func.dfg.value_lists;
        let args = edge.args(pool).map(|arg| match arg {
            BlockArg::Value(value) => self.machine.current_frame().get(value).clone(),
            BlockArg::TryCallRet(n) | BlockArg::TryCallExn(n) => payload[n as usize].clone(),
        });
        ControlFlow::ContinueAt(edge.block(pool), args.collect())
    }

    fn barrier(&mut self, inst: Inst) -> Option<Action> {
        let func = self.outermost;
        let opcode = func.dfg.insts[inst].opcode();
        let flags = func.dfg.insts[inst].memflags_data(&func.dfg);
        let volatile = flags.filter(|&flags| is_volatile(flags));
        // Nothing can tell that such a one was passed.
        let is_silent = opcode == Opcode::SequencePoint
            && !func.debug_tags.has(inst)
            && func.srcloc(inst).is_default();
        if is_silent || (!opcode.is_call() && !is_ordered(opcode) && volatile.is_none()) {
            return None;
        }
        let mut digest = DefaultHasher::new();
        if let Some(flags) = volatile {
            let offset = func.dfg.insts[inst].load_store_offset();
            (flags, offset, func.dfg.ctrl_typevar(inst)).hash(&mut digest);
        }
        let mut operands = func.dfg.inst_args(inst).to_vec();
        match func.dfg.insts[inst] {
            InstructionData::Call { func_ref, .. } => {
                if self.callees.effect(func, func_ref) != CallEffect::Unknown {
                    return None;
                }
                func_ref.hash(&mut digest);
            }
            InstructionData::TryCall {
                func_ref,
                exception,
                ..
            } => {
                func_ref.hash(&mut digest);
                for item in func.dfg.exception_tables[exception].items() {
                    if let ExceptionTableItem::Context(context) = item {
                        operands.push(context);
                    }
                }
            }
            _ => {}
        }
        for operand in operands {
            let operand = bits(self.machine.current_frame().get(operand));
            operand.hash(&mut digest);
            if opcode.is_call() || volatile.is_some() {
                self.machine.memory.expose(operand as u64);
            }
        }
        func.dfg.user_stack_map_entries(inst).hash(&mut digest);
        func.debug_tags.get(inst).hash(&mut digest);
        let digest = digest.finish();
        let memory = self.machine.memory.visible_digest(&named_slots(func, inst));
        Some(Action::Barrier {
            opcode,
            digest,
            memory,
        })
    }

    fn record(&mut self, action: Action) -> Result<(), End> {
        let location = self.location();
        self.events.push(Event { action, location });
        if self.events.len() == self.limits.events {
            return Err(End::Unfinished);
        }
        Ok(())
    }

    fn location(&self) -> SourceLoc {
        let inst = self.current.expect("the run has started");
        self.outermost.srcloc(inst)
    }

    fn define(&mut self, values: &[Value], data: &[DataValue], watcher: &mut impl Watcher) {
        for (&value, data) in values.iter().zip(data) {
            watcher.define(value, data);
            self.machine.current_frame_mut().set(value, data.clone());
        }
    }
}
