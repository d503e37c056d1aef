//! A nest on the bench, and what its parts stand for in the host.

use crate::analysis::control::nest::Entrance;
use crate::edit::lineage::Lineage;
use alloc::vec::Vec;
use cranelift_codegen::entity::packed_option::ReservedValue;
use cranelift_codegen::entity::{EntityRef, EntitySet, SecondaryMap};
use cranelift_codegen::ir::{Block, FuncRef, Function, Inst, SigRef, Value};
use cranelift_codegen::packed_option::PackedOption;

/// The entities of one function that have a counterpart in another.
pub(crate) struct Links<E: EntityRef + ReservedValue>(SecondaryMap<E, PackedOption<E>>);

impl<E: EntityRef + ReservedValue> Default for Links<E> {
    fn default() -> Self {
        Self(SecondaryMap::new())
    }
}

impl<E: EntityRef + ReservedValue> Links<E> {
    pub fn with_room(entities: usize) -> Self {
        let mut links = SecondaryMap::new();
        links.resize(entities);
        Self(links)
    }

    pub fn get(&self, entity: E) -> Option<E> {
        self.0[entity].expand()
    }

    /// The counterpart of an entity that is known to have one.
    pub fn of(&self, entity: E) -> E {
        self.get(entity)
            .expect("it was linked before its first use")
    }

    pub fn set(&mut self, entity: E, counterpart: E) {
        self.0[entity] = counterpart.into();
    }

    pub fn unset(&mut self, entity: E) {
        self.0[entity] = None.into();
    }

    pub fn counterparts(&self) -> impl Iterator<Item = E> + '_ {
        self.0
            .values()
            .filter_map(|counterpart| counterpart.expand())
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// A block that stands for all the exits to one block of the host.
pub(crate) struct Exit {
    pub block: Block,
    pub target: Block,
    /// The host's values that its `return` lists, after the target's arguments.
    pub live: Vec<Value>,
}

/// The host's counterpart of whatever was copied from it.
#[derive(Default)]
pub(crate) struct HostLinks {
    pub blocks: Links<Block>,
    pub insts: Links<Inst>,
    pub values: Links<Value>,
    pub callees: Links<FuncRef>,
    pub signatures: Links<SigRef>,
    /// Instructions from in front of the nest, which are here only to be read.
    pub borrowed: EntitySet<Inst>,
    /// Constants of other nests, which go back as new instructions.
    pub borrowed_constants: usize,
    /// Parameters of the entry that differ from one way in to another, each with the position and
    /// the host's name of the header's parameter that it is passed to. They are in order.
    pub arguments: Vec<(Value, usize, Value)>,
    pub exits: Vec<Exit>,
}

pub(crate) struct Piece {
    pub func: Function,
    pub lineage: Lineage,
    pub links: HostLinks,
    pub entrance: Entrance,
    /// The reads that decide whether its slow paths run.
    pub polls: EntitySet<Inst>,
    /// The nest in the host.
    pub host_blocks: Vec<Block>,
}

impl Default for Piece {
    fn default() -> Self {
        Self {
            func: Function::new(),
            lineage: Lineage::default(),
            links: HostLinks::default(),
            entrance: Entrance {
                header: Block::reserved_value(),
                edges: Vec::new(),
            },
            polls: EntitySet::new(),
            host_blocks: Vec::new(),
        }
    }
}

impl HostLinks {
    pub fn clear(&mut self) {
        let Self {
            blocks,
            insts,
            values,
            callees,
            signatures,
            borrowed,
            borrowed_constants,
            arguments,
            exits,
        } = self;
        blocks.clear();
        insts.clear();
        values.clear();
        callees.clear();
        signatures.clear();
        borrowed.clear();
        *borrowed_constants = 0;
        arguments.clear();
        exits.clear();
    }

    /// The exits are numbered in a row.
    pub fn exit_at(&self, block: Block) -> Option<&Exit> {
        let first = self.exits.first()?.block;
        self.exits.get(block.index().checked_sub(first.index())?)
    }

    /// An upper bound on the instructions that putting the nest back adds: its entry's jump, the
    /// constants that it borrowed, and two jumps for each exit that hands values over.
    pub fn growth(&self) -> usize {
        let handing_over = self.exits.iter().filter(|exit| !exit.live.is_empty());
        1 + self.borrowed_constants + 2 * handing_over.count()
    }
}

impl Piece {
    /// The host's block that a block is, or is a copy of.
    pub fn origin_of_block(&self, block: Block) -> Option<Block> {
        self.links.blocks.get(self.lineage.blocks.of(block)?)
    }

    pub fn origin_of_inst(&self, inst: Inst) -> Option<Inst> {
        self.links.insts.get(self.lineage.insts.of(inst)?)
    }

    pub fn origin_of_value(&self, value: Value) -> Option<Value> {
        self.links.values.get(self.lineage.values.of(value)?)
    }
}
