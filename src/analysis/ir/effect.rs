//! The one effect model: what an instruction can do besides computing its results.

use crate::analysis::ir::inspect::int_constant;
use crate::callees::{CallEffect, Callees};
use crate::release::has_unknown;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{FuncRef, Function, Inst, InstructionData, MemFlagsData, Opcode};

/// How an instruction is tied to its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    /// A function of its operands that is harmless anywhere.
    Pure,
    /// A function of its operands that may trap or never finish. Once it has completed, it will
    /// complete again on the same operands.
    MayStop,
    /// A function of its operands and of memory.
    Read(ReadSafety),
    /// A plain store.
    Store,
    /// A branch that does nothing else.
    Branch,
    /// Reads machine state that the pass does not model, or polls memory, and changes nothing.
    Pinned,
    /// May do anything, to any memory.
    Barrier,
}

/// Where a read can run without stopping the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadSafety {
    /// Wherever its address is available.
    Anywhere,
    /// At its present position, perhaps thanks to an earlier check.
    InPlace,
    /// Nowhere: it may trap or never finish.
    Nowhere,
}

/// What the embedder has said about effects.
#[derive(Clone, Copy)]
pub(crate) struct Effects<'a> {
    pub callees: &'a dyn Callees,
    pub keep_accesses: bool,
    /// The reads that decide whether a slow path runs.
    pub polls: Option<&'a EntitySet<Inst>>,
}

impl<'a> Effects<'a> {
    pub fn with(callees: &'a dyn Callees) -> Self {
        Self {
            callees,
            keep_accesses: false,
            polls: None,
        }
    }

    /// Classifies an instruction. An opcode that is not listed here is a barrier, and so is an
    /// access with a flag that the pass does not know.
    #[inline]
    pub fn of(&self, func: &Function, inst: Inst) -> Effect {
        self.of_data(func, inst, &func.dfg.insts[inst])
    }

    #[inline]
    pub(super) fn of_data(&self, func: &Function, inst: Inst, data: &InstructionData) -> Effect {
        if let Some(effect) = Effect::of_opcode(data.opcode()) {
            return effect;
        }
        match Effect::of_other(func, inst, data, self.callees) {
            Effect::Read(_) | Effect::Store if self.keep_accesses => Effect::Barrier,
            Effect::Read(_) if self.polls.is_some_and(|polls| polls.contains(inst)) => {
                Effect::Pinned
            }
            effect => effect,
        }
    }
}

impl Effect {
    /// The effect of an opcode that always has the same.
    #[inline]
    pub(super) fn of_opcode(opcode: Opcode) -> Option<Self> {
        match opcode {
            Opcode::Jump | Opcode::Brif | Opcode::BrTable => Some(Self::Branch),
            _ => is_always_pure(opcode).then_some(Self::Pure),
        }
    }

    #[inline]
    fn of_other(
        func: &Function,
        inst: Inst,
        data: &InstructionData,
        callees: &dyn Callees,
    ) -> Self {
        use Opcode::*;
        let flags = data.memflags_data(&func.dfg);
        match data.opcode() {
            _ if flags.is_some_and(has_unknown) => Self::Barrier,
            Udiv | Sdiv | Urem | Srem if has_safe_divisor(func, inst) => Self::Pure,
            Udiv | Sdiv | Urem | Srem | Trapz | Trapnz | UaddOverflowTrap | FcvtToUint
            | FcvtToSint => Self::MayStop,
            Load | Uload8 | Sload8 | Uload16 | Sload16 | Uload32 | Sload32 | Uload8x8
            | Sload8x8 | Uload16x4 | Sload16x4 | Uload32x2 | Sload32x2 => Self::of_load(flags),
            Opcode::Store | Istore8 | Istore16 | Istore32 => Self::Store,

            GetStackPointer
            | GetFramePointer
            | GetReturnAddress
            | GetExceptionHandlerAddress
            | GetPinnedReg
            | TlsValue => Self::Pinned,
            Call => Self::of_call(func, inst, callees),
            _ => Self::Barrier,
        }
    }

    fn of_load(flags: Option<MemFlagsData>) -> Self {
        match flags {
            // `readonly` alone is not enough: Wasmtime puts it on fields of objects that the same
            // function allocates and fills in.
            Some(flags) if flags.notrap() && flags.can_move() && flags.readonly() => Self::Pure,
            Some(flags) if flags.notrap() && flags.can_move() => Self::Read(ReadSafety::Anywhere),
            Some(flags) if flags.notrap() => Self::Read(ReadSafety::InPlace),
            _ => Self::Read(ReadSafety::Nowhere),
        }
    }

    fn of_call(func: &Function, inst: Inst, callees: &dyn Callees) -> Self {
        let InstructionData::Call { func_ref, .. } = func.dfg.insts[inst] else {
            return Self::Barrier;
        };
        let built_in = super::libcalls::effect(func, func_ref);
        let effect = match callees.effect(func, func_ref).min(built_in) {
            CallEffect::Pure => Self::MayStop,
            CallEffect::ReadOnly => Self::Read(ReadSafety::Nowhere),
            CallEffect::Unknown => return Self::Barrier,
        };
        if is_plain_call(func, inst, func_ref) {
            effect
        } else {
            Self::Barrier
        }
    }

    /// Whether the instruction can be deleted when nothing uses its results.
    pub fn is_removable(self) -> bool {
        matches!(
            self,
            Self::Pure | Self::Read(ReadSafety::Anywhere | ReadSafety::InPlace)
        )
    }
}

#[inline]
#[rustfmt::skip]
pub(crate) fn is_always_pure(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Iconst | F16const | F32const | F64const | F128const | Vconst | StackAddr | DynamicStackAddr
        | SymbolValue | FuncAddr | Nop | Select | SelectSpectreGuard | Bitselect | Blendv | Icmp
        | Iadd | Isub | Ineg | Iabs | Imul | Umulhi | Smulhi | Smin | Umin | Smax | Umax | AvgRound
        | UaddSat | SaddSat | UsubSat | SsubSat | SqmulRoundSat | SaddOverflowCin | UaddOverflowCin
        | SsubOverflowBin | UsubOverflowBin | UaddOverflow | SaddOverflow | UsubOverflow
        | SsubOverflow | UmulOverflow | SmulOverflow | Band | Bor | Bxor | Bnot | Rotl | Rotr
        | Ishl | Ushr | Sshr | Bitrev | Clz | Cls | Ctz | Bswap | Popcnt | Fcmp | Fadd | Fsub
        | Fmul | Fdiv | Sqrt | Fma | Fneg | Fabs | Fcopysign | Fmin | Fmax | Ceil | Floor | Trunc
        | Nearest | Bitcast | Bmask | Ireduce | Uextend | Sextend | Isplit | Iconcat | Fpromote
        | Fdemote | FcvtToUintSat | FcvtToSintSat | FcvtFromUint | FcvtFromSint | Splat | Swizzle
        | Shuffle | Insertlane | Extractlane | ExtractVector | ScalarToVector | VanyTrue | VallTrue
        | VhighBits | Snarrow | Unarrow | Uunarrow | SwidenLow | SwidenHigh | UwidenLow
        | UwidenHigh | IaddPairwise | Fvdemote | FvpromoteLow | X86Pshufb | X86Pmulhrsw
        | X86Pmaddubsw | X86Cvtt2dq
    )
}

fn has_safe_divisor(func: &Function, inst: Inst) -> bool {
    let divisor = func.dfg.resolve_aliases(func.dfg.inst_args(inst)[1]);
    int_constant(func, divisor).is_some_and(|divisor| divisor != 0 && divisor != -1)
}

/// Whether a direct call or tail call does no more than its callee.
pub(crate) fn is_plain_call(func: &Function, call: Inst, callee: FuncRef) -> bool {
    // A collector or a debugger may stop at such a call and write to the frame.
    let observed = func.dfg.user_stack_map_entries(call).is_some()
        || func.debug_tags.has(call)
        || func.dfg.ext_funcs[callee].patchable;
    !observed && !passes_memory(func, call)
}

/// Whether Cranelift, too, takes a barrier to change all of memory.
pub(crate) fn is_fence(opcode: Opcode) -> bool {
    use Opcode::*;
    opcode.is_call()
        || matches!(
            opcode,
            Fence | AtomicLoad | AtomicStore | AtomicRmw | AtomicCas
        )
}

/// Whether the call sequence itself copies a struct out of the caller's memory.
fn passes_memory(func: &Function, call: Inst) -> bool {
    use cranelift_codegen::ir::ArgumentPurpose::StructArgument;
    func.dfg.call_signature(call).is_some_and(|sig| {
        let mut params = func.dfg.signatures[sig].params.iter();
        params.any(|param| matches!(param.purpose, StructArgument(_)))
    })
}
