//! Traces new blocks, instructions and values back to the input's.

use alloc::vec::Vec;
use cranelift_codegen::entity::packed_option::ReservedValue;
use cranelift_codegen::entity::{EntityRef, SecondaryMap};
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_codegen::packed_option::PackedOption;

/// The input's entity behind each copy.
pub(crate) struct Origins<E: EntityRef + ReservedValue> {
    /// How many the input had.
    in_input: usize,
    origins: SecondaryMap<E, PackedOption<E>>,
}

impl<E: EntityRef + ReservedValue> Default for Origins<E> {
    fn default() -> Self {
        Self {
            in_input: 0,
            origins: SecondaryMap::new(),
        }
    }
}

impl<E: EntityRef + ReservedValue> Origins<E> {
    fn start(&mut self, in_input: usize) {
        self.in_input = in_input;
        self.origins.clear();
    }

    pub fn record(&mut self, new: E, old: E) {
        if new.index() >= self.in_input {
            self.origins[new] = self.of(old).into();
        }
    }

    /// Each copy with its origin, sorted.
    pub fn copies(&self) -> impl Iterator<Item = (E, E)> + '_ {
        let origins = self.origins.iter();
        origins.filter_map(|(copy, origin)| Some((copy, origin.expand()?)))
    }

    /// `None` if the entity stands for nothing in the input.
    pub fn of(&self, entity: E) -> Option<E> {
        if entity.index() < self.in_input {
            Some(entity)
        } else {
            self.origins[entity].expand()
        }
    }
}

#[derive(Default)]
pub(crate) struct Lineage {
    pub blocks: Origins<Block>,
    pub insts: Origins<Inst>,
    pub values: Origins<Value>,
    /// New blocks with the blocks that they stand for, until the planner has heard of them.
    pub new_blocks: Vec<(Block, Block)>,
    /// Likewise, the headers of new loops that are not worth editing.
    pub retired: Vec<Block>,
}

impl Lineage {
    pub fn start(&mut self, func: &Function) {
        let Self {
            blocks,
            insts,
            values,
            new_blocks,
            retired,
        } = self;
        blocks.start(func.dfg.num_blocks());
        insts.start(func.dfg.num_insts());
        values.start(func.dfg.num_values());
        new_blocks.clear();
        retired.clear();
    }

    pub fn record_block(&mut self, new: Block, old: Block) {
        self.blocks.record(new, old);
        self.new_blocks.push((new, old));
    }
}

/// Lets a debugger know `copy` by the names of `original`.
pub(crate) fn copy_labels(func: &mut Function, original: Value, copy: Value) {
    if let Some(labels) = &mut func.dfg.values_labels
        && let Some(assignments) = labels.get(&original).cloned()
    {
        labels.insert(copy, assignments);
    }
}
