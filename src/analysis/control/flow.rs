//! Control flow: Cranelift's graph and dominator tree, plus a list of individual edges.
//!
//! Cranelift lists a branch once per target, but one branch can reach a block several times with
//! different arguments, so the pass works on edges. Unreachable blocks have none.

use crate::analysis::ir::groups::Groups;
use crate::analysis::ir::inspect::{destinations, terminator};
use alloc::vec::Vec;
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::entity::{EntityRef, SecondaryMap};
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, BlockArg, BlockCall, Function, Inst};

/// One target of one branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub from: Block,
    pub to: Block,
    pub branch: Inst,
    /// The position among the branch's [`destinations`].
    pub index: u32,
}

impl Edge {
    /// The edges of the branch that ends `from`.
    pub fn leaving(func: &Function, from: Block) -> impl Iterator<Item = Self> + '_ {
        let branch = terminator(func, from);
        let calls = destinations(func, branch).iter().zip(0..);
        calls.map(move |(call, index)| {
            let to = call.block(&func.dfg.value_lists);
            Self {
                from,
                to,
                branch,
                index,
            }
        })
    }

    pub fn call(self, func: &Function) -> BlockCall {
        destinations(func, self.branch)[self.index as usize]
    }

    /// What the edge passes to the target's parameter number `position`.
    pub fn arg(self, func: &Function, position: usize) -> BlockArg {
        let arg = self.call(func).args(&func.dfg.value_lists).nth(position);
        arg.expect("a verified branch has an argument for each parameter")
    }
}

pub(crate) struct Flow {
    pub cfg: ControlFlowGraph,
    pub domtree: DominatorTree,
    /// The reachable blocks in reverse postorder.
    order: Vec<Block>,
    rank: SecondaryMap<Block, u32>,
    /// Sorted by the rank of their source.
    edges: Vec<Edge>,
    first_edge: Vec<u32>,
    incoming: Groups<Edge>,
}

impl Default for Flow {
    fn default() -> Self {
        Self {
            cfg: ControlFlowGraph::new(),
            domtree: DominatorTree::new(),
            order: Vec::new(),
            rank: SecondaryMap::new(),
            edges: Vec::new(),
            first_edge: Vec::new(),
            incoming: Groups::default(),
        }
    }
}

impl Flow {
    pub fn compute(&mut self, func: &Function) {
        self.cfg.compute(func);
        self.domtree.compute(func, &self.cfg);
        if self.domtree.cfg_postorder().len() < func.dfg.num_blocks() {
            self.drop_unreachable_edges(func);
        }
        self.order.clear();
        self.order.extend(self.domtree.cfg_rpo());
        self.rank.clear();
        self.rank.resize(func.dfg.num_blocks());
        self.edges.clear();
        self.first_edge.clear();
        for (&block, rank) in self.order.iter().zip(0..) {
            self.rank[block] = rank;
            self.first_edge.push(self.edges.len() as u32);
            self.edges.extend(Edge::leaving(func, block));
        }
        self.first_edge.push(self.edges.len() as u32);
        let by_target = self.edges.iter().map(|&edge| (edge.to.index(), edge));
        self.incoming.rebuild(func.dfg.num_blocks(), by_target);
    }

    /// `LoopAnalysis` follows predecessors even when they are unreachable, and one such block with
    /// edges into two loops makes it nest them.
    fn drop_unreachable_edges(&mut self, func: &Function) {
        let mut unreachable = func
            .layout
            .blocks()
            .filter(|&block| !self.domtree.is_reachable(block))
            .peekable();
        if unreachable.peek().is_some() {
            let no_branches = Function::new();
            unreachable.for_each(|block| self.cfg.recompute_block(&no_branches, block));
        }
    }

    /// The reachable blocks in reverse postorder, which puts each after its dominators.
    pub fn order(&self) -> &[Block] {
        &self.order
    }

    /// The position of a reachable block in [`order`](Self::order).
    pub fn rank(&self, block: Block) -> u32 {
        self.rank[block]
    }

    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    pub fn outgoing(&self, block: Block) -> &[Edge] {
        let rank = self.rank(block) as usize;
        &self.edges[self.first_edge[rank] as usize..self.first_edge[rank + 1] as usize]
    }

    pub fn incoming(&self, block: Block) -> &[Edge] {
        self.incoming.get(block.index())
    }

    pub fn dominates(&self, a: Block, b: Block) -> bool {
        self.domtree.block_dominates(a, b)
    }
}
