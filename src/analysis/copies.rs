//! Sees through aliases and redundant block parameters.
//!
//! Front ends often thread every variable through every block. A parameter whose arguments are all
//! one value, or the parameter itself, is only another name for that value.

use super::flow::Flow;
use alloc::vec::Vec;
use cranelift_codegen::entity::{EntityRef, SecondaryMap};
use cranelift_codegen::ir::{Block, Function, Value};
use cranelift_codegen::packed_option::{PackedOption, ReservedValue};

#[derive(Default)]
pub(crate) struct Copies {
    source: SecondaryMap<Value, PackedOption<Value>>,
    /// The parameters that may yet turn out redundant, with their block and position.
    open: Vec<(Value, Block, usize)>,
}

impl Copies {
    pub fn compute(&mut self, func: &Function, flow: &Flow) {
        self.source.clear();
        self.source.resize(func.dfg.num_values());
        for (value, source) in self.source.iter_mut() {
            // A value that was never defined is an alias of the reserved value.
            if let Some(original) = func.dfg.value_alias_dest_for_serialization(value) {
                *source = Some(original)
                    .filter(|original| !original.is_reserved_value())
                    .into();
            }
        }
        let mut open = core::mem::take(&mut self.open);
        open.clear();
        for &block in flow.order().iter().skip(1) {
            let params = func.dfg.block_params(block).iter().enumerate();
            open.extend(params.map(|(position, &param)| (param, block, position)));
        }
        // A nest unravels from the inside out and a chain from the top down, so the direction
        // alternates.
        loop {
            let before = open.len();
            open.retain(|&(param, block, position)| {
                let source = self.only_argument(func, flow, param, block, position);
                self.source[param] = source.into();
                source.is_none()
            });
            if open.len() == before {
                break;
            }
            open.reverse();
        }
        self.open = open;
        for index in 0..func.dfg.num_values() {
            self.shorten(Value::new(index));
        }
    }

    /// Resolves a value, and points every name on the way straight at the result.
    fn shorten(&mut self, mut value: Value) -> Value {
        let resolved = self.resolve(value);
        while value != resolved {
            value = core::mem::replace(&mut self.source[value], resolved.into()).unwrap();
        }
        resolved
    }

    /// Catches up with a value having become an alias.
    pub fn add_alias(&mut self, alias: Value, original: Value) {
        self.source[alias] = original.into();
    }

    fn only_argument(
        &mut self,
        func: &Function,
        flow: &Flow,
        param: Value,
        block: Block,
        position: usize,
    ) -> Option<Value> {
        let mut only = None;
        for edge in flow.incoming(block) {
            let arg = self.shorten(edge.arg(func, position).as_value()?);
            if arg != param && *only.get_or_insert(arg) != arg {
                return None;
            }
        }
        only
    }

    /// The value that `value` is another name for, or itself.
    pub fn resolve(&self, mut value: Value) -> Value {
        while let Some(source) = self.source[value].expand() {
            value = source;
        }
        value
    }

    pub fn is_redundant(&self, param: Value) -> bool {
        self.source[param].is_some()
    }
}
