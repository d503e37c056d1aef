//! Sees through aliases and redundant block parameters.
//!
//! Front ends often thread every variable through every block. A parameter whose arguments are all
//! one value, or the parameter itself, is only another name for that value.

use crate::analysis::control::flow::{Edge, Flow};
use crate::analysis::ir::listing::Listing;
use crate::analysis::ir::work::{OutOfWork, Work};
use alloc::vec::Vec;
use core::cell::Cell;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{Block, Function, Value};
use cranelift_codegen::packed_option::PackedOption;
use smallvec::SmallVec;

/// Cranelift reaches an argument only past those in front of it. What that costs the later analyses
/// is counted here.
const SKIPS_PER_WORK: usize = 32;

#[derive(Default)]
pub(crate) struct Copies {
    /// For each value, the one that it names, which may be itself, or none before anyone has asked.
    source: Vec<Cell<PackedOption<Value>>>,
    /// The blocks with parameters that may yet turn out redundant.
    open: Vec<Block>,
}

/// The arguments of one parameter so far, leaving out the parameter itself.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Arguments {
    None,
    One(Value),
    /// There are several, or the parameter is already known to be redundant.
    Decided,
}

impl Copies {
    pub fn compute(
        &mut self,
        func: &Function,
        flow: &Flow,
        listing: &Listing,
        work: &Work,
    ) -> Result<(), OutOfWork> {
        self.source.clear();
        self.source.extend(listing.defined().map(Cell::new));
        let mut open = core::mem::take(&mut self.open);
        open.clear();
        open.extend(
            flow.order()
                .iter()
                .skip(1)
                .filter(|&&block| func.dfg.num_block_params(block) > 0),
        );
        // A sweep from the top can leave only the blocks that an edge goes back to unfinished.
        let goes_back_to = |block: Block| {
            flow.incoming(block)
                .iter()
                .any(|edge| flow.rank(edge.from) >= flow.rank(block))
        };
        let mut found = self.sweep(func, flow, &mut open, work, |_| true)?
            && self.sweep(func, flow, &mut open, work, goes_back_to)?;
        // A nest unravels from the inside out and a chain from the top down, so the direction
        // alternates.
        while found {
            open.reverse();
            found = self.sweep(func, flow, &mut open, work, |_| true)?;
        }
        self.open = open;
        Ok(())
    }

    /// Examines the `wanted` blocks, and drops those that are finished. Returns whether it found anything.
    fn sweep(
        &self,
        func: &Function,
        flow: &Flow,
        open: &mut Vec<Block>,
        work: &Work,
        wanted: impl Fn(Block) -> bool,
    ) -> Result<bool, OutOfWork> {
        let mut found = false;
        open.retain(|&block| {
            if !wanted(block) {
                return true;
            }
            let params = func.dfg.num_block_params(block);
            work.charge(params * flow.incoming(block).len() * (1 + params / SKIPS_PER_WORK));
            self.examine(func, flow, block, &mut found)
        });
        work.check().map(|()| found)
    }

    /// Finds a block's redundant parameters. Returns whether it has others.
    fn examine(&self, func: &Function, flow: &Flow, block: Block, found: &mut bool) -> bool {
        let params = func.dfg.block_params(block);
        if let [only] = flow.incoming(block) {
            return self.examine_single_entry(func, *only, found);
        }
        let state = |&param| {
            if self.is_redundant(param) {
                Arguments::Decided
            } else {
                Arguments::None
            }
        };
        let mut seen: SmallVec<[Arguments; 8]> = params.iter().map(state).collect();
        let mut undecided = seen.iter().filter(|&&seen| seen == Arguments::None).count();
        let mut has_others = false;
        for edge in flow.incoming(block) {
            if undecided == 0 {
                break;
            }
            let args = edge.call(func).args(&func.dfg.value_lists);
            for ((arg, &param), seen) in args
                .zip(params)
                .zip(&mut seen)
                .filter(|(_, seen)| **seen != Arguments::Decided)
            {
                match (arg.as_value().map(|arg| self.resolve(func, arg)), *seen) {
                    (Some(arg), _) if arg == param => {}
                    (Some(arg), Arguments::None) => *seen = Arguments::One(arg),
                    (Some(arg), Arguments::One(only)) if arg == only => {}
                    _ => (*seen, undecided, has_others) = (Arguments::Decided, undecided - 1, true),
                }
            }
        }
        for (&param, seen) in params.iter().zip(seen) {
            if let Arguments::One(only) = seen {
                self.set_source(param, only);
                *found = true;
            }
        }
        has_others
    }

    /// The same for a block with one way in, as most are.
    fn examine_single_entry(&self, func: &Function, edge: Edge, found: &mut bool) -> bool {
        let args = edge.call(func).args(&func.dfg.value_lists);
        for (&param, arg) in func.dfg.block_params(edge.to).iter().zip(args) {
            if let Some(arg) = arg.as_value() {
                self.set_source(param, self.resolve(func, arg));
                *found = true;
            }
        }
        false
    }

    /// Notes that a value has become another name for `source`.
    fn set_source(&self, value: Value, source: Value) {
        if let Some(cell) = self.source.get(value.index()) {
            cell.set(source.into());
        }
    }

    fn known_source(&self, value: Value) -> Option<Value> {
        self.source.get(value.index())?.get().expand()
    }

    /// The value that `value` is another name for, or itself.
    #[inline]
    pub fn resolve(&self, func: &Function, value: Value) -> Value {
        if self.known_source(value) == Some(value) {
            value
        } else {
            self.follow(func, value)
        }
    }

    fn follow(&self, func: &Function, mut value: Value) -> Value {
        if self.known_source(value).is_none() && !func.dfg.value_is_alias(value) {
            self.set_source(value, value);
            return value;
        }
        let mut end = value;
        loop {
            let next = self
                .known_source(end)
                .unwrap_or_else(|| func.dfg.resolve_aliases(end));
            self.set_source(end, next);
            if core::mem::replace(&mut end, next) == next {
                break;
            }
        }
        // Each name on the way now leads straight there.
        while let Some(next) = self.known_source(value).filter(|&next| next != end) {
            self.set_source(value, end);
            value = next;
        }
        end
    }

    pub fn is_redundant(&self, param: Value) -> bool {
        self.known_source(param)
            .is_some_and(|source| source != param)
    }
}
