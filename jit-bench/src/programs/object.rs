//! Compiles CLIF once, and writes it as an object file for each placement.

use anyhow::{Result, anyhow, bail};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{ExternalName, Function, GlobalValueData};
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::{CompiledCode, Context, FinalizedRelocTarget};
use cranelift_module::{Linkage, Module, ModuleReloc, ModuleRelocTarget};
use cranelift_object::{ObjectBuilder, ObjectModule};
use lqicm_clif::harness::panics;
use std::collections::HashSet;

const LINE_BYTES: usize = 64;

/// Offsets into a cache line. Any first few are spread over it, and all keep constants aligned.
pub const OFFSETS: [usize; 4] = [0, 32, 16, 48];

/// The machine code of one source file.
pub struct MachineCode {
    functions: Vec<(String, CompiledCode)>,
    /// The symbols that are not functions.
    data: HashSet<String>,
}

fn symbol(name: impl ToString) -> String {
    name.to_string().trim_start_matches('%').into()
}

impl MachineCode {
    pub fn compile(functions: &[Function], isa: &dyn TargetIsa) -> Result<Self> {
        let globals = functions.iter().flat_map(|it| it.global_values.values());
        let data = globals.filter_map(|global| match global {
            GlobalValueData::Symbol { name, .. } => Some(symbol(name.display(None))),
            _ => None,
        });
        let compile = |func: &Function| {
            let mut ctx = Context::for_function(func.clone());
            let code = panics::catch(|| match ctx.compile(isa, &mut ControlPlane::default()) {
                Ok(code) => Ok(code.clone()),
                Err(error) => Err(error.inner.to_string()),
            });
            let failed = |why| anyhow!("Cranelift cannot compile {}: {why}", func.name);
            Ok((symbol(&func.name), code.flatten().map_err(failed)?))
        };
        Ok(Self {
            functions: functions.iter().map(compile).collect::<Result<_>>()?,
            data: data.collect(),
        })
    }

    pub fn size(&self) -> usize {
        let sizes = self.functions.iter().map(|(_, it)| it.code_buffer().len());
        sizes.sum()
    }

    /// An object file in which each function starts `offset` bytes into a cache line.
    pub fn object(&self, isa: &OwnedTargetIsa, offset: usize) -> Result<Vec<u8>> {
        let libcalls = cranelift_module::default_libcall_names();
        let mut module = ObjectModule::new(ObjectBuilder::new(isa.clone(), "clif", libcalls)?);
        // A module needs signatures only to build calls, and those are compiled already.
        let signature = module.make_signature();
        for (name, code) in &self.functions {
            let id = module.declare_function(name, Linkage::Export, &signature)?;
            let mut relocs = Vec::new();
            for reloc in code.buffer.relocs() {
                let name = match &reloc.target {
                    FinalizedRelocTarget::Func(at) => ModuleRelocTarget::FunctionOffset(id, *at),
                    FinalizedRelocTarget::ExternalName(name) => self.import(&mut module, name)?,
                };
                relocs.push(ModuleReloc {
                    offset: reloc.offset,
                    kind: reloc.kind,
                    addend: reloc.addend,
                    name,
                });
            }
            let padding = module.declare_anonymous_function(&signature)?;
            let zeros = vec![0; LINE_BYTES + offset];
            module.define_function_bytes(padding, LINE_BYTES as u64, &zeros, &[])?;
            let alignment = code.buffer.alignment.into();
            module.define_function_bytes(id, alignment, code.code_buffer(), &relocs)?;
        }
        Ok(module.finish().emit()?)
    }

    fn import(&self, module: &mut ObjectModule, name: &ExternalName) -> Result<ModuleRelocTarget> {
        let name = match name {
            ExternalName::TestCase(name) => symbol(name),
            ExternalName::LibCall(libcall) => return Ok(ModuleRelocTarget::LibCall(*libcall)),
            _ => bail!("cannot link to {}", name.display(None)),
        };
        if self.data.contains(&name) {
            return Ok(module
                .declare_data(&name, Linkage::Import, true, false)?
                .into());
        }
        let signature = module.make_signature();
        Ok(module
            .declare_function(&name, Linkage::Import, &signature)?
            .into())
    }
}
