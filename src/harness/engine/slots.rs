//! Arguments and results as they pass to and from machine code: 16 bytes for each value.

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::AbiParam;
use std::prelude::rust_2024::*;

pub(super) const SLOT_BYTES: usize = 16;

/// Values of any type, each at the start of a slot.
#[derive(Clone)]
pub(crate) struct Slots(pub Vec<u128>);

impl Slots {
    pub fn zeroed(count: usize) -> Self {
        Self(vec![0; count])
    }

    pub fn from_values(values: &[DataValue]) -> Self {
        let slot = |value: &DataValue| {
            let mut bytes = [0; SLOT_BYTES];
            value.write_to_slice_ne(&mut bytes);
            u128::from_ne_bytes(bytes)
        };
        Self(values.iter().map(slot).collect())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|slot| slot.to_ne_bytes()).collect()
    }

    /// Reads the output of [`to_bytes`](Self::to_bytes) as values of these types.
    pub fn decode(bytes: &[u8], params: &[AbiParam]) -> Vec<DataValue> {
        let slots = bytes.chunks_exact(SLOT_BYTES).zip(params);
        slots
            .map(|(slot, param)| DataValue::read_from_slice_ne(slot, param.value_type))
            .collect()
    }

    /// Whether a slot, and a run line, can hold such a value.
    pub fn can_hold(param: &AbiParam) -> bool {
        let ty = param.value_type;
        !ty.is_dynamic_vector() && (1..=SLOT_BYTES).contains(&(ty.bytes() as usize))
    }
}
