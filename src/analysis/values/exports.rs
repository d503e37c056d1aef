//! Finds the values that some nests hand to the rest of their function, and at which exits.
//!
//! A use after a nest lies under one *root*: the first of its dominators that is outside the nest.
//! A value that is live at a root is live on each edge into it, which either leaves the nest or
//! lies under another root. So the search visits roots only, and never the code between them.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::work::OutOfWork;
use crate::analysis::values::code::Code;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::entity::{EntitySet, SecondaryMap};
use cranelift_codegen::ir::{Block, Value};

#[derive(Default)]
pub(crate) struct Exports {
    /// The nest that holds each block.
    holder: SecondaryMap<Block, Option<Loop>>,
    /// Each use of a value outside its nest, sorted.
    uses: Vec<(Loop, Value, Block)>,
}

impl Exports {
    /// None of the `nests` is inside another.
    pub fn compute(&mut self, code: &Code, nests: &[Loop]) {
        self.holder.clear();
        self.holder.resize(code.func.dfg.num_blocks());
        self.uses.clear();
        for &lp in nests {
            for &block in code.nest.blocks(lp) {
                self.holder[block] = Some(lp);
            }
        }
        // A use is dominated by its definition, and so by that nest's header.
        let mut dominated: EntitySet<Block> = EntitySet::new();
        dominated.extend(nests.iter().map(|&lp| code.nest.header(lp)));
        for &block in code.flow.order() {
            if code
                .flow
                .domtree
                .idom(block)
                .is_some_and(|idom| dominated.contains(idom))
            {
                dominated.insert(block);
            } else if !dominated.contains(block) {
                continue;
            }
            for inst in code.insts(block) {
                code.for_each_use(inst, |name| {
                    if let Some(lp) = self
                        .owner(code, name)
                        .filter(|&lp| self.holder[block] != Some(lp))
                    {
                        self.uses.push((lp, code.unaliased(name), block));
                    }
                });
            }
        }
        self.uses.sort_unstable();
        self.uses.dedup();
    }

    /// The nest that defines a value.
    #[inline]
    pub fn owner(&self, code: &Code, value: Value) -> Option<Loop> {
        self.holder[code.defining_block(value)?]
    }

    /// Each block that the nest exits to, with each of its values that is live there.
    pub fn live_at_exits(
        &self,
        code: &Code,
        lp: Loop,
    ) -> Result<BTreeSet<(Block, Value)>, OutOfWork> {
        let uses = &self.uses[self.uses.partition_point(|used| used.0 < lp)..];
        let uses = &uses[..uses.partition_point(|used| used.0 == lp)];
        if let Some(only) = code.nest.only_exit_target(lp) {
            return Ok(uses.iter().map(|&(_, value, _)| (only, value)).collect());
        }
        let children = code
            .nest
            .blocks(lp)
            .iter()
            .flat_map(|&block| code.flow.domtree.children(block));
        let roots: Vec<Block> = children
            .filter(|&child| !code.nest.contains(lp, child))
            .collect();

        let mut pending: Vec<_> = uses
            .iter()
            .map(|&(_, value, block)| (value, block))
            .collect();
        let (mut visited, mut live) = (BTreeSet::new(), BTreeSet::new());
        while let Some((value, block)) = pending.pop() {
            code.work.spend(roots.len())?;
            let root = roots.iter().find(|&&root| code.flow.dominates(root, block));
            let Some(&root) = root.filter(|&&root| visited.insert((root, value))) else {
                continue;
            };
            for edge in code.flow.incoming(root) {
                if code.nest.contains(lp, edge.from) {
                    live.insert((root, value));
                } else {
                    pending.push((value, edge.from));
                }
            }
        }
        Ok(live)
    }
}
