//! Notices the NaNs whose payload Cranelift leaves open.

use super::bits;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Type;

/// Whether two operands of type `ty` have different NaNs in the same lane.
pub(super) fn differ(ty: Type, operands: &[DataValue]) -> bool {
    let width = ty.lane_bits();
    let is_nan = |lane: u128| match width {
        32 => f32::from_bits(lane as u32).is_nan(),
        64 => f64::from_bits(lane as u64).is_nan(),
        _ => false,
    };
    (0..ty.lane_count()).any(|index| {
        let lane = |value| (bits(value) >> (index * width)) & (u128::MAX >> (128 - width));
        let [a, b] = [lane(&operands[0]), lane(&operands[1])];
        a != b && is_nan(a) && is_nan(b)
    })
}
