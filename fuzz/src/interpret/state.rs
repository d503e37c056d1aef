//! The state that cranelift-interpreter's `step` works on.

use super::memory::{Buffer, Memory, Refusal, address_of};
use super::{Action, Trace, bits};
use crate::library;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{
    Endianness, ExternalName, FuncRef, Function, GlobalValue, MemFlagsData, StackSlot, Type,
};
use cranelift_interpreter::address::{Address, AddressRegion, AddressSize};
use cranelift_interpreter::frame::Frame;
use cranelift_interpreter::interpreter::LibCallHandler;
use cranelift_interpreter::state::{InterpreterFunctionRef, MemoryError, State};
use cranelift_interpreter::step::CraneliftTrap;
use std::cell::Cell;

pub(super) struct Machine<'a> {
    /// Each frame with the number of the memory object that is its first slot.
    frames: Vec<(Frame<'a>, usize)>,
    pub(super) memory: Memory,
    /// Whether the current instruction has a negative offset, which `step` zero-extends.
    pub(super) negative_offset: bool,
    /// The promise that the current instruction broke.
    pub(super) undefined: Cell<Option<&'static str>>,
    /// The current instruction's access, if the trace has it.
    pub(super) access: Cell<Option<Action>>,
    trace: Trace,
}

impl Machine<'_> {
    pub(super) fn new(trace: Trace) -> Self {
        Self {
            frames: Vec::new(),
            memory: Memory::new(),
            negative_offset: false,
            undefined: Cell::new(None),
            access: Cell::new(None),
            trace,
        }
    }

    fn flatten(&self, address: &Address) -> u64 {
        match address.region {
            AddressRegion::Stack if self.negative_offset => address.offset.wrapping_sub(1 << 32),
            AddressRegion::Stack => address.offset,
            _ => u64::MAX,
        }
    }

    fn refuse(&self, refusal: Refusal, addr: Address, mem_flags: MemFlagsData) -> MemoryError {
        match refusal {
            Refusal::Fault => MemoryError::OutOfBoundsLoad {
                addr,
                load_size: 0,
                mem_flags,
            },
            Refusal::Undefined(promise) => {
                self.undefined.set(Some(promise));
                MemoryError::InvalidAddress(DataValue::I64(addr.offset as i64))
            }
        }
    }
}

impl<'a> State<'a> for Machine<'a> {
    fn get_function(&self, callee: FuncRef) -> Option<&'a Function> {
        library::find(&self.get_current_function().dfg.ext_funcs[callee].name)
    }

    fn get_current_function(&self) -> &'a Function {
        self.current_frame().function()
    }

    fn get_libcall_handler(&self) -> LibCallHandler {
        |_, _| Err(CraneliftTrap::UnreachableCodeReached)
    }

    fn push_frame(&mut self, func: &'a Function) {
        self.frames.push((Frame::new(func), self.memory.objects()));
        for slot in func.sized_stack_slots.values() {
            self.memory.push(vec![0; slot.size as usize]);
        }
    }

    fn pop_frame(&mut self) {
        let (_, first_slot) = self.frames.pop().expect("a function is running");
        self.memory.truncate(first_slot);
    }

    fn current_frame_mut(&mut self) -> &mut Frame<'a> {
        &mut self.frames.last_mut().expect("a function is running").0
    }

    fn current_frame(&self) -> &Frame<'a> {
        &self.frames.last().expect("a function is running").0
    }

    fn stack_address(
        &self,
        size: AddressSize,
        slot: StackSlot,
        offset: u64,
    ) -> Result<Address, MemoryError> {
        let first_slot = self.frames.last().expect("a function is running").1;
        let start = address_of(first_slot + slot.as_u32() as usize);
        Address::from_parts(size, AddressRegion::Stack, 0, start + offset)
    }

    fn checked_load(
        &self,
        address: Address,
        ty: Type,
        flags: MemFlagsData,
    ) -> Result<DataValue, MemoryError> {
        let at = self.flatten(&address);
        let bytes = self.memory.read(at, ty.bytes() as usize, flags);
        let bytes = bytes.map_err(|refusal| self.refuse(refusal, address, flags))?;
        if self.trace == Trace::Accesses && self.frames.len() == 1 && !flags.readonly() {
            let size = bytes.len();
            self.access.set(Some(Action::Load { at, size }));
        }
        Ok(match flags.endianness(Endianness::Little) {
            Endianness::Little => DataValue::read_from_slice_le(bytes, ty),
            Endianness::Big => DataValue::read_from_slice_be(bytes, ty),
        })
    }

    fn checked_store(
        &mut self,
        address: Address,
        value: DataValue,
        flags: MemFlagsData,
    ) -> Result<(), MemoryError> {
        let (at, size) = (self.flatten(&address), value.ty().bytes() as usize);
        let bytes = &mut [0; 16][..size];
        match flags.endianness(Endianness::Little) {
            Endianness::Little => value.write_to_slice_le(bytes),
            Endianness::Big => value.write_to_slice_be(bytes),
        }
        let changed = self.memory.write(at, bytes, flags);
        let changed = changed.map_err(|refusal| self.refuse(refusal, address, flags))?;
        let own_slots = self.frames[0].0.function().sized_stack_slots.len();
        if match self.trace {
            Trace::Barriers => false,
            Trace::Contents => changed && at < address_of(Buffer::ALL.len()),
            Trace::Accesses => at < address_of(Buffer::ALL.len() + own_slots),
        } {
            let value = bits(&value);
            self.access.set(Some(Action::Store { at, size, value }));
        }
        Ok(())
    }

    fn function_address(
        &self,
        size: AddressSize,
        name: &ExternalName,
    ) -> Result<Address, MemoryError> {
        let index = library::index_of(name).unwrap_or(library::FUNCTIONS.len());
        Address::from_parts(size, AddressRegion::Function, 0, index as u64)
    }

    fn get_function_from_address(&self, address: Address) -> Option<InterpreterFunctionRef<'a>> {
        let func = library::FUNCTIONS.get(address.offset as usize)?;
        (address.region == AddressRegion::Function).then(|| func.into())
    }

    fn resolve_global_value(&self, _: GlobalValue) -> Result<DataValue, MemoryError> {
        unreachable!("the driver stops at a symbol")
    }

    fn get_pinned_reg(&self) -> DataValue {
        unreachable!("the driver stops at the pinned register")
    }

    fn set_pinned_reg(&mut self, _: DataValue) {
        unreachable!("the driver stops at the pinned register")
    }
}
