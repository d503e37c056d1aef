//! Lets a settled inner loop be skipped, by leaving through the exit that it took last time.

use crate::analysis::control::flow::Edge;
use crate::edit::editor::Editor;
use cranelift_codegen::ir::{
    Block, BlockCall, InstBuilder, InstructionData, JumpTableData, Opcode, Value, types,
};

/// A variable that holds the position of an exit. A loop with one exit needs none.
#[derive(Clone, Copy)]
pub(crate) struct ExitChoice {
    variable: Option<Value>,
    birth: Block,
}

impl ExitChoice {
    pub fn new(editor: &mut Editor, exits: &[Edge], birth: Block) -> Self {
        Self {
            variable: (exits.len() > 1)
                .then(|| editor.variables.create(editor.func, types::I32, birth)),
            birth,
        }
    }

    /// Puts a block on an exit that records its position, and returns the block.
    pub fn record(self, editor: &mut Editor, position: usize, exit: Edge) -> Block {
        let block = editor.split_edge(exit);
        if let Some(variable) = self.variable {
            let position = editor
                .at_start(block)
                .ins()
                .iconst(types::I32, position as i64);
            editor.variables.define(variable, position, self.birth);
        }
        block
    }

    /// Ends `block` with a branch to the one of `exits` that was recorded.
    pub fn replay(self, editor: &mut Editor, block: Block, exits: &[BlockCall]) {
        let data = match (self.variable, exits) {
            (None, _) => InstructionData::Jump {
                opcode: Opcode::Jump,
                destination: exits[0],
            },
            (Some(arg), &[first, second]) => InstructionData::Brif {
                opcode: Opcode::Brif,
                arg,
                blocks: [second, first],
            },
            (Some(arg), _) => {
                let last = exits.len() - 1;
                let table = editor
                    .func
                    .create_jump_table(JumpTableData::new(exits[last], &exits[..last]));
                InstructionData::BranchTable {
                    opcode: Opcode::BrTable,
                    arg,
                    table,
                }
            }
        };
        let branch = editor.func.dfg.make_inst(data);
        editor.func.layout.append_inst(branch, block);
    }
}
