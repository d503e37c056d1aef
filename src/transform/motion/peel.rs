//! Peeling: runs the first iterations as copies of the body, each without what has settled.
//!
//! ```text
//! loop { A; B; C }      =>      A; B; C      A has degree 1, B degree 2, C none
//!                                  B; C
//!                               loop { C }
//! ```
//!
//! # Safety argument
//!
//! With nothing left out, each copy is one iteration and keeps all its exits, so the same
//! instructions run in the same order. Nothing is ever run early or added.
//!
//! A chunk is left out of copy k only if, from some iteration m < k on, both its inputs and the
//! branches that lead to it are settled. If iteration k reaches it, then iteration m, which went
//! all the way round, ran it on the same inputs. So:
//!
//! - its results are those of copy m, which is the definition that SSA repair finds;
//! - it completed, so it would neither trap nor spin now;
//! - an exit in it was not taken, and would not be now;
//! - an inner loop would leave by the same exit, which copy m records if there are several.
//!
//! A header parameter of degree d has its final value in copy d, and from there on is passed
//! unchanged. An inner loop that stays can still *hand over* a settled result: it exits in the same
//! iteration and by the same edge as in copy m, so code after it reads that copy's value.

use crate::analysis::control::flow::Edge;
use crate::edit::calls::{clone_call, retarget, update_call};
use crate::edit::copier::{Part, Replica};
use crate::edit::editor::Editor;
use crate::plan::edits::{Handover, LoopShape, Peel};
use crate::transform::motion::replay::ExitChoice;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, BlockArg, Value};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, peel: &Peel) {
    let entry = editor.entry(shape.header());
    let choices = peel
        .inner_loops
        .iter()
        .map(|(inner, _)| ExitChoice::new(editor, &inner.exits, entry.from));
    let peeler = Peeler {
        shape,
        peel,
        birth: entry.from,
        choices: choices.collect(),
    };

    let mut arrivals = alloc::vec![entry];
    for number in 1..=peel.copies + 1 {
        let (header, back_edges) = peeler.copy(editor, number);
        let target = if number > peel.copies {
            editor.forwarding_block(header)
        } else {
            header
        };
        arrivals
            .iter()
            .for_each(|&edge| retarget(editor.func, edge, target));
        arrivals = back_edges;
    }
    editor.remove_blocks(&shape.blocks);
}

struct Peeler<'a> {
    shape: &'a LoopShape,
    peel: &'a Peel,
    birth: Block,
    /// One for each of the plan's inner loops.
    choices: Vec<ExitChoice>,
}

impl Peeler<'_> {
    /// Makes one copy as a loop of its own, and returns its header and back edges.
    fn copy(&self, editor: &mut Editor, number: u32) -> (Block, Vec<Edge>) {
        let mut replica = self.copy_unsettled(editor, number);
        let mut blocks: Vec<Block> = replica.blocks().collect();
        self.close_settled_exits(editor, &replica, number);
        self.skip_settled_loops(editor, &replica, number, &mut blocks);
        for handover in &self.peel.handovers {
            take_from_earlier_copy(editor, &mut replica, handover, number, &blocks);
        }
        editor.define_all(&replica, self.birth);

        let header = replica.block(self.shape.header());
        let edges = blocks
            .iter()
            .flat_map(|&block| Edge::leaving(editor.func, block));
        let back_edges: Vec<Edge> = edges.filter(|edge| edge.to == header).collect();
        self.keep_settled_params(editor, header, &back_edges, number);
        (header, back_edges)
    }

    fn copy_unsettled(&self, editor: &mut Editor, number: u32) -> Replica {
        let is_past = |last: Option<&u32>| last.is_some_and(|&last| last < number);
        // A settled inner loop leaves only its header, emptied, to branch from.
        let (mut skipped, mut emptied_insts, mut emptied_params) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (inner, _) in self
            .peel
            .inner_loops
            .iter()
            .filter(|(_, last)| *last < number)
        {
            let header = inner.entrance.header;
            skipped.extend(
                inner
                    .blocks
                    .iter()
                    .copied()
                    .filter(|&block| block != header),
            );
            emptied_insts.extend(editor.func.layout.block_insts(header));
            emptied_params.extend(editor.func.dfg.block_params(header).iter().copied());
        }
        let blocks: Vec<Block> = self
            .shape
            .blocks
            .iter()
            .copied()
            .filter(|block| !skipped.contains(block))
            .collect();
        editor.copy_blocks(&blocks, |part| match part {
            Part::Inst(inst) => {
                is_past(self.peel.insts.get(&inst)) || emptied_insts.contains(&inst)
            }
            Part::Param(param) => {
                is_past(self.peel.join_params.get(&param)) || emptied_params.contains(&param)
            }
        })
    }

    /// Points each exit that cannot be taken where another edge of its branch goes.
    fn close_settled_exits(&self, editor: &mut Editor, replica: &Replica, number: u32) {
        for (staying, _) in self
            .peel
            .exit_tests
            .iter()
            .filter(|(_, last)| *last < number)
        {
            let Some(model) = replica.edge(staying[0]) else {
                continue;
            };
            let edges = Edge::leaving(editor.func, model.from);
            let exits: Vec<Edge> = edges
                .filter(|edge| {
                    staying
                        .binary_search_by_key(&edge.index, |stay| stay.index)
                        .is_err()
                })
                .collect();
            for exit in exits {
                let call = clone_call(editor.func, model);
                update_call(editor.func, exit, |old, _| *old = call);
            }
        }
    }

    fn skip_settled_loops(
        &self,
        editor: &mut Editor,
        replica: &Replica,
        number: u32,
        blocks: &mut Vec<Block>,
    ) {
        for ((inner, last), choice) in self.peel.inner_loops.iter().zip(&self.choices) {
            if *last < number {
                let exits: Vec<_> = inner
                    .exits
                    .iter()
                    .map(|&exit| replica.call(editor.func, exit))
                    .collect();
                choice.replay(editor, replica.block(inner.entrance.header), &exits);
            } else if *last == number && number <= self.peel.copies && inner.exits.len() > 1 {
                let exits = inner.exits.iter().filter_map(|&exit| replica.edge(exit));
                blocks.extend(
                    exits
                        .enumerate()
                        .map(|(position, exit)| choice.record(editor, position, exit)),
                );
            }
        }
    }

    fn keep_settled_params(
        &self,
        editor: &mut Editor,
        header: Block,
        back_edges: &[Edge],
        number: u32,
    ) {
        let dfg = &editor.func.dfg;
        let params = dfg
            .block_params(self.shape.header())
            .iter()
            .zip(dfg.block_params(header));
        let has_settled = |original| {
            self.peel
                .header_params
                .get(original)
                .is_some_and(|&degree| degree <= number)
        };
        let kept: Vec<Option<Value>> = params
            .map(|(original, &copy)| has_settled(original).then_some(copy))
            .collect();
        for &edge in back_edges {
            let mut kept = kept.iter();
            update_call(editor.func, edge, |call, pool| {
                call.update_args(pool, |arg| {
                    kept.next().copied().flatten().map_or(arg, BlockArg::Value)
                });
            });
        }
    }
}

/// Gives the uses after an inner loop their original names back, and keeps this copy from defining
/// them.
fn take_from_earlier_copy(
    editor: &mut Editor,
    replica: &mut Replica,
    handover: &Handover,
    number: u32,
    blocks: &[Block],
) {
    let settled = handover.values.iter().filter(|&(_, &last)| last < number);
    let originals: BTreeMap<Value, Value> = settled
        .filter_map(|(&original, _)| Some((replica.values.remove(&original)?, original)))
        .collect();
    let restore = |value| originals.get(&value).copied().unwrap_or(value);
    let inside: BTreeSet<Block> = handover
        .inner
        .blocks
        .iter()
        .map(|&block| replica.block(block))
        .collect();
    for &block in blocks
        .iter()
        .filter(|block| !originals.is_empty() && !inside.contains(block))
    {
        for inst in editor.func.layout.block_insts(block).collect::<Vec<_>>() {
            editor.func.dfg.map_inst_values(inst, restore);
        }
    }
    for exit in handover
        .inner
        .exits
        .iter()
        .filter_map(|&exit| replica.edge(exit))
    {
        update_call(editor.func, exit, |call, pool| {
            call.update_args(pool, |arg| arg.map_value(restore))
        });
    }
}
