//! Loads a program into this process with cranelift-jit.

#![allow(unsafe_code)]

use super::program::{Program, Unit};
use super::{Slots, libcalls};
use crate::harness::call::{Call, Outcome};
use crate::harness::{isolate, panics};
use anyhow::{Result, anyhow};
use cranelift_codegen::ir::LibCall;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::Module;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::prelude::rust_2024::*;
use std::time::Duration;

/// The size of a cache line, and of the window that a CPU fetches instructions in.
pub(crate) const LINE_BYTES: usize = 64;

/// A program in executable memory.
pub struct Jit<'a> {
    program: &'a Program,
    addresses: BTreeMap<Unit, u64>,
    /// Present until this is dropped.
    module: Option<JITModule>,
}

/// A function that reads its arguments from one array of 16-byte slots, and writes its results
/// to another.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    code: unsafe extern "C" fn(*const u128, *mut u128),
    memory: PhantomData<&'a ()>,
}

impl Entry<'_> {
    /// # Safety
    /// `address` must be that of such a function, for as long as the entry lives.
    pub unsafe fn from_address(address: *const u8) -> Self {
        Self {
            // SAFETY: the caller's promise.
            code: unsafe {
                std::mem::transmute::<*const u8, unsafe extern "C" fn(*const u128, *mut u128)>(
                    address,
                )
            },
            memory: PhantomData,
        }
    }

    /// # Safety
    /// The code can do anything, so this is for a process that is about to be thrown away.
    pub(crate) unsafe fn call(self, args: &Slots, results: &mut Slots) {
        // SAFETY: the caller's promise.
        unsafe { (self.code)(args.0.as_ptr(), results.0.as_mut_ptr()) }
    }
}

impl<'a> Jit<'a> {
    /// Each function starts `offset` bytes into a cache line, or as soon after as it may.
    pub fn load(program: &'a Program, offset: usize) -> Result<Self> {
        let name = |libcall: LibCall| libcall.to_string();
        let mut builder = JITBuilder::with_isa(program.isa.clone(), Box::new(name));
        for &libcall in LibCall::all_libcalls() {
            builder.symbols(libcalls::address(libcall).map(|address| (name(libcall), address)));
        }
        let padding = vec![0; LINE_BYTES + offset];
        let size = program.footprint(LINE_BYTES + padding.len()) + (1 << 20);
        builder.memory_provider(Box::new(ArenaMemoryProvider::new_with_size(size)?));

        let mut module = JITModule::new(builder);
        let ids = program.define(&mut module, |module| {
            let id = module.declare_anonymous_function(&module.make_signature())?;
            Ok(module.define_function_bytes(id, LINE_BYTES as u64, &padding, &[])?)
        })?;
        panics::catch(|| module.finalize_definitions().map_err(|it| it.to_string()))
            .flatten()
            .map_err(|why| anyhow!("cranelift-jit cannot link this: {why}"))?;
        let address = |id| module.get_finalized_function(id).expose_provenance() as u64;
        let addresses = ids.into_iter().map(|(unit, id)| (unit, address(id)));
        Ok(Self {
            program,
            addresses: addresses.collect(),
            module: Some(module),
        })
    }

    /// The way into a root of the program, unless it has an [obstacle](Program::obstacle).
    pub fn entry(&self, root: usize) -> Option<Entry<'_>> {
        let &address = self.addresses.get(&Unit::Trampoline(root))?;
        // SAFETY: a trampoline has this signature, and is mapped until `self` is dropped.
        Some(unsafe { Entry::from_address(std::ptr::with_exposed_provenance(address as usize)) })
    }

    /// Makes the calls in a child process, with a time limit for each.
    pub fn run(&self, calls: &[Call], limit: Duration) -> Result<Vec<Outcome>> {
        self.program.outcomes(calls, &self.addresses, |calls| {
            isolate::in_child(calls.len(), limit, &|index| {
                let Call { function, args } = calls[index];
                let entry = self.entry(*function).expect("the call has no obstacle");
                let mut results = Slots::zeroed(self.program.returns(*function).len());
                // SAFETY: this is the child process.
                unsafe { entry.call(&Slots::from_values(args), &mut results) };
                results.to_bytes()
            })
        })
    }
}

impl Drop for Jit<'_> {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: every `Entry` borrows `self`, so none is left.
            unsafe { module.free_memory() };
        }
    }
}
