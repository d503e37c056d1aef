//! What the cost model knows of the target and of Cranelift's settings.

use crate::analysis::safety::lowering::Backend;
use core::ops::{Add, Sub};
use cranelift_codegen::ir::Type;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::OptLevel;

/// A number of registers of each class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Registers {
    pub int: i32,
    pub float: i32,
}

impl Registers {
    pub const fn new(int: i32, float: i32) -> Self {
        Self { int, float }
    }

    pub fn holding(ty: Type) -> Self {
        if ty.is_int() {
            Self::new(ty.bits().div_ceil(64) as i32, 0)
        } else {
            Self::new(0, 1)
        }
    }

    /// How many of these do not fit in `available`.
    pub fn beyond(self, available: Self) -> i32 {
        (self.int - available.int).max(0) + (self.float - available.float).max(0)
    }
}

impl Add for Registers {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.int + other.int, self.float + other.float)
    }
}

impl Sub for Registers {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::new(self.int - other.int, self.float - other.float)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Machine {
    pub backend: Backend,
    /// Those that can hold a value all the way round a loop, leaving a few for temporaries.
    pub registers: Registers,
    /// Those that survive a call.
    pub preserved: Registers,
    /// Whether an address can add a base and a scaled index for free.
    pub has_scaled_index: bool,
    /// Whether Cranelift's own optimiser runs after the pass.
    pub optimizes: bool,
    /// Other targets have not been tested with vectors.
    pub vectors: Option<VectorUnit>,
}

/// What a target can do in lanes. Each level of x86-64 has all of those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum VectorUnit {
    Sse2,
    Sse41,
    Sse42,
    Fma,
    Avx512,
    Neon,
}

impl VectorUnit {
    fn of_x64(has: impl Fn(&str) -> bool) -> Self {
        let levels: [(&[&str], Self); 4] = [
            (&["has_ssse3", "has_sse41"], Self::Sse41),
            (&["has_sse42"], Self::Sse42),
            (&["has_avx", "has_fma"], Self::Fma),
            (&["has_avx512vl", "has_avx512dq"], Self::Avx512),
        ];

        let reached = levels
            .into_iter()
            .take_while(|(names, _)| names.iter().all(|name| has(name)));
        reached.last().map_or(Self::Sse2, |(_, level)| level)
    }
}

impl Machine {
    pub fn of(isa: &dyn TargetIsa) -> Self {
        let flags = isa.isa_flags();
        let has = |name: &str| {
            flags
                .iter()
                .any(|flag| flag.name == name && flag.as_bool() == Some(true))
        };
        let backend = Backend::of(isa, has);
        let ((int, float), (preserved_int, preserved_float), has_scaled_index) = match backend {
            Backend::X64 { .. } => ((12, 13), (5, 0), true),
            Backend::Aarch64 => ((24, 29), (10, 8), true),
            Backend::S390x => ((11, 29), (8, 8), false),
            Backend::Riscv64 { .. } | Backend::Other => ((24, 29), (10, 12), false),
        };
        Self {
            backend,
            registers: Registers::new(int, float),
            preserved: Registers::new(preserved_int, preserved_float),
            has_scaled_index,
            vectors: match backend {
                Backend::X64 { .. } => Some(VectorUnit::of_x64(has)),
                Backend::Aarch64 => Some(VectorUnit::Neon),
                _ => None,
            },
            optimizes: isa.flags().opt_level() != OptLevel::None,
        }
    }
}
