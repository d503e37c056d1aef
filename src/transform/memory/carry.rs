//! Carrying: hands what one iteration has loaded or stored to the next, which would load it.
//!
//! ```text
//! loop { a[i] = a[i-1] + b[i] }      =>      x = a[i-1]; loop { x += b[i]; a[i] = x }
//! ```
//!
//! # Safety argument
//!
//! Both accesses run in every iteration, and the load's address is the source's of one iteration
//! earlier, as an identity of wrapping arithmetic. No store between the two touches those bytes. So
//! the load would not trap, and would give what the source had. The first iteration has no earlier
//! one: either its load can be hoisted, or the whole iteration runs as a copy.

use crate::analysis::memory::access::content_type;
use crate::edit::calls::pass;
use crate::edit::copier::Replica;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{Carrying, LoopShape};
use crate::transform::memory::contents;
use alloc::vec::Vec;

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, carrying: &Carrying) {
    let header = shape.header();
    let entry = editor.entry(header);
    let mut first = Replica::along(editor.func, entry);
    editor.repeat(&carrying.recipe, &mut first, entry.branch);
    let mut params = Vec::new();
    for &(load, source) in &carrying.pairs {
        let ty = content_type(editor.func, load).expect("it is a plain load");
        params.push(editor.func.dfg.append_block_param(header, ty));
        let mut cursor = editor.before(entry.branch);
        let loaded = first.value(cursor.func.dfg.first_result(load));
        let value = if carrying.warms_up {
            emit::zero(&mut cursor, ty)
        } else {
            emit::resize(&mut cursor, loaded, ty)
        };
        pass(editor.func, entry, value);
        for &edge in &shape.back_edges {
            let value = contents::of(editor, source, ty, edge.branch);
            pass(editor.func, edge, value);
        }
    }
    if carrying.warms_up {
        editor.copy_first_iteration(&shape.blocks, &shape.back_edges);
    }
    for (&(load, _), param) in carrying.pairs.iter().zip(params) {
        contents::replace_load(editor, load, param);
    }
}
