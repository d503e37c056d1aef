//! The tree of natural loops, from Cranelift's `LoopAnalysis`, with the irreducible cycles that it
//! does not report.

use crate::analysis::control::flow::{Edge, Flow};
use crate::analysis::ir::groups::Groups;
use crate::analysis::ir::work::{OutOfWork, Work};
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::iter::successors;
use cranelift_codegen::entity::{EntityRef, SecondaryMap};
use cranelift_codegen::ir::{Block, Function};
use cranelift_codegen::loop_analysis::LoopAnalysis;
use smallvec::{SmallVec, smallvec};

/// A natural loop. Loops are numbered in preorder, so those inside one follow it directly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Loop(u32);

impl Loop {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// One item for each loop. Most nests have few enough to need no allocation.
pub(crate) type PerLoop<T> = SmallVec<[T; 8]>;

/// The ways into a loop.
#[derive(Clone, Debug)]
pub(crate) struct Entrance {
    pub header: Block,
    pub edges: Vec<Edge>,
}

impl Entrance {
    pub fn of(flow: &Flow, nest: &Nest, lp: Loop) -> Self {
        Self {
            header: nest.header(lp),
            edges: nest.entries(flow, lp).collect(),
        }
    }
}

#[derive(Clone, Copy)]
struct LoopData {
    header: Block,
    last_certain: Block,
    parent: Option<Loop>,
    depth: u32,
    /// The number of the first loop that is not inside this one.
    end: u32,
    /// A range of block ranks that covers every irreducible cycle directly in this loop.
    tangle: Option<(u32, u32)>,
}

pub(crate) struct Nest {
    analysis: LoopAnalysis,
    loops: Vec<LoopData>,
    innermost: SecondaryMap<Block, Option<Loop>>,
    own_blocks: Groups<Block>,
    steps: Groups<Block>,
    exits: Groups<Edge>,
    has_tangles: bool,
}

impl Default for Nest {
    fn default() -> Self {
        Self {
            analysis: LoopAnalysis::new(),
            loops: Vec::new(),
            innermost: SecondaryMap::new(),
            own_blocks: Groups::default(),
            steps: Groups::default(),
            exits: Groups::default(),
            has_tangles: false,
        }
    }
}

impl Nest {
    pub fn compute(&mut self, func: &Function, flow: &Flow, work: &Work) -> Result<(), OutOfWork> {
        self.analysis.compute(func, &flow.cfg, &flow.domtree);
        let renumbered = self.number_in_preorder();
        self.innermost.clear();
        self.innermost.resize(func.dfg.num_blocks());
        let mut members = Vec::with_capacity(flow.order().len());
        for &block in flow.order() {
            if let Some(lp) = self.analysis.innermost_loop(block) {
                self.innermost[block] = Some(renumbered[lp.index()]);
                members.push((renumbered[lp.index()].index(), block));
            }
        }

        let mut steps = Vec::with_capacity(members.len() + self.loops.len());
        let mut exits = Vec::with_capacity(members.len());
        self.has_tangles = false;
        for &(index, block) in &members {
            steps.push((index, block));
            let data = self.loops[index];
            if let (true, Some(parent)) = (data.header == block, data.parent) {
                steps.push((parent.index(), block));
            }
            for &edge in flow.outgoing(block) {
                let mut common = Some(Loop(index as u32));
                while let Some(left) = common.filter(|&lp| !self.contains(lp, edge.to)) {
                    work.spend(1)?;
                    exits.push((left.index(), edge));
                    common = self.parent(left);
                }
                if let Some(lp) = common {
                    self.note_if_irreducible(flow, lp, edge);
                }
            }
        }
        let count = self.loops.len();
        self.own_blocks.rebuild(count, members.iter().copied());
        self.steps.rebuild(count, steps.iter().copied());
        self.exits.rebuild(count, exits.iter().copied());
        self.loops()
            .try_for_each(|lp| self.find_last_certain(flow, lp, work))
    }

    fn find_last_certain(&mut self, flow: &Flow, lp: Loop, work: &Work) -> Result<(), OutOfWork> {
        let mut common = None;
        for edge in self.back_edges(flow, lp) {
            let common = common.get_or_insert(edge.from);
            while !flow.dominates(*common, edge.from) {
                work.spend(1)?;
                *common = flow.domtree.idom(*common).unwrap_or(self.header(lp));
            }
        }
        self.loops[lp.index()].last_certain = common.unwrap_or(self.header(lp));
        Ok(())
    }

    /// The last block that every iteration runs on its way to a back edge.
    pub fn last_certain(&self, lp: Loop) -> Block {
        self.loops[lp.index()].last_certain
    }

    /// Relies on Cranelift numbering each loop before those inside it.
    fn number_in_preorder(&mut self) -> PerLoop<Loop> {
        let analysis = &self.analysis;
        let count = analysis.loops().len();
        let mut size: PerLoop<u32> = smallvec![1; count];
        for lp in analysis.loops().rev() {
            if let Some(parent) = analysis.loop_parent(lp) {
                size[parent.index()] += size[lp.index()];
            }
        }
        let mut renumbered: PerLoop<Loop> = smallvec![Loop(0); count];
        let mut next_child: PerLoop<u32> = smallvec![0; count];
        let mut next_root = 0;
        self.loops.clear();
        for lp in analysis.loops() {
            let parent = analysis.loop_parent(lp).map(EntityRef::index);
            let next = parent.map_or(&mut next_root, |parent| &mut next_child[parent]);
            let number = *next;
            *next += size[lp.index()];
            next_child[lp.index()] = number + 1;
            renumbered[lp.index()] = Loop(number);
            let data = LoopData {
                header: analysis.loop_header(lp),
                last_certain: analysis.loop_header(lp),
                parent: parent.map(|parent| renumbered[parent]),
                depth: parent.map_or(1, |parent| self.depth(renumbered[parent]) + 1),
                end: number + size[lp.index()],
                tangle: None,
            };
            self.loops.resize(count, data);
            self.loops[number as usize] = data;
        }
        renumbered
    }

    /// An irreducible cycle must step back over each of its blocks' ranks, on edges that are not
    /// back edges, so the hull of those edges covers it.
    fn note_if_irreducible(&mut self, flow: &Flow, lp: Loop, edge: Edge) {
        let (to, from) = (flow.rank(edge.to), flow.rank(edge.from));
        if to <= from && !flow.dominates(edge.to, edge.from) {
            let tangle = &mut self.loops[lp.index()].tangle;
            let (first, last) = tangle.unwrap_or((to, from));
            *tangle = Some((first.min(to), last.max(from)));
            self.has_tangles = true;
        }
    }

    /// Every loop, each before the loops inside it.
    pub fn loops(&self) -> impl DoubleEndedIterator<Item = Loop> + ExactSizeIterator + use<> {
        (0..self.loops.len() as u32).map(Loop)
    }

    pub fn deepest_first(&self) -> PerLoop<Loop> {
        let mut loops: PerLoop<Loop> = self.loops().rev().collect();
        loops.sort_by_key(|&lp| Reverse(self.depth(lp)));
        loops
    }

    /// 1 for an outermost loop.
    pub fn depth(&self, lp: Loop) -> u32 {
        self.loops[lp.index()].depth
    }

    /// The loops inside `lp` at any depth, each before the loops inside it.
    pub fn inner_loops(
        &self,
        lp: Loop,
    ) -> impl DoubleEndedIterator<Item = Loop> + ExactSizeIterator + use<> {
        (lp.0 + 1..self.loops[lp.index()].end).map(Loop)
    }

    pub fn is_innermost(&self, lp: Loop) -> bool {
        self.inner_loops(lp).len() == 0
    }

    pub fn header(&self, lp: Loop) -> Block {
        self.loops[lp.index()].header
    }

    pub fn parent(&self, lp: Loop) -> Option<Loop> {
        self.loops[lp.index()].parent
    }

    /// `lp` and the loops around it, from the inside out.
    pub fn outward(&self, lp: Loop) -> impl Iterator<Item = Loop> + '_ {
        successors(Some(lp), |&lp| self.parent(lp))
    }

    pub fn innermost(&self, block: Block) -> Option<Loop> {
        self.innermost[block]
    }

    pub fn headed_by(&self, block: Block) -> Option<Loop> {
        self.innermost(block).filter(|&lp| self.header(lp) == block)
    }

    #[inline]
    pub fn contains(&self, lp: Loop, block: Block) -> bool {
        let inside = lp.0..self.loops[lp.index()].end;
        self.innermost(block)
            .is_some_and(|own| inside.contains(&own.0))
    }

    /// The blocks of `lp` that are in no inner loop, in reverse postorder.
    pub fn own_blocks(&self, lp: Loop) -> &[Block] {
        self.own_blocks.get(lp.index())
    }

    /// All blocks of `lp`, its own first and then those of each inner loop.
    pub fn blocks(&self, lp: Loop) -> &[Block] {
        self.own_blocks
            .span(lp.index()..self.loops[lp.index()].end as usize)
    }

    /// All blocks of `lp`, each after its dominators.
    pub fn blocks_in_order(&self, flow: &Flow, lp: Loop) -> Vec<Block> {
        let mut blocks = self.blocks(lp).to_vec();
        blocks.sort_by_key(|&block| flow.rank(block));
        blocks
    }

    /// The steps of one iteration in reverse postorder: the loop's own blocks, and the header of
    /// each child loop standing for all of that loop.
    pub fn steps(&self, lp: Loop) -> &[Block] {
        self.steps.get(lp.index())
    }

    /// The step of `lp` that holds `block`.
    pub fn step_of(&self, lp: Loop, block: Block) -> Block {
        let around = self
            .innermost(block)
            .into_iter()
            .flat_map(|own| self.outward(own));
        let child = around.take_while(|&inner| inner != lp).last();
        child.map_or(block, |child| self.header(child))
    }

    /// The child loop that a step of `lp` stands for.
    pub fn child_at(&self, lp: Loop, step: Block) -> Option<Loop> {
        self.innermost(step).filter(|&own| own != lp)
    }

    pub fn exits(&self, lp: Loop) -> &[Edge] {
        self.exits.get(lp.index())
    }

    pub fn back_edges<'a>(
        &'a self,
        flow: &'a Flow,
        lp: Loop,
    ) -> impl Iterator<Item = Edge> + Clone + 'a {
        let incoming = flow.incoming(self.header(lp)).iter().copied();
        incoming.filter(move |edge| self.contains(lp, edge.from))
    }

    pub fn entries<'a>(
        &'a self,
        flow: &'a Flow,
        lp: Loop,
    ) -> impl Iterator<Item = Edge> + Clone + 'a {
        let incoming = flow.incoming(self.header(lp)).iter().copied();
        incoming.filter(move |edge| !self.contains(lp, edge.from))
    }

    /// The block that all of a loop's exits lead to.
    pub fn only_exit_target(&self, lp: Loop) -> Option<Block> {
        let (first, others) = self.exits(lp).split_first()?;
        others
            .iter()
            .all(|exit| exit.to == first.to)
            .then_some(first.to)
    }

    /// Whether a warm loop goes round only by way of cold code, as after a slow path.
    pub fn only_resumes(&self, func: &Function, flow: &Flow, lp: Loop) -> bool {
        !func.layout.is_cold(self.header(lp))
            && self
                .back_edges(flow, lp)
                .all(|edge| func.layout.is_cold(edge.from))
    }

    pub fn has_tangles(&self) -> bool {
        self.has_tangles
    }

    /// Whether an irreducible cycle runs through steps of `lp`.
    pub fn has_tangle(&self, lp: Loop) -> bool {
        self.loops[lp.index()].tangle.is_some()
    }

    /// How many levels lie between `lp` and a block inside it, which is what it costs to ask for
    /// that block's step.
    pub fn levels_down(&self, lp: Loop, block: Block) -> usize {
        let depth = self.innermost(block).map_or(0, |own| self.depth(own));
        depth.saturating_sub(self.depth(lp)) as usize
    }

    /// Whether `block` may be on an irreducible cycle that lies within one iteration of `lp`.
    pub fn is_tangled(&self, flow: &Flow, lp: Loop, block: Block) -> bool {
        let Some(own) = self.innermost(block).filter(|_| self.has_tangles) else {
            return false;
        };
        let rank = flow.rank(block);
        let around = self.outward(own).take_while(|&around| around >= lp);
        around
            .filter_map(|around| self.loops[around.index()].tangle)
            .any(|(first, last)| (first..=last).contains(&rank))
    }
}
