//! Promotion: carries the value of a cell round its loop, so that the cell's loads go.
//!
//! ```text
//! loop { x = *p; x += a[i]; *p = x }      =>      x = *p; loop { x += a[i]; *p = x }
//! ```
//!
//! # Safety argument
//!
//! Nothing in the loop writes a cell but its own stores, so the value carried is what memory holds,
//! and a load gives that. It would not trap, as the same bytes have been accessed before.
//!
//! The first value comes from a load that may be hoisted, from a slot, which can always be read,
//! or from a place that a copy of the first iteration has just accessed. Failing those, the loads
//! stay where they are, behind a flag that the first access sets.
//!
//! The stores stay too, so traps, calls and other loads see the same memory. They *sink* to the
//! exits only if nothing in the loop could see them, and if each exit comes after a store that the
//! original made too, or the cell is in a private slot. So no store is invented that another thread
//! could meet, and none traps later than it did.
//!
//! An alias region is a promise only where its access runs. So the first load and the sunk store of
//! a private slot, which run on every path, have none.

use crate::analysis::control::flow::Edge;
use crate::analysis::memory::access::address;
use crate::edit::calls::pass;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{LoopShape, PromotedCell, Promotion, Start};
use crate::transform::memory::contents;
use crate::transform::memory::weaken::plain_flags;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Function, Inst, InstBuilder, MemFlagsData, Value, types};

/// What is known of one cell at one point.
#[derive(Clone, Copy)]
struct State {
    value: Value,
    /// For a deferred cell, whether `value` is that of memory yet.
    is_valid: Option<Value>,
}

/// The operands of an access, which outlast it.
#[derive(Clone, Copy)]
struct Location {
    model: Inst,
    flags: MemFlagsData,
    address: Value,
    offset: i32,
}

impl Location {
    fn of(func: &Function, model: Inst) -> Self {
        let (address, offset) = address(func, model)
            .zip(func.dfg.insts[model].load_store_offset())
            .expect("it is a plain access");
        Self {
            model,
            flags: plain_flags(func, model),
            address,
            offset,
        }
    }

    /// For an access that is made even where `model` would not have been.
    fn on_every_path(func: &Function, cell: &PromotedCell, model: Inst) -> Self {
        let mut at = Self::of(func, model);
        if cell.is_private {
            at.flags.set_alias_region(None);
        }
        at
    }
}

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, promotion: &Promotion) {
    if promotion.warms_up {
        editor.copy_first_iteration(&shape.blocks, &shape.back_edges);
    }
    let (cells, entry) = (&promotion.cells, editor.entry(shape.header()));
    let first: Vec<State> = cells
        .iter()
        .map(|cell| first_state(editor, cell, entry.branch))
        .collect();
    let owners = cells
        .iter()
        .enumerate()
        .flat_map(|(position, cell)| cell.accesses.iter().map(move |&inst| (inst, position)));
    let mut walk = Walk {
        cells,
        owners: owners.collect(),
        sinks: cells
            .iter()
            .map(|cell| {
                cell.sunk
                    .map(|store| Location::on_every_path(editor.func, cell, store))
            })
            .collect(),
        on_entry: BTreeMap::new(),
        is_join: shape.blocks.iter().map(|&block| (block, false)).collect(),
    };
    walk.add_params(editor, shape, &first);
    walk.follow(editor, entry, &first);
    shape
        .blocks
        .iter()
        .for_each(|&block| walk.rewrite(editor, block));
}

fn first_state(editor: &mut Editor, cell: &PromotedCell, jump: Inst) -> State {
    let is_valid = matches!(cell.start, Start::Deferred(_))
        .then(|| editor.before(jump).ins().iconst(types::I8, 0));
    let value = match cell.start {
        Start::Unneeded | Start::Deferred(_) => emit::zero(&mut editor.before(jump), cell.ty),
        Start::Hoisted(model) => load(editor, cell, Location::of(editor.func, model), jump),
        Start::Loaded(model) => {
            let mut at = Location::on_every_path(editor.func, cell, model);
            at.flags = at.flags.with_notrap();
            load(editor, cell, at, jump)
        }
    };
    State { value, is_valid }
}

fn load(editor: &mut Editor, cell: &PromotedCell, at: Location, next: Inst) -> Value {
    let mut cursor = editor.before(next);
    cursor.use_srcloc(at.model);
    let value = cursor.ins().load(cell.ty, at.flags, at.address, at.offset);
    editor
        .lineage
        .insts
        .record(editor.func.dfg.value_def(value).unwrap_inst(), at.model);
    value
}

struct Walk<'a> {
    cells: &'a [PromotedCell],
    /// The position of each access's cell.
    owners: BTreeMap<Inst, usize>,
    sinks: Vec<Option<Location>>,
    on_entry: BTreeMap<Block, Vec<State>>,
    /// For each block of the loop, whether it takes the states as parameters.
    is_join: BTreeMap<Block, bool>,
}

impl Walk<'_> {
    /// Every join gets them, and those that turn out redundant or dead are pruned.
    fn add_params(&mut self, editor: &mut Editor, shape: &LoopShape, first: &[State]) {
        let mut ways_in = BTreeMap::from([(shape.header(), 1)]);
        for edge in shape
            .blocks
            .iter()
            .flat_map(|&block| Edge::leaving(editor.func, block))
        {
            *ways_in.entry(edge.to).or_default() += 1;
        }
        for &block in shape.blocks.iter().filter(|block| ways_in[block] > 1) {
            let states = first
                .iter()
                .map(|&state| params_like(editor.func, block, state));
            self.on_entry.insert(block, states.collect());
            self.is_join.insert(block, true);
        }
    }

    fn rewrite(&mut self, editor: &mut Editor, mut block: Block) {
        let mut states = self
            .on_entry
            .remove(&block)
            .expect("its predecessor came first");
        for inst in editor.func.layout.block_insts(block).collect::<Vec<_>>() {
            let Some(&position) = self.owners.get(&inst) else {
                continue;
            };
            let (cell, state) = (&self.cells[position], &mut states[position]);
            if editor.func.dfg.insts[inst].opcode().can_store() {
                state.value = contents::of(editor, inst, cell.ty, inst);
            } else {
                if matches!(&cell.start, Start::Deferred(loads) if loads.contains(&inst)) {
                    block = load_unless_valid(editor, cell, state, inst);
                }
                contents::replace_load(editor, inst, state.value);
            }
            state.is_valid = state
                .is_valid
                .map(|_| editor.before(inst).ins().iconst(types::I8, 1));
            if cell.sunk.is_some() && editor.func.dfg.insts[inst].opcode().can_store() {
                editor.func.layout.remove_inst(inst);
            }
        }
        for edge in Edge::leaving(editor.func, block).collect::<Vec<_>>() {
            self.follow(editor, edge, &states);
        }
    }

    fn follow(&mut self, editor: &mut Editor, edge: Edge, states: &[State]) {
        match self.is_join.get(&edge.to) {
            Some(true) => {
                let values = states
                    .iter()
                    .flat_map(|state| [Some(state.value), state.is_valid]);
                values
                    .flatten()
                    .for_each(|value| pass(editor.func, edge, value));
            }
            Some(false) => _ = self.on_entry.insert(edge.to, states.to_vec()),
            None if self.sinks.iter().all(Option::is_none) => {}
            None => {
                let block = editor.split_edge(edge);
                for (at, state) in self
                    .sinks
                    .iter()
                    .zip(states)
                    .filter_map(|(at, state)| Some(((*at)?, state)))
                {
                    let mut cursor = editor.at_start(block);
                    cursor.use_srcloc(at.model);
                    let store = cursor
                        .ins()
                        .store(at.flags, state.value, at.address, at.offset);
                    editor.lineage.insts.record(store, at.model);
                }
            }
        }
    }
}

fn params_like(func: &mut Function, block: Block, state: State) -> State {
    let mut like = |value| {
        let ty = func.dfg.value_type(value);
        func.dfg.append_block_param(block, ty)
    };
    State {
        value: like(state.value),
        is_valid: state.is_valid.map(like),
    }
}

/// Puts a test of the flag in front of a load. Returns the block that the load is then in.
fn load_unless_valid(
    editor: &mut Editor,
    cell: &PromotedCell,
    state: &mut State,
    inst: Inst,
) -> Block {
    let at = Location::of(editor.func, inst);
    let (test, rest) = editor.split_block(inst);
    let first_time = editor.block_after(test);
    editor.func.layout.set_cold(first_time);
    let is_valid = state.is_valid.expect("a deferred cell has a flag");
    editor
        .at_end(test)
        .ins()
        .brif(is_valid, rest, &[state.value.into()], first_time, &[]);
    let jump = editor.at_end(first_time).ins().jump(rest, &[]);
    let loaded = load(editor, cell, at, jump);
    pass(
        editor.func,
        Edge {
            from: first_time,
            to: rest,
            branch: jump,
            index: 0,
        },
        loaded,
    );
    state.value = editor.func.dfg.append_block_param(rest, cell.ty);
    rest
}
