//! Finds the live stores that Cranelift would delete.
//!
//! It takes a store for dead if nothing is seen to observe it, and the next store on the way out
//! of the function has the same address value. It overlooks two ways of observing one:
//!
//! - It names the state of memory where paths meet after the block's first instruction. If that is
//!   a loop's one store, it does not notice that the store runs again.
//! - A call, an atomic or a store without an alias region replaces such a store as the last one, and
//!   does not observe it. That goes wrong if one arm of a branch does so and then goes round a loop,
//!   or never ends, while the other arm overwrites the store.
//!
//! The input may escape both by chance: by a load, a check, a join or a region that an edit removes.

use crate::analysis::ir::effect::is_fence;
use crate::release::has_unknown_flags;
use alloc::vec::Vec;
use cranelift_codegen::entity::{EntitySet, SecondaryMap};
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Opcode};
use cranelift_codegen::packed_option::PackedOption;
use cranelift_codegen::traversals::{Dfs, Event};

/// Where Cranelift has to be shown that a store is observed.
#[derive(Default)]
pub(crate) struct Oversights {
    /// The blocks that start with a store, and that an edge goes back to.
    pub headers: Vec<Block>,
    /// The stores that may be taken to make a live one dead. No block has two.
    pub overwriters: Vec<Inst>,
}

/// What Cranelift makes of an instruction that follows a store without a region.
#[derive(Clone, Copy)]
enum Encounter {
    Observes,
    Replaces(Inst),
}

impl Oversights {
    pub fn find(func: &Function) -> Self {
        let ends_with_store = |block| Some((block, last_unobserved(func, block)?));
        let stores: Vec<_> = func.layout.blocks().filter_map(ends_with_store).collect();
        let mut found = Self::default();
        if stores.is_empty()
            && !func
                .layout
                .blocks()
                .any(|block| starts_with_store(func, block))
        {
            return found;
        }
        let mut search = Search {
            func,
            entries: SecondaryMap::with_capacity(func.dfg.num_blocks()),
            reached_by: SecondaryMap::new(),
        };
        let mut open = EntitySet::new();
        for (event, block) in Dfs::new().iter(func) {
            if event == Event::Exit {
                open.remove(block);
                continue;
            }
            open.insert(block);
            for next in func.block_successors(block) {
                search.entries[next] += 1;
                if open.contains(next) && starts_with_store(func, next) {
                    found.headers.push(next);
                }
            }
        }
        found.headers.sort_unstable();
        found.headers.dedup();

        for (block, store) in stores {
            let is_reachable =
                search.entries[block] > 0 || func.layout.entry_block() == Some(block);
            let next = is_reachable
                .then(|| search.replacements(block, store))
                .flatten();
            let next = next.filter(|next| next.len() > 1).into_iter().flatten();
            found
                .overwriters
                .extend(next.filter(|&next| may_overwrite(func, next, store)));
        }
        found
    }
}

struct Search<'a> {
    func: &'a Function,
    /// The number of edges into each block from those that can be reached.
    entries: SecondaryMap<Block, usize>,
    /// A store that is the last one on some edge into each block.
    reached_by: SecondaryMap<Block, PackedOption<Inst>>,
}

impl Search<'_> {
    /// What replaces the store that ends `home` on each path, unless Cranelift sees it observed.
    fn replacements(&mut self, home: Block, store: Inst) -> Option<Vec<Inst>> {
        let func = self.func;
        let mut pending: Vec<Block> = func.block_successors(home).collect();
        let (mut replacements, mut edges_left) = (Vec::new(), 0);
        while let Some(block) = pending.pop() {
            match self.reached_by[block].expand() {
                Some(other) if other != store => return None,
                Some(_) => {}
                None => {
                    self.reached_by[block] = store.into();
                    edges_left += self.entries[block];
                    let mut insts = func.layout.block_insts(block);
                    match insts.find_map(|inst| encounter(func, inst)) {
                        Some(Encounter::Observes) => return None,
                        Some(Encounter::Replaces(inst)) => replacements.push(inst),
                        None => pending.extend(func.block_successors(block)),
                    }
                }
            }
            edges_left -= 1;
        }
        // A join with a path that has another last store observes both.
        (edges_left == 0).then_some(replacements)
    }
}

pub(crate) fn starts_with_store(func: &Function, block: Block) -> bool {
    let first = func.layout.first_inst(block);
    first.is_some_and(|first| func.dfg.insts[first].opcode().can_store())
}

/// The store without a region that is still the last, and unobserved, at the end of a block.
fn last_unobserved(func: &Function, block: Block) -> Option<Inst> {
    let mut insts = func.layout.block_insts(block).rev();
    match insts.find_map(|inst| encounter(func, inst))? {
        Encounter::Replaces(inst)
            if matches!(func.dfg.insts[inst], InstructionData::Store { .. }) =>
        {
            Some(inst)
        }
        _ => None,
    }
}

fn encounter(func: &Function, inst: Inst) -> Option<Encounter> {
    let (dfg, data) = (&func.dfg, &func.dfg.insts[inst]);
    let opcode = data.opcode();
    let is_access = opcode.can_load() || opcode.can_store();
    if is_fence(opcode)
        || matches!(opcode, Opcode::Debugtrap | Opcode::SequencePoint)
        || (is_access && has_unknown_flags(dfg, inst))
        || (opcode.can_store() && data.alias_region(dfg).is_none())
    {
        return Some(Encounter::Replaces(inst));
    }
    let may_trap = opcode.can_trap() || (is_access && data.memflags_trap_code(dfg).is_some());
    (may_trap || opcode.can_load() || opcode.is_return()).then_some(Encounter::Observes)
}

/// The addresses are not compared, since Cranelift rewrites them first.
fn may_overwrite(func: &Function, later: Inst, store: Inst) -> bool {
    let shape = |inst: Inst| match func.dfg.insts[inst] {
        InstructionData::Store {
            opcode,
            args,
            offset,
            ..
        } => Some((opcode, func.dfg.value_type(args[0]), offset)),
        _ => None,
    };
    shape(later) == shape(store)
}
