//! Sees through aliases and redundant block parameters.
//!
//! Front ends often thread every variable through every block. A parameter whose arguments are all
//! one value, or the parameter itself, is only another name for that value.

use super::flow::Flow;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Function, Value};
use cranelift_codegen::packed_option::PackedOption;

#[derive(Default)]
pub(crate) struct Copies {
    source: SecondaryMap<Value, PackedOption<Value>>,
    /// The parameters that may yet turn out redundant, with their block and position.
    open: Vec<(Value, Block, usize)>,
    redundant: Vec<Value>,
}

impl Copies {
    pub fn compute(&mut self, func: &Function, flow: &Flow) {
        self.source.clear();
        self.redundant.clear();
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
                if source.is_some() {
                    self.source[param] = source.into();
                    self.redundant.push(param);
                }
                source.is_none()
            });
            if open.len() == before {
                break;
            }
            open.reverse();
        }
        self.open = open;
        for &param in self.redundant.iter().rev() {
            self.source[param] = self.resolve(func, param).into();
        }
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
            let name = func
                .dfg
                .resolve_aliases(edge.arg(func, position).as_value()?);
            let arg = self.resolve(func, name);
            if arg != name {
                self.source[name] = arg.into();
            }
            if arg != param && *only.get_or_insert(arg) != arg {
                return None;
            }
        }
        only
    }

    /// The value that `value` is another name for, or itself.
    pub fn resolve(&self, func: &Function, mut value: Value) -> Value {
        loop {
            value = func.dfg.resolve_aliases(value);
            match self.source[value].expand() {
                Some(source) => value = source,
                None => return value,
            }
        }
    }

    pub fn is_redundant(&self, param: Value) -> bool {
        self.source[param].is_some()
    }
}
