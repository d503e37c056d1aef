//! The relation of a chunk of CLIF: what its places are, and how to ask for it.

use super::Relation;
use super::flow::FlowGraph;
use super::shape::{ControlFlow, Shape};
use crate::Chunk;
use core::fmt;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Value};

/// Something that a chunk of CLIF can read or modify.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Place {
    /// An SSA value, with aliases resolved.
    Value(Value),
    /// All of memory, and whatever else a call can observe or change.
    Memory,
    /// Whether and where execution goes on. It is modified by whatever may trap, fault, spin or
    /// leave by one of several ways, and read by whatever modifies memory, so that the two kinds
    /// never commute.
    Control,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(value) => value.fmt(f),
            Self::Memory => f.pad("memory"),
            Self::Control => f.pad("control"),
        }
    }
}

/// Why a chunk has no relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RelationError {
    /// The function has no such reachable instruction, block or loop.
    NoSuchChunk,
    /// The chunk has more than [`ChunkRelations::MAX_INSTS`] instructions.
    TooLarge,
}

impl fmt::Display for RelationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchChunk => f.write_str("the function has no such chunk"),
            Self::TooLarge => write!(
                f,
                "the chunk has more than {} instructions",
                ChunkRelations::MAX_INSTS
            ),
        }
    }
}

impl core::error::Error for RelationError {}

/// Computes the [`Relation`] of any chunk of one function.
///
/// A chunk includes the edges that leave it, so it modifies the parameters of the blocks that it
/// branches to. A loop also includes the edges that enter it. Values that a branch region or a
/// loop defines only for its own use are left out. Every call counts as an effect.
pub struct ChunkRelations<'a> {
    func: &'a Function,
    control_flow: ControlFlow<'a>,
    use_counts: SecondaryMap<Value, u32>,
}

impl<'a> ChunkRelations<'a> {
    /// The size of the largest chunk that has a relation.
    pub const MAX_INSTS: usize = 4096;

    /// Prepares for `func`, which must pass Cranelift's verifier.
    pub fn new(func: &'a Function) -> Self {
        let mut use_counts = SecondaryMap::new();
        let insts = func
            .layout
            .blocks()
            .flat_map(|b| func.layout.block_insts(b));
        for value in insts.flat_map(|inst| func.dfg.inst_values(inst)) {
            use_counts[func.dfg.resolve_aliases(value)] += 1;
        }
        Self {
            func,
            control_flow: ControlFlow::new(func),
            use_counts,
        }
    }

    /// The relation of `chunk`. It walks the chunk's dependences once for each output; they are
    /// linear in number for most code, and quadratic at worst. A branch region also takes the
    /// post-dominators of the loop around it, or of the function if there is none.
    pub fn of(&self, chunk: Chunk) -> Result<Relation<Place>, RelationError> {
        let shape = Shape::of(&self.control_flow, chunk).ok_or(RelationError::NoSuchChunk)?;
        if shape.segments.iter().map(|s| s.insts.len()).sum::<usize>() > Self::MAX_INSTS {
            return Err(RelationError::TooLarge);
        }
        Ok(FlowGraph::build(self.func, &shape).relation(&self.use_counts))
    }
}
