//! Turns a chunk into a graph whose arrows propagate or depend, and sums its paths.
//!
//! For structured code this gives the matrix that sequence, conditional and loop give. Unlike
//! them, it also fits loops with several exits and latches, and irreducible cycles.

use super::Dependence::{Depend, Propagate};
use super::matrix::Column;
use super::shape::{Edge, Segment, Shape};
use super::{Dependence, Place, Relation};
use crate::release::has_unknown_flags;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, BlockArg, DataFlowGraph, Function, Inst, Opcode, Value};

/// The places that are not in SSA form, and so are threaded through the segments.
const THREADED: [Place; 2] = [Place::Memory, Place::Control];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Node {
    /// A place when the chunk starts.
    Before(Place),
    /// A place when the chunk ends.
    After(Place),
    /// A value that the chunk defines.
    Defined(Value),
    /// Everything that an instruction computes.
    Outcome(Inst),
    /// A threaded place at the top of a segment.
    Entering(usize, Place),
    /// A threaded place just after an instruction that modifies it.
    Written(Inst, Place),
    /// Whether a segment runs.
    Runs(usize),
    /// Which edge a segment leaves by.
    Choice(usize),
}

pub(super) struct FlowGraph<'a> {
    dfg: &'a DataFlowGraph,
    shape: &'a Shape,
    /// The arrows into each node.
    arrows: BTreeMap<Node, Vec<(Node, Dependence)>>,
    /// The values that the chunk's blocks define, and how often those blocks use each.
    local_uses: BTreeMap<Value, u32>,
    /// For each parameter that the chunk's edges set, what they pass and from which segment.
    passed: BTreeMap<Node, Vec<(Node, usize)>>,
    modified: BTreeSet<Place>,
}

impl<'a> FlowGraph<'a> {
    pub fn build(func: &'a Function, shape: &'a Shape) -> Self {
        let mut graph = Self {
            dfg: &func.dfg,
            shape,
            arrows: BTreeMap::new(),
            local_uses: BTreeMap::new(),
            passed: BTreeMap::new(),
            modified: BTreeSet::new(),
        };
        graph.find_locals();
        for place in THREADED {
            graph.arrow(Node::Before(place), Propagate, Node::Entering(0, place));
        }
        for (branch, decided) in shape.control_dependences() {
            graph.arrow(Node::Choice(branch), Depend, Node::Runs(decided));
        }
        let several_ways_out = graph.ways_out() > 1;
        for (index, segment) in shape.segments.iter().enumerate() {
            graph.add_segment(index, segment, several_ways_out);
        }
        graph.add_parameters();
        graph
    }

    /// `use_counts` tells how often the whole function uses each value.
    pub fn relation(&self, use_counts: &SecondaryMap<Value, u32>) -> Relation<Place> {
        let escaping = (self.local_uses.iter())
            .filter(|&(&value, &uses)| uses < use_counts[value])
            .map(|(&value, _)| (Place::Value(value), Node::Defined(value)));
        let modified = self.modified.iter().map(|&p| (p, Node::After(p)));
        let columns = (escaping.chain(modified))
            .map(|(place, node)| (place, self.column(place, node)))
            // A parameter that is only passed to itself is not modified.
            .filter(|(place, column)| {
                THREADED.contains(place) || !column.iter().eq([(place, &Propagate)])
            });
        Relation::from_columns(columns)
    }

    /// The sum over all paths to `node`, which holds the last value of `place`.
    fn column(&self, place: Place, node: Node) -> Column<Place> {
        let mut column = Column::new();
        let mut strongest = BTreeMap::new();
        let mut pending = vec![(node, Propagate)];
        while let Some((node, path)) = pending.pop() {
            let known = strongest.entry(node).or_insert(Dependence::None);
            if path <= *known {
                continue;
            }
            *known = path;
            if let Node::Before(source) = node {
                column.insert(source, if source == place { path } else { Depend });
            }
            let arrows = self.arrows.get(&node).into_iter().flatten();
            pending.extend(arrows.map(|&(from, arrow)| (from, arrow.max(path))));
        }
        column
    }

    fn arrow(&mut self, from: Node, arrow: Dependence, to: Node) {
        self.arrows.entry(to).or_default().push((from, arrow));
    }

    fn find_locals(&mut self) {
        let (dfg, blocks) = (self.dfg, &self.shape.segments[1..]);
        for segment in blocks {
            let params = segment.block.iter().flat_map(|&b| dfg.block_params(b));
            let results = segment.insts.iter().flat_map(|&i| dfg.inst_results(i));
            for &value in params.chain(results) {
                self.local_uses.insert(value, 0);
                if segment.ran_before {
                    let before = Node::Before(Place::Value(value));
                    self.arrow(before, Propagate, Node::Defined(value));
                }
            }
        }
        let insts = blocks.iter().flat_map(|segment| &segment.insts);
        for value in insts.flat_map(|&inst| dfg.inst_values(inst)) {
            if let Some(uses) = self.local_uses.get_mut(&dfg.resolve_aliases(value)) {
                *uses += 1;
            }
        }
    }

    /// The number of different blocks that the chunk branches out to.
    fn ways_out(&self) -> usize {
        let edges = self.shape.segments.iter().flat_map(|s| &s.edges);
        let leaving = edges.filter(|edge| edge.target.is_none());
        let targets: BTreeSet<Block> = leaving.map(|edge| self.block_of(edge)).collect();
        targets.len()
    }

    fn block_of(&self, edge: &Edge) -> Block {
        edge.call.block(&self.dfg.value_lists)
    }

    fn read(&self, value: Value) -> Node {
        let value = self.dfg.resolve_aliases(value);
        match self.local_uses.contains_key(&value) {
            true => Node::Defined(value),
            false => Node::Before(Place::Value(value)),
        }
    }

    /// The node to which the chunk assigns `value`.
    fn write(&mut self, value: Value) -> Node {
        if self.local_uses.contains_key(&value) {
            return Node::Defined(value);
        }
        self.modified.insert(Place::Value(value));
        Node::After(Place::Value(value))
    }

    fn add_segment(&mut self, index: usize, segment: &Segment, several_ways_out: bool) {
        let mut state = THREADED.map(|place| Node::Entering(index, place));
        for &inst in &segment.insts {
            self.add_inst(index, inst, &mut state);
        }
        let chooser = match segment.insts.last() {
            Some(&terminator) => Node::Outcome(terminator),
            // Which edge enters a loop was decided earlier.
            None => Node::Before(Place::Control),
        };
        if segment.edges.len() > 1 {
            self.arrow(chooser, Depend, Node::Choice(index));
        }
        self.arrow(Node::Runs(index), Depend, Node::Choice(index));

        let dead_end = segment.edges.is_empty().then_some(None);
        for target in segment.edges.iter().map(|edge| edge.target).chain(dead_end) {
            let next = |place| target.map_or(Node::After(place), |t| Node::Entering(t, place));
            for (place, now) in THREADED.into_iter().zip(state) {
                self.arrow(now, Propagate, next(place));
            }
            let may_spin = target.is_some_and(|target| target <= index);
            if may_spin || (target.is_none() && several_ways_out) {
                self.modified.insert(Place::Control);
                self.arrow(Node::Choice(index), Depend, next(Place::Control));
                self.arrow(Node::Choice(index), Depend, Node::After(Place::Control));
            }
            // An endless loop never reaches the end, yet it has its effects.
            if may_spin {
                for (place, now) in THREADED.into_iter().zip(state) {
                    self.arrow(now, Propagate, Node::After(place));
                }
            }
        }

        for edge in &segment.edges {
            let params = self.dfg.block_params(self.block_of(edge));
            for (&param, arg) in params.iter().zip(edge.call.args(&self.dfg.value_lists)) {
                let source = match arg {
                    BlockArg::Value(value) => self.read(value),
                    BlockArg::TryCallRet(_) | BlockArg::TryCallExn(_) => chooser,
                };
                let param = self.write(param);
                self.passed.entry(param).or_default().push((source, index));
            }
        }
    }

    fn add_inst(&mut self, segment: usize, inst: Inst, [memory, control]: &mut [Node; 2]) {
        let outcome = Node::Outcome(inst);
        self.arrow(Node::Runs(segment), Depend, outcome);
        for &operand in self.dfg.inst_args(inst) {
            self.arrow(self.read(operand), Depend, outcome);
        }
        for &result in self.dfg.inst_results(inst) {
            let result = self.write(result);
            self.arrow(outcome, Depend, result);
        }

        let access = Access::of(self.dfg, inst);
        if access.reads_memory {
            self.arrow(*memory, Depend, outcome);
        }
        if access.writes_memory {
            self.arrow(*control, Depend, Node::Written(inst, Place::Memory));
            *memory = self.overwrite_in_part(inst, Place::Memory, *memory);
        }
        if access.may_stop {
            *control = self.overwrite_in_part(inst, Place::Control, *control);
        }
    }

    fn overwrite_in_part(&mut self, inst: Inst, place: Place, old: Node) -> Node {
        let new = Node::Written(inst, place);
        self.modified.insert(place);
        self.arrow(old, Propagate, new);
        self.arrow(Node::Outcome(inst), Depend, new);
        new
    }

    /// A parameter that is only ever given one value does not depend on which edge gave it.
    fn add_parameters(&mut self) {
        for (param, passed) in core::mem::take(&mut self.passed) {
            let changes = || passed.iter().filter(|&&(source, _)| source != param);
            let first = changes().next().map(|&(source, _)| source);
            let differ = changes().any(|&(source, _)| Some(source) != first);
            for &(source, segment) in changes() {
                self.arrow(source, Propagate, param);
                if differ {
                    self.arrow(Node::Choice(segment), Depend, param);
                }
            }
        }
    }
}

/// What an instruction does besides computing its results.
struct Access {
    reads_memory: bool,
    writes_memory: bool,
    may_stop: bool,
}

impl Access {
    fn of(dfg: &DataFlowGraph, inst: Inst) -> Self {
        let data = &dfg.insts[inst];
        let opcode = data.opcode();
        let unknown = opcode.is_call()
            || opcode.other_side_effects()
            || has_unknown_flags(dfg, inst)
            || matches!(opcode, Opcode::TlsValue | Opcode::GetStackPointer);
        let flags = data.memflags_data(dfg);
        // `notrap` holds only where the access stands, unless it also says `can_move`.
        let movable = flags.is_some_and(|flags| flags.notrap() && flags.can_move());
        let constant = movable && flags.is_some_and(|flags| flags.readonly());
        let may_fault = (opcode.can_load() || opcode.can_store()) && !movable;
        Self {
            reads_memory: unknown || (opcode.can_load() && !constant),
            writes_memory: unknown || opcode.can_store(),
            may_stop: unknown || may_fault || opcode.can_trap() || opcode.is_return(),
        }
    }
}
