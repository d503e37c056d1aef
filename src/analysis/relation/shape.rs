//! Finds the blocks of a chunk, the edges among them, and the branches that decide what runs.

use crate::Chunk;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, BlockCall, Function, Inst};
use cranelift_codegen::loop_analysis::{Loop, LoopAnalysis};

/// Cranelift's view of the whole function.
pub(super) struct ControlFlow<'a> {
    func: &'a Function,
    cfg: ControlFlowGraph,
    domtree: DominatorTree,
    loops: LoopAnalysis,
    /// Each block's position in reverse post-order.
    order: SecondaryMap<Block, usize>,
}

impl<'a> ControlFlow<'a> {
    pub fn new(func: &'a Function) -> Self {
        let cfg = ControlFlowGraph::with_function(func);
        let domtree = DominatorTree::with_function(func, &cfg);
        let mut loops = LoopAnalysis::new();
        loops.compute(func, &cfg, &domtree);
        let mut order = SecondaryMap::new();
        for (position, &block) in domtree.cfg_rpo().enumerate() {
            order[block] = position;
        }
        Self {
            func,
            cfg,
            domtree,
            loops,
            order,
        }
    }

    fn has(&self, block: Block) -> bool {
        self.func.layout.is_block_inserted(block) && self.domtree.is_reachable(block)
    }

    fn is_within(&self, block: Block, scope: Option<Loop>) -> bool {
        scope.is_none_or(|scope| self.loops.is_in_loop(block, scope))
    }

    fn calls(&self, inst: Inst) -> &'a [BlockCall] {
        let dfg = &self.func.dfg;
        dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
    }

    /// The blocks that `start` leads to through blocks that `admit` accepts, in reverse post-order.
    fn reached_from(&self, start: Block, admit: impl Fn(Block) -> bool) -> Vec<Block> {
        let mut reached = BTreeSet::new();
        let mut pending = vec![start];
        while let Some(block) = pending.pop() {
            let next = self.cfg.succ_iter(block);
            pending.extend(next.filter(|&b| admit(b) && reached.insert((self.order[b], b))));
        }
        reached.into_iter().map(|(_, block)| block).collect()
    }

    /// The blocks that run after `start` and before its arms meet. Inside a loop, the arms that
    /// leave the loop do not count, and the others meet at the header at the latest.
    fn arms_of(&self, start: Block) -> Vec<Block> {
        let scope = self.loops.innermost_loop(start);
        let header = scope.map(|scope| self.loops.loop_header(scope));
        let ahead = |b| Some(b) != header && self.is_within(b, scope);

        let mut blocks = self.reached_from(start, ahead);
        blocks.retain(|&b| b != start);
        blocks.insert(0, start);
        let index: BTreeMap<Block, usize> = blocks.iter().copied().zip(0..).collect();
        let node = |b| match Some(b) == header {
            true => Some(blocks.len()),
            false => index.get(&b).copied(),
        };
        let successors = |&b| self.cfg.succ_iter(b).filter_map(node).collect();
        let graph: Vec<Vec<usize>> = blocks.iter().map(successors).collect();

        let join = blocks.get(post_dominators(&graph)[0]).copied();
        self.reached_from(start, |b| ahead(b) && Some(b) != join)
    }
}

/// A chunk as a small control-flow graph.
pub(super) struct Shape {
    /// In reverse post-order. The first is where the chunk starts: its one instruction, its
    /// branch, or for a loop nothing but the entry edges.
    pub segments: Vec<Segment>,
}

/// Instructions that run one after the other.
pub(super) struct Segment {
    /// The block that the instructions make up. The first segment has none.
    pub block: Option<Block>,
    pub insts: Vec<Inst>,
    pub edges: Vec<Edge>,
    /// Whether the block has also run before the chunk starts, as in an irreducible cycle.
    pub ran_before: bool,
}

pub(super) struct Edge {
    pub call: BlockCall,
    /// The segment that the edge leads to, unless it leaves the chunk.
    pub target: Option<usize>,
}

impl Shape {
    pub fn of(flow: &ControlFlow, chunk: Chunk) -> Option<Self> {
        let (layout, dfg) = (&flow.func.layout, &flow.func.dfg);
        let start = match chunk {
            Chunk::Inst(inst) => layout.inst_block(inst)?,
            Chunk::Region(block) | Chunk::Loop(block) => block,
        };
        if !flow.has(start) {
            return None;
        }
        let (first, first_calls, blocks) = match chunk {
            Chunk::Inst(inst) => (Some(inst), flow.calls(inst).to_vec(), Vec::new()),
            Chunk::Region(_) => {
                let branch = layout.last_inst(start)?;
                let calls = flow.calls(branch).to_vec();
                (Some(branch), calls, flow.arms_of(start))
            }
            Chunk::Loop(_) => {
                let scope = Some(flow.loops.is_loop_header(start)?);
                let entries = (flow.cfg.pred_iter(start))
                    .filter(|pred| flow.has(pred.block) && !flow.is_within(pred.block, scope))
                    .flat_map(|pred| flow.calls(pred.inst).iter().copied())
                    .filter(|call| call.block(&dfg.value_lists) == start);
                let blocks = flow.reached_from(start, |b| flow.is_within(b, scope));
                (None, entries.collect(), blocks)
            }
        };

        let index: BTreeMap<Block, usize> = blocks.iter().copied().zip(1..).collect();
        let edges = |calls: &[BlockCall]| {
            let edge = |&call: &BlockCall| Edge {
                call,
                target: index.get(&call.block(&dfg.value_lists)).copied(),
            };
            calls.iter().map(edge).collect()
        };
        let mut segments = vec![Segment {
            block: None,
            insts: first.into_iter().collect(),
            edges: edges(&first_calls),
            ran_before: false,
        }];
        for block in blocks {
            segments.push(Segment {
                block: Some(block),
                insts: layout.block_insts(block).collect(),
                edges: edges(flow.calls(layout.last_inst(block)?)),
                ran_before: first.is_some() && flow.domtree.block_dominates(block, start),
            });
        }
        Some(Self { segments })
    }

    /// Pairs of a segment that ends in a branch, and a segment that it may run or skip.
    pub fn control_dependences(&self) -> Vec<(usize, usize)> {
        let end = self.segments.len();
        let successors = |s: &Segment| s.edges.iter().map(|e| e.target.unwrap_or(end)).collect();
        let graph: Vec<Vec<usize>> = self.segments.iter().map(successors).collect();
        let parent = post_dominators(&graph);

        let mut pairs = BTreeSet::new();
        for (branch, successors) in graph.iter().enumerate() {
            for mut decided in successors.iter().copied() {
                while decided != parent[branch] && decided != end && pairs.insert((branch, decided))
                {
                    decided = parent[decided];
                }
            }
        }
        pairs.into_iter().collect()
    }
}

/// The immediate post-dominator of each node, where `graph.len()` stands for the end. Dead ends
/// and endless loops are given an edge to the end.
fn post_dominators(graph: &[Vec<usize>]) -> Vec<usize> {
    let end = graph.len();
    let mut predecessors = vec![Vec::new(); end + 1];
    for (node, successors) in graph.iter().enumerate() {
        let dead_end = successors.is_empty().then_some(&end);
        for &successor in successors.iter().chain(dead_end) {
            predecessors[successor].push(node);
        }
    }

    // A depth-first search backwards from the end, whose tree is the first guess.
    let mut parent = vec![end; end + 1];
    let mut seen = vec![false; end + 1];
    let mut is_root = vec![false; end + 1];
    let mut postorder = Vec::new();
    for root in (0..=end).rev() {
        if core::mem::replace(&mut seen[root], true) {
            continue;
        }
        is_root[root] = true;
        let mut stack = vec![root];
        while let Some(&node) = stack.last() {
            match predecessors[node].pop() {
                Some(next) if seen[next] => {}
                Some(next) => {
                    (seen[next], parent[next]) = (true, node);
                    stack.push(next);
                }
                None => postorder.extend(stack.pop().filter(|&node| node != end)),
            }
        }
    }
    let mut rank = vec![end; end + 1];
    for (position, &node) in postorder.iter().enumerate() {
        rank[node] = position;
    }

    // Cooper, Harvey and Kennedy's iteration: lift each guess to the common ancestor.
    let mut changed = true;
    while core::mem::take(&mut changed) {
        for &node in postorder.iter().rev().filter(|&&node| !is_root[node]) {
            let mut common = parent[node];
            for mut other in graph[node].iter().copied() {
                while common != other {
                    match rank[common] < rank[other] {
                        true => common = parent[common],
                        false => other = parent[other],
                    }
                }
            }
            changed |= core::mem::replace(&mut parent[node], common) != common;
        }
    }
    parent
}
