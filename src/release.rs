//! All that differs between the releases of Cranelift that this source builds against.
//!
//! The pass never asks for a version, since patch releases differ too. A setting is looked up by
//! name, a method fits either of its signatures, and a flag is unknown unless it is listed.

use cranelift_codegen::ir::{DataFlowGraph, Inst, MemFlagsData};
use cranelift_codegen::isa::TargetIsa;

/// The `enable_licm` setting. A release without it always moves code out of loops.
pub(crate) fn enables_licm(isa: &dyn TargetIsa) -> bool {
    let mut settings = isa.flags().iter();
    !settings.any(|setting| setting.name == "enable_licm" && setting.as_bool() == Some(false))
}

/// Whether an instruction has a memory flag that the pass does not model, such as `volatile`.
#[inline]
pub(crate) fn has_unknown_flags(dfg: &DataFlowGraph, inst: Inst) -> bool {
    dfg.insts[inst].memflags_data(dfg).is_some_and(has_unknown)
}

#[inline]
pub(crate) fn has_unknown(flags: MemFlagsData) -> bool {
    flags != known_part(flags)
}

/// Builds the flags anew, so that any which is not named here is lost.
#[inline]
fn known_part(flags: MemFlagsData) -> MemFlagsData {
    let mut known = without_booleans(flags);
    if flags.aligned() {
        known = with_aligned(known);
    }
    if flags.readonly() {
        known = with_readonly(known);
    }
    if flags.can_move() {
        known = with_can_move(known);
    }
    known
}

/// Keeps only the trap code, the alias region and the byte order.
#[inline]
pub(crate) fn without_booleans(flags: MemFlagsData) -> MemFlagsData {
    let kept = MemFlagsData::new()
        .with_trap_code(flags.trap_code())
        .with_alias_region(flags.alias_region());
    flags
        .explicit_endianness()
        .map_or(kept, |order| kept.with_endianness(order))
}

pub(crate) fn with_aligned(flags: MemFlagsData) -> MemFlagsData {
    MemFlagsData::with_aligned.turn_on(flags)
}

pub(crate) fn with_readonly(flags: MemFlagsData) -> MemFlagsData {
    MemFlagsData::with_readonly.turn_on(flags)
}

fn with_can_move(flags: MemFlagsData) -> MemFlagsData {
    MemFlagsData::with_can_move.turn_on(flags)
}

/// A method that sets one flag. From 0.138 it takes a `bool` as well.
trait Setter<Arguments> {
    fn turn_on(self, flags: MemFlagsData) -> MemFlagsData;
}

impl<F: Fn(MemFlagsData) -> MemFlagsData> Setter<()> for F {
    fn turn_on(self, flags: MemFlagsData) -> MemFlagsData {
        self(flags)
    }
}

impl<F: Fn(MemFlagsData, bool) -> MemFlagsData> Setter<bool> for F {
    fn turn_on(self, flags: MemFlagsData) -> MemFlagsData {
        self(flags, true)
    }
}

/// Compiled code, under the names that it had until 0.136. Only `.ci/releases` builds the harness
/// for a later release, and it sets `since_0_137`.
#[cfg(feature = "harness")]
pub(crate) mod compiled {
    pub(crate) use current::*;

    #[cfg(not(since_0_137))]
    mod current {
        use cranelift_codegen::CompiledCode;
        pub(crate) use cranelift_codegen::{FinalizedMachReloc, FinalizedRelocTarget};

        pub(crate) fn target(reloc: &FinalizedMachReloc) -> FinalizedRelocTarget {
            reloc.target.clone()
        }

        pub(crate) fn alignment(code: &CompiledCode) -> u64 {
            code.buffer.alignment.into()
        }
    }

    #[cfg(since_0_137)]
    mod current {
        pub(crate) use cranelift_codegen::MachReloc as FinalizedMachReloc;
        use cranelift_codegen::{CompiledCode, RelocTarget, binemit::CodeOffset, ir::ExternalName};

        pub(crate) enum FinalizedRelocTarget {
            ExternalName(ExternalName),
            Func(CodeOffset),
        }

        pub(crate) fn target(reloc: &FinalizedMachReloc) -> FinalizedRelocTarget {
            match &reloc.target {
                RelocTarget::ExternalName(name) => FinalizedRelocTarget::ExternalName(name.clone()),
                RelocTarget::Label(label) => FinalizedRelocTarget::Func(label.as_offset()),
            }
        }

        pub(crate) fn alignment(code: &CompiledCode) -> u64 {
            code.buffer.min_alignment.into()
        }
    }
}
