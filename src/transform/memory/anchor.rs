//! Anchoring: puts each `can_move` load where Cranelift would, and takes the flag away.
//!
//! # Safety argument
//!
//! This runs before any other edit, so the data flow is still that of the input, and a
//! `readonly notrap can_move` load may go wherever its address is available. Afterwards it promises
//! less, and no later edit can lead Cranelift or the pass to run it any earlier.

use crate::analysis::values::code::Structure;
use crate::edit::editor::Editor;
use crate::edit::prune::resolve_operands;
use crate::plan::edits::Anchoring;
use crate::transform::memory::weaken::pin;

pub(crate) fn apply(editor: &mut Editor, structure: &Structure, anchoring: &Anchoring) {
    anchoring
        .entrances
        .iter()
        .for_each(|entrance| editor.prepare_entrance(entrance));
    for &(inst, header) in &anchoring.moves {
        let jump = editor.entry(header).branch;
        resolve_operands(editor.func, structure, inst);
        editor.func.layout.remove_inst(inst);
        editor.func.layout.insert_inst(inst, jump);
    }
    anchoring
        .loads
        .iter()
        .for_each(|&load| pin(editor.func, load));
    for &(repeat, original) in &anchoring.repeats {
        editor.func.dfg.replace_with_aliases(repeat, original);
        editor.func.layout.remove_inst(repeat);
    }
}
