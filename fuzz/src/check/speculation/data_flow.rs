//! Where the values of a function come from, whichever way its branches go.

use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{
    Block, BlockCall, Function, Inst, InstructionData, Opcode, Value, ValueDef,
};

pub(super) fn instructions(func: &Function) -> impl Iterator<Item = Inst> {
    let blocks = func.layout.blocks();
    blocks.flat_map(|block| func.layout.block_insts(block))
}

/// Every value that this hands out has its aliases resolved.
pub(super) struct DataFlow<'a> {
    pub(super) func: &'a Function,
    /// The reachable blocks, each after those that dominate it.
    pub(super) order: Vec<Block>,
    pub(super) rank: SecondaryMap<Block, usize>,
    pub(super) incoming: SecondaryMap<Block, Vec<BlockCall>>,
}

impl<'a> DataFlow<'a> {
    pub(super) fn new(func: &'a Function) -> Self {
        let tree = DominatorTree::with_function(func, &ControlFlowGraph::with_function(func));
        let order: Vec<_> = tree.cfg_rpo().copied().collect();
        let (mut rank, mut incoming) = (SecondaryMap::new(), SecondaryMap::<_, Vec<_>>::new());
        let dfg = &func.dfg;
        for (position, &block) in order.iter().enumerate() {
            rank[block] = position;
            let branch = &dfg.insts[func.layout.last_inst(block).expect("a terminator")];
            for &edge in branch.branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
                incoming[edge.block(&dfg.value_lists)].push(edge);
            }
        }
        Self {
            func,
            order,
            rank,
            incoming,
        }
    }

    pub(super) fn instructions(&self) -> impl Iterator<Item = Inst> {
        let blocks = self.order.iter();
        blocks.flat_map(|&block| self.func.layout.block_insts(block))
    }

    pub(super) fn opcode(&self, inst: Inst) -> Opcode {
        self.func.dfg.insts[inst].opcode()
    }

    pub(super) fn definition(&self, value: Value) -> Option<Inst> {
        self.func.dfg.value_def(value).inst()
    }

    pub(super) fn operands(&self, inst: Inst) -> impl Iterator<Item = Value> {
        let operands = self.func.dfg.inst_args(inst).iter();
        operands.map(|&operand| self.func.dfg.resolve_aliases(operand))
    }

    pub(super) fn address(&self, inst: Inst) -> Option<Value> {
        use InstructionData::*;
        let position = match self.func.dfg.insts[inst] {
            _ if self.opcode(inst) == Opcode::Bitcast => return None,
            Load { .. } | LoadNoOffset { .. } | AtomicRmw { .. } | AtomicCas { .. } => 0,
            Store { .. } | StoreNoOffset { .. } => 1,
            _ => return None,
        };
        self.operands(inst).nth(position)
    }

    /// The instruction that computes `value` from nothing but its operands.
    pub(super) fn computation(&self, value: Value) -> Option<Inst> {
        self.definition(value).filter(|&inst| {
            let opcode = self.opcode(inst);
            !(opcode.can_load() || opcode.is_call() || opcode.other_side_effects())
        })
    }

    pub(super) fn is_literal(&self, value: Value) -> bool {
        self.definition(value)
            .is_some_and(|inst| self.opcode(inst) == Opcode::Iconst)
    }

    /// The block that `value` is a parameter of, unless that is the entry block.
    pub(super) fn join_of(&self, value: Value) -> Option<Block> {
        match self.func.dfg.value_def(value) {
            ValueDef::Param(block, _) if block != self.order[0] => Some(block),
            _ => None,
        }
    }

    /// What `edge` passes to `param`. The results of a `try_call` have no value.
    pub(super) fn argument(&self, edge: BlockCall, param: Value) -> Option<Value> {
        let dfg = &self.func.dfg;
        let arg = edge
            .args(&dfg.value_lists)
            .nth(dfg.value_def(param).num())?;
        Some(dfg.resolve_aliases(arg.as_value()?))
    }

    /// All that parameters may pass on as `value`. One that takes a `try_call`'s result stands for it.
    pub(super) fn sources(&self, value: Value) -> Vec<Value> {
        let (mut seen, mut sources, mut next) = (vec![value], Vec::new(), 0);
        while let Some(&value) = seen.get(next) {
            next += 1;
            let Some(block) = self.join_of(value) else {
                sources.push(value);
                continue;
            };
            for &edge in &self.incoming[block] {
                match self.argument(edge, value) {
                    Some(arg) if seen.contains(&arg) => {}
                    Some(arg) => seen.push(arg),
                    None => sources.push(value),
                }
            }
        }
        sources
    }
}
