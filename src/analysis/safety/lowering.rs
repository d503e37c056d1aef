//! Finds instructions that Cranelift compiles only in some surroundings.
//!
//! A back end may lower an instruction only inside a pattern, which a new block parameter would
//! split. It may have no rule for it at all, so that it compiles only while it is dead or folded
//! away. Or Cranelift's optimiser may rewrite it, once an edit has made two values equal, into
//! something that has no rule. Or a rule that looks through an operand, which an edit may reveal,
//! is faulty. A fold can pass through a loop in either direction, so a function with such an
//! instruction anywhere is left alone.
//!
//! The list comes from compiling each opcode at each type with opaque operands, and the left side
//! of each rewrite rule, for every back end at its lowest and highest level of features; and from
//! running some 50,000 pairs of a producer and a consumer that peeling joins.

use crate::analysis::ir::inspect::int_constant;
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{
    F32, F32X4, F64, F64X2, I8, I8X16, I16, I16X8, I32, I32X4, I64, I64X2, I128, INVALID,
};
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Type, Value};
use cranelift_codegen::isa::TargetIsa;

/// The back end that will compile the function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backend {
    X64 {
        has_avx: bool,
    },
    Aarch64,
    Riscv64 {
        has_vectors: bool,
    },
    S390x,
    /// Taken to have the gaps of all the others.
    Other,
}

/// Looks at a function's instructions one at a time.
pub(crate) struct Lowering {
    backend: Backend,
    /// Whether any value has 128 bits or more, and whether any has a type that is not ordinary.
    has_wide_types: bool,
    has_odd_types: bool,
    wide_select: Option<Inst>,
    has_wide_comparison: bool,
    fragile: Option<Inst>,
}

impl Backend {
    /// `has` says whether one of the ISA's flags is on.
    pub fn of(isa: &dyn TargetIsa, has: impl Fn(&str) -> bool) -> Self {
        match isa.name() {
            "x64" => Self::X64 {
                has_avx: has("has_avx"),
            },
            "aarch64" => Self::Aarch64,
            "riscv64" => Self::Riscv64 {
                has_vectors: has("has_v"),
            },
            "s390x" => Self::S390x,
            _ => Self::Other,
        }
    }

    pub fn is_x64(self) -> bool {
        matches!(self, Self::X64 { .. })
    }

    /// Whether every instruction that moves or compares a value of this type has a rule.
    fn is_ordinary(self, ty: Type) -> bool {
        match ty {
            I8 | I16 | I32 | I64 | I128 | F32 | F64 => true,
            I8X16 | I16X8 | I32X4 | I64X2 | F32X4 | F64X2 => {
                self != Self::Riscv64 { has_vectors: false }
            }
            _ => false,
        }
    }

    /// Whether it may be x86-64, AArch64, RISC-V and s390x.
    fn may_be(self) -> [bool; 4] {
        let is_riscv = matches!(self, Self::Riscv64 { .. });
        [
            self.is_x64(),
            self == Self::Aarch64,
            is_riscv,
            self == Self::S390x,
        ]
        .map(|is| is || self == Self::Other)
    }
}

/// Whether a back end may panic on an offset from a stack slot. It takes a negative one only in an
/// addressing mode, and there it adds up the offsets in 32 bits.
#[inline]
pub(crate) fn has_wild_offset(data: &InstructionData) -> bool {
    const FAR: i32 = 1 << 29;
    let least = if data.opcode() == Opcode::StackAddr {
        0
    } else {
        -FAR
    };
    data.load_store_offset()
        .is_some_and(|offset| !(least..FAR).contains(&offset))
}

impl Lowering {
    /// `types` are those of all the function's values.
    pub fn new(backend: Backend, types: impl Iterator<Item = Type>) -> Self {
        let (mut has_wide_types, mut has_odd_types) = (false, false);
        for ty in types.filter(|ty| !matches!(*ty, I8 | I16 | I32 | I64 | F32 | F64)) {
            has_wide_types = true;
            has_odd_types |= !backend.is_ordinary(ty);
        }
        Self {
            backend,
            has_wide_types,
            has_odd_types,
            wide_select: None,
            has_wide_comparison: false,
            fragile: None,
        }
    }

    /// An instruction that an edit might keep from compiling.
    pub fn fragile(&self) -> Option<Inst> {
        // The optimiser makes a minimum or a maximum of these two.
        self.fragile
            .or(self.wide_select.filter(|_| self.has_wide_comparison))
    }

    #[inline]
    pub fn visit(&mut self, func: &Function, inst: Inst, opcode: Opcode) {
        use Opcode::*;
        let is_common = matches!(
            opcode,
            Iconst
                | Jump
                | Brif
                | Iadd
                | Isub
                | Band
                | Bor
                | Load
                | Store
                | Call
                | Uextend
                | Uload8
                | Istore8
                | Return
        );
        if self.has_odd_types
            || (!is_common
                && (self.has_wide_types
                    || !matches!(
                        opcode,
                        Icmp | Select | Ishl | Imul | Bxor | Ireduce | Sextend | Uload16 | Istore16
                    )))
        {
            self.examine(func, inst, opcode);
        }
    }

    fn examine(&mut self, func: &Function, inst: Inst, opcode: Opcode) {
        let dfg = &func.dfg;
        let type_of = |value: &Value| dfg.value_type(*value);
        let (args, results) = (dfg.inst_args(inst), dfg.inst_results(inst));
        let [operand, result] =
            [args, results].map(|values| values.first().map_or(INVALID, type_of));
        let [x64, aarch64, ..] = self.backend.may_be();
        // The optimiser also makes one of comparisons of the halves.
        self.has_wide_comparison |= match opcode {
            Opcode::Icmp => operand == I128,
            Opcode::Iconcat | Opcode::Sextend => result == I128,
            _ => false,
        };
        if opcode == Opcode::Select && result == I128 && (x64 || aarch64) {
            self.wide_select = Some(inst);
        }
        let is_odd = self.has_odd_types
            && dfg
                .inst_values(inst)
                .chain(results.iter().copied())
                .any(|value| !self.backend.is_ordinary(type_of(&value)));
        if is_odd || self.lacks_rule(func, inst, operand, result) {
            self.fragile = self.fragile.or(Some(inst));
        }
    }

    /// `operand` and `result` are the types of the first of each.
    fn lacks_rule(&self, func: &Function, inst: Inst, operand: Type, result: Type) -> bool {
        use Opcode::*;
        let [x64, aarch64, riscv, s390x] = self.backend.may_be();
        let wide = operand == I128 || result == I128;
        let vector = operand.is_vector() || result.is_vector();
        let changes_lanes = || operand.lane_count() != result.lane_count();
        match func.dfg.insts[inst].opcode() {
            Smin | Smax | Umin | Umax => (x64 || aarch64) && wide,
            Udiv | Sdiv | Urem | Srem | AtomicLoad | AtomicStore | AtomicRmw | AtomicCas => wide,
            Iabs => riscv && wide,
            Imul | ScalarToVector => x64 && result == I8X16,
            Umulhi | Smulhi => wide || ((x64 || aarch64) && vector),
            Popcnt => (x64 || aarch64) && vector && result != I8X16,
            Rotl | Rotr => vector && (x64 || aarch64 || riscv),
            opcode @ (Ishl | Ushr | Sshr) => {
                let amount = func.dfg.resolve_aliases(func.dfg.inst_args(inst)[1]);
                let amount_bits = func.dfg.value_type(amount).bits();
                // Shifting a byte left and back by a negative number is rewritten to a wrong type.
                let may_be_negative =
                    || amount_bits >= 64 && int_constant(func, amount).is_none_or(|n| n < 0);
                // x86-64's bit test, too, takes a wide amount for one register.
                (opcode != Ishl && result.lane_bits() < 32 && may_be_negative())
                    || ((riscv || (x64 && opcode == Ishl)) && !wide && amount_bits == 128)
            }
            Iconcat | Isplit => !wide,
            Bitselect => (aarch64 || riscv || s390x) && !vector && (wide || result.is_float()),
            // RISC-V takes a comparison that was extended to 128 bits for one register.
            SelectSpectreGuard => riscv && (!result.is_int() || operand == I128),
            Bmask => riscv && operand == I128,
            // It reads a splat's index with all the bits of its register.
            Swizzle => riscv,
            UaddOverflow => riscv && result.bits() < 32,
            SaddOverflow | UsubOverflow | SsubOverflow | UmulOverflow | SmulOverflow => riscv,
            FcvtFromSint | FcvtFromUint => wide || changes_lanes(),
            // x86-64 has the conversions to `i64x2` only inside a narrowing.
            FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat => {
                wide || changes_lanes() || (x64 && (result.bits() < 32 || result == I64X2))
            }
            Snarrow | Unarrow => x64 && operand == I64X2,
            Uunarrow => x64,
            AvgRound | UaddSat | SaddSat | UsubSat | SsubSat | SqmulRoundSat => {
                (x64 || s390x) && result.lane_bits() > 16
            }
            Fcopysign => x64 && vector,
            VhighBits => aarch64 && operand.lane_type().is_float(),
            // A load that is fused into this one faults unless it is aligned.
            Fcmp if vector && self.backend == (Backend::X64 { has_avx: false }) => true,
            Fcmp if vector => match func.dfg.insts[inst].fp_cond_code() {
                Some(FloatCC::OrderedNotEqual | FloatCC::UnorderedOrEqual) => x64 || aarch64,
                Some(
                    FloatCC::UnorderedOrLessThan
                    | FloatCC::UnorderedOrLessThanOrEqual
                    | FloatCC::UnorderedOrGreaterThan
                    | FloatCC::UnorderedOrGreaterThanOrEqual,
                ) => aarch64,
                _ => false,
            },
            X86Cvtt2dq => !self.backend.is_x64() || (operand, result) != (F32X4, I32X4),
            Blendv | X86Pshufb | X86Pmulhrsw | X86Pmaddubsw | SaddOverflowCin | UaddOverflowCin
            | SsubOverflowBin | UsubOverflowBin => true,
            _ => false,
        }
    }
}
