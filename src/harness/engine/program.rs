//! Compiles some functions of a set, with all that they call, to machine code that is not yet
//! placed anywhere.

use super::libcalls;
use super::slots::{SLOT_BYTES, Slots};
use crate::harness::call::{Call, Outcome};
use crate::harness::isolate::Ending;
use crate::harness::panics;
use crate::release::compiled::{self, FinalizedMachReloc, FinalizedRelocTarget};
use anyhow::Result;
use cranelift_codegen::binemit::CodeOffset;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{
    AbiParam, ExtFuncData, ExternalName, Function, InstBuilder, LibCall, MemFlagsData, Signature,
};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, MachTrap};
use cranelift_module::{FuncId, Module, ModuleReloc, ModuleRelocTarget};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::prelude::rust_2024::*;

/// A piece of machine code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unit {
    /// Calls this function with arguments from one array of slots, and puts its results in another.
    Trampoline(usize),
    Function(usize),
}

/// What a relocation points at.
#[derive(Clone, Copy)]
enum Symbol {
    Function(usize),
    LibCall(LibCall),
    OwnOffset(CodeOffset),
}

struct MachineCode {
    bytes: Vec<u8>,
    alignment: u64,
    relocs: Vec<(FinalizedMachReloc, Symbol)>,
    traps: Vec<MachTrap>,
}

/// Machine code for the functions that will be called, the roots, and for their callees.
pub struct Program {
    pub(super) isa: OwnedTargetIsa,
    code: BTreeMap<Unit, MachineCode>,
    roots: BTreeMap<usize, Result<Root, String>>,
}

struct Root {
    returns: Vec<AbiParam>,
    units: BTreeSet<Unit>,
}

impl Program {
    /// A root that cannot be compiled or linked does not stand in the way of the others.
    pub fn compile(
        functions: &[Function],
        isa: &dyn TargetIsa,
        roots: impl IntoIterator<Item = usize>,
    ) -> Result<Self> {
        let mut program = Self {
            isa: for_static_code(isa)?,
            code: BTreeMap::new(),
            roots: BTreeMap::new(),
        };
        let names = functions.iter().map(|func| func.name.to_string());
        let names = names.zip(0..).collect();
        for root in roots.into_iter().collect::<BTreeSet<_>>() {
            let compiled = program.compile_root(functions, &names, root);
            program.roots.insert(root, compiled);
        }
        Ok(program)
    }

    /// Why a root cannot be called, if it cannot.
    pub fn obstacle(&self, root: usize) -> Option<&str> {
        self.roots[&root].as_ref().err().map(String::as_str)
    }

    /// The index and the unrelocated machine code of a root and of each function that it can reach.
    pub fn code(&self, root: usize) -> impl Iterator<Item = (usize, &[u8])> {
        let units = self.roots[&root].iter().flat_map(|root| &root.units);
        units.filter_map(|unit| match *unit {
            Unit::Function(index) => Some((index, &self.code[unit].bytes[..])),
            Unit::Trampoline(_) => None,
        })
    }

    /// The bytes in all of [`code`](Self::code).
    pub fn code_size(&self, root: usize) -> usize {
        self.code(root).map(|(_, bytes)| bytes.len()).sum()
    }

    pub(super) fn returns(&self, root: usize) -> &[AbiParam] {
        self.roots[&root].as_ref().map_or(&[], |it| &it.returns)
    }

    /// An upper bound on the memory that [`define`](Self::define) takes, before its padding.
    pub(super) fn footprint(&self, padding: usize) -> usize {
        // A relocation may need a veneer.
        let size = |code: &MachineCode| {
            code.bytes.len() + code.alignment as usize + 32 * code.relocs.len() + padding
        };
        self.code.values().map(size).sum()
    }

    fn compile_root(
        &mut self,
        functions: &[Function],
        names: &HashMap<String, usize>,
        root: usize,
    ) -> Result<Root, String> {
        let mut units = BTreeSet::new();
        let mut pending = vec![Unit::Trampoline(root), Unit::Function(root)];
        while let Some(unit) = pending.pop() {
            if !units.insert(unit) {
                continue;
            }
            if !self.code.contains_key(&unit) {
                let isa = &*self.isa;
                let code = match unit {
                    Unit::Trampoline(_) => {
                        compile(trampoline(&functions[root], isa)?, isa, |_| Some(root))
                    }
                    Unit::Function(index) => {
                        compile(functions[index].clone(), isa, |it| names.get(it).copied())
                    }
                };
                self.code.insert(unit, code?);
            }
            for (_, symbol) in &self.code[&unit].relocs {
                if let Symbol::Function(callee) = *symbol {
                    pending.push(Unit::Function(callee));
                }
            }
        }
        let returns = functions[root].signature.returns.clone();
        Ok(Root { returns, units })
    }

    /// Defines the code of every root that can be called. `pad` runs before each definition.
    pub(super) fn define<M: Module>(
        &self,
        module: &mut M,
        mut pad: impl FnMut(&mut M) -> Result<()>,
    ) -> Result<BTreeMap<Unit, FuncId>> {
        // A module needs signatures only to build calls, and those are compiled already.
        let signature = module.make_signature();
        let units = self.roots.values().flatten().flat_map(|root| &root.units);
        let mut ids = BTreeMap::new();
        for &unit in units.collect::<BTreeSet<_>>() {
            ids.insert(unit, module.declare_anonymous_function(&signature)?);
        }
        for (unit, &id) in &ids {
            let code = &self.code[unit];
            let relocs = code.relocs.iter().map(|(reloc, symbol)| ModuleReloc {
                offset: reloc.offset,
                kind: reloc.kind,
                addend: reloc.addend,
                name: match *symbol {
                    Symbol::Function(callee) => ids[&Unit::Function(callee)].into(),
                    Symbol::LibCall(libcall) => ModuleRelocTarget::LibCall(libcall),
                    Symbol::OwnOffset(offset) => ModuleRelocTarget::FunctionOffset(id, offset),
                },
            });
            pad(module)?;
            module.define_function_bytes(
                id,
                code.alignment,
                &code.bytes,
                &Vec::from_iter(relocs),
            )?;
        }
        Ok(ids)
    }

    /// Has `execute` make those of the calls that can be made, and reads the endings that it
    /// returns. `addresses` says where each unit was in the process that ran it.
    pub(super) fn outcomes(
        &self,
        calls: &[Call],
        addresses: &BTreeMap<Unit, u64>,
        execute: impl FnOnce(&[&Call]) -> Result<Vec<Ending>>,
    ) -> Result<Vec<Outcome>> {
        let possible = |call: &&Call| self.obstacle(call.function).is_none();
        let mut endings = execute(&Vec::from_iter(calls.iter().filter(possible)))?.into_iter();
        let trap_at = |address: u64| {
            addresses.iter().find_map(|(unit, &start)| {
                let mut traps = self.code[unit].traps.iter();
                let trap = traps.find(|trap| start + u64::from(trap.offset) == address)?;
                Some(trap.code)
            })
        };
        let outcome = |call: &Call| {
            if let Some(obstacle) = self.obstacle(call.function) {
                return Outcome::NotRun(obstacle.into());
            }
            match endings.next().expect("an ending for each call") {
                Ok(bytes) => Outcome::Returned(Slots::decode(&bytes, self.returns(call.function))),
                Err(failure) => failure.into_outcome(trap_at),
            }
        };
        Ok(calls.iter().map(outcome).collect())
    }
}

/// `isa` with the settings that code needs when it is linked to fixed addresses and no runtime.
fn for_static_code(isa: &dyn TargetIsa) -> Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    for flag in isa.flags().iter() {
        flags.set(flag.name, &flag.value_string())?;
    }
    flags.set("is_pic", "false")?;
    flags.set("use_colocated_libcalls", "false")?;
    flags.set("probestack_strategy", "inline")?;
    Ok(isa::Builder::from_target_isa(isa).finish(settings::Flags::new(flags))?)
}

fn compile(
    func: Function,
    isa: &dyn TargetIsa,
    resolve: impl Fn(&str) -> Option<usize>,
) -> Result<MachineCode, String> {
    let name = func.name.clone();
    let mut ctx = Context::for_function(func);
    panics::catch(|| match ctx.compile(isa, &mut ControlPlane::default()) {
        Ok(_) => Ok(()),
        Err(error) => Err(error.inner.to_string()),
    })
    .flatten()
    .map_err(|why| format!("Cranelift cannot compile {name}: {why}"))?;

    let symbol = |reloc: &FinalizedMachReloc| match &compiled::target(reloc) {
        FinalizedRelocTarget::Func(offset) => Ok(Symbol::OwnOffset(*offset)),
        FinalizedRelocTarget::ExternalName(ExternalName::LibCall(libcall))
            if libcalls::address(*libcall).is_some() =>
        {
            Ok(Symbol::LibCall(*libcall))
        }
        // Cranelift prints the name of a data object as a number that the text never defines.
        FinalizedRelocTarget::ExternalName(ExternalName::User(data))
            if !ctx.func.params.user_named_funcs().is_valid(*data) =>
        {
            Err(format!(
                "{name} refers to {data}, which is not defined in the file"
            ))
        }
        FinalizedRelocTarget::ExternalName(callee) => {
            let callee = callee.display(Some(&ctx.func.params)).to_string();
            let missing = || format!("{name} refers to {callee}, which is not defined in the file");
            resolve(&callee).map(Symbol::Function).ok_or_else(missing)
        }
    };
    let code = ctx.compiled_code().expect("it has just compiled");
    let buffer = &code.buffer;
    let relocs = buffer.relocs().iter();
    Ok(MachineCode {
        bytes: buffer.data().to_vec(),
        alignment: compiled::alignment(code),
        relocs: (relocs.map(|it| Ok((it.clone(), symbol(it)?)))).collect::<Result<_, String>>()?,
        traps: buffer.traps().to_vec(),
    })
}

fn trampoline(callee: &Function, isa: &dyn TargetIsa) -> Result<Function, String> {
    let Signature {
        params, returns, ..
    } = &callee.signature;
    if let Some(param) = params.iter().chain(returns).find(|it| !Slots::can_hold(it)) {
        return Err(format!("a call cannot pass or return {param}"));
    }
    let mut func = Function::new();
    func.name = callee.name.clone();
    func.signature = Signature::new(isa.default_call_conv());
    func.signature.params = vec![AbiParam::new(isa.pointer_type()); 2];
    let signature = func.import_signature(callee.signature.clone());
    let target = func.import_function(ExtFuncData {
        name: ExternalName::testcase("callee"),
        signature,
        colocated: true,
        patchable: false,
    });
    let block = func.dfg.make_block();
    let [args, results] = [(); 2].map(|()| func.dfg.append_block_param(block, isa.pointer_type()));

    let mut at = FuncCursor::new(&mut func);
    at.insert_block(block);
    let flags = MemFlagsData::trusted();
    let offsets = || (0..).step_by(SLOT_BYTES);
    let args: Vec<_> = (params.iter().zip(offsets()))
        .map(|(param, offset): (_, i32)| at.ins().load(param.value_type, flags, args, offset))
        .collect();
    let call = at.ins().call(target, &args);
    let values = at.func.dfg.inst_results(call).to_vec();
    for (value, offset) in values.into_iter().zip(offsets()) {
        at.ins().store(flags, value, results, offset);
    }
    at.ins().return_(&[]);
    Ok(func)
}
