//! The library functions that Cranelift's code may call, natively and on the interpreter.

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::LibCall;
use cranelift_interpreter::interpreter::LibCallValues;
use cranelift_interpreter::step::CraneliftTrap;

macro_rules! native {
    ($ty:ident :: $method:ident ($($arg:ident),*)) => {{
        extern "C" fn libcall($($arg: $ty),*) -> $ty {
            $ty::$method($($arg),*)
        }
        libcall as *const u8
    }};
}

/// The native implementation, if there is one.
pub(super) fn address(libcall: LibCall) -> Option<*const u8> {
    Some(match libcall {
        LibCall::CeilF32 => native!(f32::ceil(x)),
        LibCall::CeilF64 => native!(f64::ceil(x)),
        LibCall::FloorF32 => native!(f32::floor(x)),
        LibCall::FloorF64 => native!(f64::floor(x)),
        LibCall::TruncF32 => native!(f32::trunc(x)),
        LibCall::TruncF64 => native!(f64::trunc(x)),
        LibCall::NearestF32 => native!(f32::round_ties_even(x)),
        LibCall::NearestF64 => native!(f64::round_ties_even(x)),
        LibCall::FmaF32 => native!(f32::mul_add(x, y, z)),
        LibCall::FmaF64 => native!(f64::mul_add(x, y, z)),
        LibCall::Memcpy => libc::memcpy as *const u8,
        LibCall::Memset => libc::memset as *const u8,
        LibCall::Memmove => libc::memmove as *const u8,
        LibCall::Memcmp => libc::memcmp as *const u8,
        #[cfg(target_arch = "x86_64")]
        LibCall::X86Pshufb => x86::pshufb as *const u8,
        _ => return None,
    })
}

/// The interpreter's libcalls. Those that take addresses are out of its reach.
pub(super) fn interpret(
    libcall: LibCall,
    args: LibCallValues,
) -> Result<LibCallValues, CraneliftTrap> {
    use DataValue::{F32, F64};
    let result = match (libcall, &args[..]) {
        (LibCall::CeilF32, [F32(x)]) => F32(x.ceil()),
        (LibCall::CeilF64, [F64(x)]) => F64(x.ceil()),
        (LibCall::FloorF32, [F32(x)]) => F32(x.floor()),
        (LibCall::FloorF64, [F64(x)]) => F64(x.floor()),
        (LibCall::TruncF32, [F32(x)]) => F32(x.trunc()),
        (LibCall::TruncF64, [F64(x)]) => F64(x.trunc()),
        (LibCall::NearestF32, [F32(x)]) => F32(x.round_ties_even()),
        (LibCall::NearestF64, [F64(x)]) => F64(x.round_ties_even()),
        _ => return Err(CraneliftTrap::UnreachableCodeReached),
    };
    Ok([result].into())
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86 {
    use std::arch::x86_64::__m128i;
    use std::mem::transmute;

    /// The `pshufb` instruction, for targets without SSSE3.
    #[allow(improper_ctypes_definitions, reason = "both sides use xmm registers")]
    pub(super) extern "C" fn pshufb(table: __m128i, indices: __m128i) -> __m128i {
        // SAFETY: any 16 bytes are valid as either type.
        let [table, indices] =
            unsafe { transmute::<[__m128i; 2], [[u8; 16]; 2]>([table, indices]) };
        let lanes = indices.map(|it| {
            if it < 0x80 {
                table[usize::from(it % 16)]
            } else {
                0
            }
        });
        // SAFETY: as above.
        unsafe { transmute::<[u8; 16], __m128i>(lanes) }
    }
}
