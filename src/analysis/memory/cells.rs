//! Finds a loop's cells: memory that it accesses at an invariant address, at one type.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::interner::{Interner, mix};
use crate::analysis::memory::access::{Place, content_type, read_alike};
use crate::analysis::memory::area::is_private;
use crate::analysis::memory::slots::Slots;
use crate::analysis::values::code::Code;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Type, Value};

pub(crate) struct Cell {
    pub place: Place,
    pub ty: Type,
    /// Each of these two is sorted by number.
    pub loads: Vec<Inst>,
    pub stores: Vec<Inst>,
    /// Whether it is in a slot that does not escape.
    pub is_private: bool,
    /// The loads that may be the first access to it in an iteration.
    pub first_loads: Vec<Inst>,
    /// Whether each iteration that leaves the loop has accessed it, and whether it has stored to it.
    pub is_known_at_exits: bool,
    pub is_stored_at_exits: bool,
}

/// One bit for each cell. A loop that has more gives up the rest in a later round.
type CellSet = u64;

impl Cell {
    pub fn accesses(&self) -> impl Iterator<Item = Inst> + Clone + '_ {
        self.loads.iter().chain(&self.stores).copied()
    }
}

/// The cells that a reducible loop stores to, and those in private slots.
pub(crate) fn find(
    code: &Code,
    slots: &Slots,
    lp: Loop,
    is_invariant: impl Fn(Value) -> bool,
) -> Vec<Cell> {
    let formulas = Formulas::within(lp);
    let blocks = code.nest.blocks_in_order(code.flow, lp);
    let (mut cells, mut known) = (Vec::<Cell>::new(), Interner::<usize>::default());
    for inst in code.insts_of(&blocks) {
        let is_fixed = code
            .address(inst)
            .is_some_and(|address| is_invariant(code.resolve(address)));
        if !is_fixed || !is_plain(code, inst) {
            continue;
        }
        let Some((place, ty)) = Place::of(code, &formulas, inst).zip(content_type(code.func, inst))
        else {
            continue;
        };
        let hash = mix(place.start.hash_terms(), place.start.offset as u64);
        let twin = known.find(hash).find(|&twin| {
            cells[twin].place == place
                && cells[twin]
                    .accesses()
                    .take(1)
                    .all(|model| read_alike(code.func, model, inst))
        });
        let position = twin.unwrap_or_else(|| {
            known.insert(hash, cells.len());
            cells.push(Cell {
                is_private: is_private(code, slots, inst) && place.in_slot(code).is_some(),
                place,
                ty,
                loads: Vec::new(),
                stores: Vec::new(),
                first_loads: Vec::new(),
                is_known_at_exits: true,
                is_stored_at_exits: true,
            });
            cells.len() - 1
        });
        match code.effect(inst) {
            Effect::Store => cells[position].stores.push(inst),
            _ => cells[position].loads.push(inst),
        }
    }
    cells.retain(|cell| cell.is_private || !cell.stores.is_empty());
    cells.truncate(CellSet::BITS as usize);
    if !cells.is_empty() {
        follow_paths(code, lp, &blocks, &mut cells);
    }
    for cell in &mut cells {
        cell.loads.sort_unstable();
        cell.stores.sort_unstable();
    }
    cells
}

/// Whether an instruction is a store, or a load that sees what was last stored.
pub(crate) fn is_plain(code: &Code, inst: Inst) -> bool {
    matches!(code.effect(inst), Effect::Read(_) | Effect::Store)
        && code.address(inst).is_some()
        && !code.is_readonly(inst)
}

/// Works out which cells an iteration is certain to have accessed, at each load and exit.
fn follow_paths(code: &Code, lp: Loop, blocks: &[Block], cells: &mut [Cell]) {
    let owners = cells
        .iter()
        .enumerate()
        .flat_map(|(position, cell)| cell.accesses().map(move |inst| (inst, position)));
    let owners: BTreeMap<Inst, usize> = owners.collect();
    let mut after: BTreeMap<Block, [CellSet; 2]> = BTreeMap::new();
    let meet = |a: [CellSet; 2], b: [CellSet; 2]| [a[0] & b[0], a[1] & b[1]];
    for &block in blocks {
        // A back edge comes from a block that has not been seen yet, and could only add to these.
        let earlier = code
            .flow
            .incoming(block)
            .iter()
            .filter_map(|edge| after.get(&edge.from).copied());
        let [mut accessed, mut stored] = earlier.reduce(meet).unwrap_or_default();
        for inst in code
            .insts(block)
            .filter(|&inst| code.address(inst).is_some())
        {
            let Some(&position) = owners.get(&inst) else {
                continue;
            };
            if code.effect(inst) == Effect::Store {
                stored |= 1 << position;
            } else if accessed & 1 << position == 0 {
                cells[position].first_loads.push(inst);
            }
            accessed |= 1 << position;
        }
        after.insert(block, [accessed, stored]);
    }
    let exits = code.nest.exits(lp).iter().map(|exit| after[&exit.from]);
    let [accessed, stored] = exits.reduce(meet).unwrap_or_default();
    for (position, cell) in cells.iter_mut().enumerate() {
        cell.is_known_at_exits = accessed & 1 << position != 0;
        cell.is_stored_at_exits = stored & 1 << position != 0;
    }
}
