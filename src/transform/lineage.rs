//! Traces new blocks, instructions and values back to the input's.

use crate::degree::{Cause, Chunk};
use crate::report::{Outcome, Reason, Remark, Report};
use alloc::collections::BTreeSet;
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

    /// `None` if the entity stands for nothing in the input.
    fn of(&self, entity: E) -> Option<E> {
        if entity.index() < self.in_input {
            Some(entity)
        } else {
            self.origins[entity].expand()
        }
    }
}

#[derive(Default)]
pub(crate) struct Lineage {
    blocks: Origins<Block>,
    pub insts: Origins<Inst>,
    pub values: Origins<Value>,
    /// New blocks with the blocks that they stand for, until the planner has heard of them.
    pub new_blocks: Vec<(Block, Block)>,
}

impl Lineage {
    pub fn start(&mut self, func: &Function) {
        let Self {
            blocks,
            insts,
            values,
            new_blocks,
        } = self;
        blocks.start(func.dfg.num_blocks());
        insts.start(func.dfg.num_insts());
        values.start(func.dfg.num_values());
        new_blocks.clear();
    }

    pub fn record_block(&mut self, new: Block, old: Block) {
        self.blocks.record(new, old);
        self.new_blocks.push((new, old));
    }

    /// Puts remarks in the input's names. A refusal that a later look at the same loop, or a copy
    /// of it, repeats is given once.
    pub fn report(&self, loops: usize, remarks: Vec<Remark>) -> Report {
        let mut refusals = BTreeSet::new();
        let remarks = remarks
            .into_iter()
            .filter_map(|remark| self.translate(remark));
        let remarks = remarks.filter(|remark| match remark.outcome {
            Outcome::Refused(reason) => refusals.insert((
                remark.header,
                remark.transform,
                remark.chunks.first().copied(),
                reason.name(),
            )),
            Outcome::Applied { .. } => true,
        });
        let origins = self
            .values
            .origins
            .iter()
            .filter_map(|(copy, origin)| Some((copy, origin.expand()?)));
        Report {
            loops,
            remarks: remarks.collect(),
            origins: origins.collect(),
        }
    }

    /// Drops a refusal that is only about code of the pass's own making.
    fn translate(&self, mut remark: Remark) -> Option<Remark> {
        remark.header = self.blocks.of(remark.header).unwrap_or(remark.header);
        let had_chunks = !remark.chunks.is_empty();
        let mut seen = BTreeSet::new();
        remark.chunks.retain_mut(|chunk| {
            let origin = match *chunk {
                Chunk::Inst(inst) => self.insts.of(inst).map(Chunk::Inst),
                Chunk::Region(block) => self.blocks.of(block).map(Chunk::Region),
                Chunk::Loop(block) => self.blocks.of(block).map(Chunk::Loop),
            };
            // Without copies there is nothing to repeat.
            origin
                .inspect(|&origin| *chunk = origin)
                .is_some_and(|origin| self.insts.origins.is_empty() || seen.insert(origin))
        });
        if let Outcome::Refused(Reason::Varies(cause)) = &mut remark.outcome {
            *cause = match *cause {
                Cause::Cycle(param) => Cause::Cycle(self.values.of(param)?),
                Cause::Effect(inst) => Cause::Effect(self.insts.of(inst)?),
                Cause::Clobbered { reader, writer } => Cause::Clobbered {
                    reader: self.insts.of(reader)?,
                    writer: self.insts.of(writer)?,
                },
                Cause::Irreducible(block) => Cause::Irreducible(self.blocks.of(block)?),
            };
        }
        (remark.is_applied() || !had_chunks || !remark.chunks.is_empty()).then_some(remark)
    }
}
