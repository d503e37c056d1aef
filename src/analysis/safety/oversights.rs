//! Finds the accesses that Cranelift's alias analysis may wrongly delete.
//!
//! It takes a store for dead if nothing is seen to observe it, and the next store on the way out
//! of the function has the same address value. It overlooks these:
//!
//! - It names the state of memory where paths meet after the block's first instruction. If that is
//!   a loop's one store, it does not notice that the store runs again.
//! - A call, an atomic or a store without an alias region replaces such a store as the last one, and
//!   does not observe it. That goes wrong if one arm of a branch does so and then goes round a loop,
//!   or never ends, while the other arm overwrites the store.
//! - A loop in between may wait for another thread to answer the store, or never end.
//! - The store's trap may be all that keeps a `notrap` load of another region from running.
//!
//! It also forwards an earlier access to an atomic load, and drops an atomic store of a known value.
//!
//! The input may escape all that by chance: by a load, a check, a join or a region that an edit
//! removes.

use crate::analysis::ir::effect::is_fence;
use crate::analysis::ir::work::Work;
use crate::release::has_unknown_flags;
use alloc::vec::Vec;
use core::iter::successors;
use core::mem::replace;
use cranelift_codegen::entity::{EntityRef, EntitySet, SecondaryMap};
use cranelift_codegen::ir::{AliasRegion, Block, Function, Inst, InstructionData, Opcode};
use cranelift_codegen::packed_option::PackedOption;
use cranelift_codegen::traversals::{Dfs, Event};
use smallvec::{SmallVec, smallvec};

#[derive(Default)]
pub(crate) struct Oversights {
    /// The blocks that start with a store, and that an edge goes back to.
    pub headers: Vec<Block>,
    /// The stores that may be taken to make a live one dead.
    pub overwriters: Vec<Inst>,
    /// The atomic loads and stores that follow no sequence point.
    pub atomics: Vec<Inst>,
}

/// Whether an instruction can be among the overwriters or the atomics.
#[inline]
pub(crate) fn may_be_shielded(data: &InstructionData) -> bool {
    matches!(
        data,
        InstructionData::Store { .. }
            | InstructionData::StoreNoOffset {
                opcode: Opcode::AtomicStore,
                ..
            }
            | InstructionData::LoadNoOffset {
                opcode: Opcode::AtomicLoad,
                ..
            }
    )
}

/// Such instructions of a function, in no order. The table is quicker to go through than the layout.
pub(crate) fn shieldable(func: &Function) -> impl Iterator<Item = Inst> + '_ {
    (0..func.dfg.num_insts())
        .map(Inst::new)
        .filter(|&inst| may_be_shielded(&func.dfg.insts[inst]))
        .filter(|&inst| func.layout.inst_block(inst).is_some())
}

impl Oversights {
    pub fn find(func: &Function) -> Self {
        let (mut found, mut stores) = (Self::default(), Vec::new());
        let opcode = |inst: Inst| func.dfg.insts[inst].opcode();
        for inst in shieldable(func) {
            if let InstructionData::Store { .. } = func.dfg.insts[inst] {
                stores.push(inst);
            } else if func.layout.prev_inst(inst).map(opcode) != Some(Opcode::SequencePoint) {
                found.atomics.push(inst);
            }
        }
        if !stores.is_empty() {
            let mut search = Search::new(func);
            let headers = search.headers.iter();
            found
                .headers
                .extend(headers.filter(|&header| starts_with_store(func, header)));
            for &store in &stores {
                search.add_overwriters(store, &mut found.overwriters);
            }
            if search.work.check().is_err() {
                found.overwriters = stores;
            }
        }
        found
    }
}

pub(crate) fn starts_with_store(func: &Function, block: Block) -> bool {
    let first = func.layout.first_inst(block);
    first.is_some_and(|first| matches!(func.dfg.insts[first], InstructionData::Store { .. }))
}

struct Search<'a> {
    func: &'a Function,
    /// The number of edges into each block from those that can be reached.
    entries: SecondaryMap<Block, u32>,
    /// The blocks that an edge goes back to.
    headers: EntitySet<Block>,
    /// The latest store whose paths have been followed into each block.
    reached_by: SecondaryMap<Block, PackedOption<Inst>>,
    /// Many stores can be the last at once, each in its region.
    work: Work,
}

/// The paths from a store, for as long as it is the last one.
struct Wake {
    store: Inst,
    region: Option<AliasRegion>,
    may_trap: bool,
    /// What replaces it on each.
    replacements: SmallVec<[Inst; 2]>,
    /// Whether one has something that must not run without the store.
    is_eventful: bool,
}

/// How a path from a store goes on.
enum Course {
    Observed,
    Replaced,
    Open,
}

impl<'a> Search<'a> {
    fn new(func: &'a Function) -> Self {
        let mut entries = SecondaryMap::with_capacity(func.dfg.num_blocks());
        let (mut open, mut headers) = (EntitySet::new(), EntitySet::new());
        for (event, block) in Dfs::new().iter(func) {
            if event == Event::Exit {
                open.remove(block);
                continue;
            }
            open.insert(block);
            for next in func.block_successors(block) {
                entries[next] += 1;
                headers.extend(open.contains(next).then_some(next));
            }
        }
        Self {
            func,
            entries,
            headers,
            reached_by: SecondaryMap::new(),
            work: Work::for_function(func),
        }
    }

    fn add_overwriters(&mut self, store: Inst, overwriters: &mut Vec<Inst>) {
        let Some(wake) = self.wake(store) else {
            return;
        };
        let dfg = &self.func.dfg;
        // A store with a region is observed by whatever replaces it.
        let is_overlooked = match (&wake.replacements[..], wake.region) {
            ([_], _) if wake.is_eventful => true,
            (_, Some(_)) => false,
            // A debug build of Cranelift fails an assertion if it drops this one as a repeat.
            (&[only], None) => wake.may_trap && dfg.insts[only].memflags_trap_code(dfg).is_none(),
            (_, None) => true,
        };
        let next = wake.replacements.into_iter().filter(|_| is_overlooked);
        overwriters.extend(next.filter(|&next| may_overwrite(self.func, next, store)));
    }

    /// `None` if Cranelift sees the store observed, or the work has run out.
    fn wake(&mut self, store: Inst) -> Option<Wake> {
        let (func, layout) = (self.func, &self.func.layout);
        let flags = func.dfg.insts[store].memflags_data(&func.dfg)?;
        let home = layout.inst_block(store)?;
        let is_reachable = self.entries[home] > 0 || layout.entry_block() == Some(home);
        is_reachable.then_some(())?;

        let mut wake = Wake {
            store,
            region: flags.alias_region(),
            may_trap: flags.trap_code().is_some(),
            replacements: SmallVec::new(),
            is_eventful: false,
        };
        let mut pending: SmallVec<[_; 8]> = smallvec![(home, layout.next_inst(store))];
        let mut edges_left = 0;
        while let Some((block, first)) = pending.pop() {
            self.work.check().ok()?;
            match wake.follow(func, first, &self.work) {
                Course::Observed => return None,
                Course::Replaced => continue,
                Course::Open => {}
            }
            for next in func.block_successors(block) {
                self.work.charge(1);
                if replace(&mut self.reached_by[next], store.into()) != store.into() {
                    edges_left += self.entries[next];
                    wake.is_eventful |= self.headers.contains(next);
                    pending.push((next, layout.first_inst(next)));
                }
                edges_left -= 1;
            }
        }
        // A join with a path that has another last store observes both.
        (edges_left == 0).then_some(wake)
    }
}

impl Wake {
    /// Goes through a block from one of its instructions on.
    fn follow(&mut self, func: &Function, first: Option<Inst>, work: &Work) -> Course {
        for inst in successors(first, |&inst| func.layout.next_inst(inst)) {
            work.charge(1);
            let (dfg, opcode) = (&func.dfg, func.dfg.insts[inst].opcode());
            let is_access = opcode.can_load() || opcode.can_store();
            let flags = is_access
                .then(|| dfg.insts[inst].memflags_data(dfg))
                .flatten();
            let region = flags.and_then(|flags| flags.alias_region());
            let is_barrier = is_fence(opcode)
                || matches!(opcode, Opcode::Debugtrap | Opcode::SequencePoint)
                || (is_access && has_unknown_flags(dfg, inst));
            if is_barrier || (opcode.can_store() && [None, self.region].contains(&region)) {
                self.replacements.push(inst);
                return Course::Replaced;
            }
            let may_stop = opcode.can_trap()
                || opcode.is_return()
                || flags.is_some_and(|flags| flags.trap_code().is_some());
            let observes = match self.region {
                None => opcode.can_load(),
                own => {
                    (opcode.can_store() && self.may_trap) || (opcode.can_load() && region == own)
                }
            };
            if may_stop || observes {
                return Course::Observed;
            }
            let may_fault =
                || flags.is_some_and(|flags| !flags.can_move()) && !has_run(func, inst, self.store);
            self.is_eventful |= self.may_trap
                && (opcode == Opcode::SetPinnedReg || (opcode.can_load() && may_fault()));
        }
        Course::Open
    }
}

/// Whether the same load stands shortly in front of a store, as that of a bounds check does.
fn has_run(func: &Function, load: Inst, store: Inst) -> bool {
    const MAX_DISTANCE: usize = 16;
    let dfg = &func.dfg;
    successors(Some(store), |&inst| func.layout.prev_inst(inst))
        .take(MAX_DISTANCE)
        .take_while(|&inst| !dfg.insts[inst].opcode().is_call())
        .any(|inst| {
            dfg.insts[inst] == dfg.insts[load] && dfg.ctrl_typevar(inst) == dfg.ctrl_typevar(load)
        })
}

/// The addresses are not compared, since Cranelift rewrites them first.
fn may_overwrite(func: &Function, later: Inst, store: Inst) -> bool {
    let shape = |inst: Inst| match func.dfg.insts[inst] {
        InstructionData::Store {
            opcode,
            args,
            flags,
            offset,
        } => {
            let region = func.dfg.mem_flags[flags].alias_region();
            Some((opcode, func.dfg.value_type(args[0]), region, offset))
        }
        _ => None,
    };
    shape(later) == shape(store)
}
