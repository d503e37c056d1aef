//! Finds the jumps that a nest on the bench can do without.
//!
//! Edits leave chains of short blocks, and each block costs Cranelift compile time.

use crate::analysis::ir::inspect::terminator;
use crate::edit::bench::piece::Piece;
use cranelift_codegen::entity::{EntitySet, SecondaryMap};
use cranelift_codegen::ir::{Block, InstructionData};

/// The `reachable` blocks that only go on from the one block that jumps to them. The entry and the
/// exits stay by themselves, as they stand for blocks of the host.
pub(super) fn continuations(piece: &Piece, reachable: &[Block]) -> EntitySet<Block> {
    let func = &piece.func;
    let mut edges = SecondaryMap::<Block, u32>::with_capacity(func.dfg.num_blocks());
    for target in reachable
        .iter()
        .flat_map(|&block| func.block_successors(block))
    {
        edges[target] += 1;
    }
    let mut continuations = EntitySet::new();
    continuations.extend(reachable.iter().skip(1).filter_map(|&block| {
        let InstructionData::Jump { destination, .. } = func.dfg.insts[terminator(func, block)]
        else {
            return None;
        };
        let next = destination.block(&func.dfg.value_lists);
        let goes_on = edges[next] == 1
            && func.dfg.num_block_params(next) == 0
            && func.layout.is_cold(next) == func.layout.is_cold(block)
            && piece.links.exit_at(next).is_none();
        goes_on.then_some(next)
    }));
    continuations
}
