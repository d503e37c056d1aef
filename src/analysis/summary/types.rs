//! The public face of the analysis: everything known about each loop, as plain data.

use crate::degree::{Cause, Chunk, Degree};
use alloc::string::String;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Value};

/// What the analysis knows about one natural loop.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoopSummary {
    /// The block that every iteration starts in.
    pub header: Block,
    /// The header of the enclosing loop.
    pub parent: Option<Block>,
    /// 1 for an outermost loop.
    pub depth: u32,
    /// The loop's blocks, those of inner loops included, each after its dominators.
    pub blocks: Vec<Block>,
    /// The blocks that branch back to the header.
    pub latches: Vec<Block>,
    /// The edges that leave the loop, each as its source and its target.
    pub exits: Vec<(Block, Block)>,
    /// Every value defined in the loop, those of inner loops included, sorted by value.
    pub values: Vec<ValueSummary>,
    /// The instructions and branch regions outside inner loops, and the inner loops at any depth.
    pub chunks: Vec<ChunkSummary>,
    /// The values that change by a fixed step on each iteration.
    pub induction_variables: Vec<InductionVariable>,
    /// How often the loop goes round, unless it leaves early through another exit.
    pub trip_count: Option<TripCount>,
}

impl LoopSummary {
    /// What is known of a value, if it is defined in the loop.
    pub fn value(&self, value: Value) -> Option<&ValueSummary> {
        let index = self.values.binary_search_by_key(&value, |v| v.value);
        index.ok().map(|index| &self.values[index])
    }

    /// What is known of a chunk, if it is one of [`chunks`](Self::chunks).
    pub fn chunk(&self, chunk: Chunk) -> Option<&ChunkSummary> {
        self.chunks.iter().find(|c| c.chunk == chunk)
    }
}

/// One value of a loop.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ValueSummary {
    /// The value.
    pub value: Value,
    /// From this iteration on, the value is the same whenever it is computed. Inside an inner
    /// loop, it is the same whenever it is computed in the same iteration of that inner loop.
    pub degree: Degree,
    /// Why it never settles.
    pub cause: Option<Cause>,
    /// The next value on the chain that leads from this one to its cause.
    pub varies_with: Option<Value>,
}

/// One chunk of a loop.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChunkSummary {
    /// The chunk.
    pub chunk: Chunk,
    /// From this iteration on, the chunk does the same whenever it runs.
    pub degree: Degree,
    /// Why it never settles.
    pub cause: Option<Cause>,
    /// For a branch region, the block where its arms meet; the loop's header if they meet only
    /// there.
    pub join: Option<Block>,
}

/// A value that changes by the same step on every iteration, in wrapping arithmetic.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InductionVariable {
    /// The value.
    pub value: Value,
    /// Whether it is a header parameter that steps itself. If not, it is derived from those.
    pub basic: bool,
    /// The first iteration from which the step holds.
    pub from_iteration: u32,
    /// The value as a formula over header parameters and settled values, for people to read.
    pub formula: String,
    /// The step as a formula over settled values, for people to read.
    pub step: String,
    /// The step, if it is a constant.
    pub constant_step: Option<i128>,
}

/// How many times a loop takes a back edge before its counted exit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TripCount {
    /// Known at compile time.
    Constant(u128),
    /// Known on entry to the loop, as a formula for people to read.
    Formula(String),
}
