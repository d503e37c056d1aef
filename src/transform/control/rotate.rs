//! Rotation: copies the header in front of the loop, so that the loop ends with its exit test.
//!
//! ```text
//! loop { H; exit if !c; B }      =>      H; if c { loop { B; H; exit if !c } }
//! ```
//!
//! # Safety argument
//!
//! The copy is the first execution of the header and the original is every later one, so the same
//! instructions run in the same order on every path.

use crate::analysis::control::exits::ExitTest;
use crate::edit::calls::retarget;
use crate::edit::editor::Editor;
use crate::plan::edits::LoopShape;

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, test: &ExitTest) {
    let old_header = shape.header();
    let entry = editor.entry(old_header);
    // A block of its own, since the rest of the body may begin with an inner loop's header.
    let new_header = editor.split_edge(test.stay);
    editor.lineage.record_block(new_header, old_header);

    let guard = editor.copy_blocks(&[old_header], |_| false);
    editor.define_all(&guard, entry.from);
    retarget(editor.func, entry, guard.block(old_header));
    if let Some(enter) = guard.edge(test.stay) {
        editor.split_edge(enter);
    }

    // Cranelift ignores the order of blocks, but people read it.
    let latch = shape.back_edges.last().map(|edge| edge.from);
    if let Some(last) = latch.filter(|&latch| latch != old_header) {
        editor.move_block_after(old_header, last);
    }
}
