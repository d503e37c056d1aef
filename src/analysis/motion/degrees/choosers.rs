//! Finds the branches that choose between the ways an iteration can go.
//!
//! Some edges get a label, such as the argument that each passes to a parameter. Labels then flow
//! backwards through the steps of a loop. A step that receives two different labels chooses
//! between them, and passes on a label of its own. A path that reaches no labelled edge carries no
//! label, so an exit or a `continue` that merely avoids a join does not choose its arguments.

use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::Loop;
use crate::analysis::view::View;
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, InstructionData, Value};

/// What sets an edge apart from others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Label {
    Passes(Value),
    /// Front ends make a new value for each mention of a number.
    PassesNumber(i64),
    Repeats,
    /// The position among the loop's exits.
    Exits(usize),
    ChosenBy(Block),
}

impl Label {
    /// The label of an edge that passes a resolved value.
    pub fn passing(view: &View, value: Value) -> Self {
        match view.producer(value).map(|inst| *view.data(inst)) {
            Some(InstructionData::UnaryImm { imm, .. }) => Self::PassesNumber(imm.bits()),
            _ => Self::Passes(value),
        }
    }
}

#[derive(Default)]
pub(crate) struct Choosers {
    /// Labels that have reached a step, keyed by its rank: later steps come out first.
    arrived: BinaryHeap<(u32, Label)>,
    /// The last pair of edges that was asked about, since each parameter of a join asks again.
    pair: Option<(Loop, [Edge; 2])>,
    steps: Vec<Block>,
}

impl Choosers {
    pub fn clear(&mut self) {
        self.pair = None;
    }

    /// The steps of `scope` that choose between the labelled edges, which all start in `scope`.
    /// Fails with the block where it meets a cycle that is irreducible within `analysed`,
    /// or runs out of work.
    pub fn find(
        &mut self,
        view: &View,
        analysed: Loop,
        scope: Loop,
        edges: impl Iterator<Item = (Edge, Label)> + Clone,
    ) -> Result<&[Block], Block> {
        view.work.charge(edges.clone().count());
        let mut labels = edges.clone().map(|(_, label)| label);
        let first = labels.next();
        if labels.all(|label| Some(label) == first) {
            return Ok(&[]);
        }
        let mut only_edges = edges.clone().map(|(edge, _)| edge);
        let pair = match [(); 3].map(|()| only_edges.next()) {
            [Some(a), Some(b), None] => Some((scope, [a, b])),
            _ => None,
        };
        if pair.is_none() || self.pair != pair {
            self.pair = None;
            self.walk_back(view, analysed, scope, edges)?;
            self.pair = pair;
        }
        Ok(&self.steps)
    }

    fn walk_back(
        &mut self,
        view: &View,
        analysed: Loop,
        scope: Loop,
        edges: impl Iterator<Item = (Edge, Label)>,
    ) -> Result<(), Block> {
        self.steps.clear();
        let rank_of_source = |edge: Edge| {
            view.work
                .charge(1 + view.nest.levels_down(scope, edge.from));
            view.flow.rank(view.nest.step_of(scope, edge.from))
        };
        self.arrived.clear();
        self.arrived
            .extend(edges.map(|(edge, label)| (rank_of_source(edge), label)));
        while let Some((rank, mut label)) = self.arrived.pop() {
            let step = view.flow.order()[rank as usize];
            if view.work.spend(1).is_err() || view.nest.is_tangled(view.flow, analysed, step) {
                return Err(step);
            }
            let mut chooses = false;
            while let Some(&(_, other)) = self.arrived.peek().filter(|next| next.0 == rank) {
                chooses |= other != label;
                self.arrived.pop();
            }
            if chooses {
                self.steps.push(step);
                label = Label::ChosenBy(step);
            }
            // With nothing else waiting, every path to a labelled edge runs through this step.
            if !self.arrived.is_empty() {
                let sources = view
                    .flow
                    .incoming(step)
                    .iter()
                    .map(|&edge| rank_of_source(edge));
                // This leaves out the back edges of a child loop.
                let earlier = sources.filter(|&source| source < rank);
                self.arrived.extend(earlier.map(|source| (source, label)));
            }
        }
        Ok(())
    }
}
