//! Threading: an edge that decides the branch of its target goes straight where that would lead.
//!
//! ```text
//! t = a ? b : false; if t { X }      =>      if a { if b { X } }
//! ```
//!
//! # Safety argument
//!
//! The edge gets a copy of its target, in which the branch goes the way that the constant sends it.

use crate::analysis::control::flow::Edge;
use crate::edit::calls::{always_take, retarget};
use crate::edit::editor::Editor;
use crate::plan::edits::LoopShape;

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, edges: &[(Edge, Edge)]) {
    let birth = editor.entry(shape.header()).from;
    for &(edge, onward) in edges {
        let copy = editor.copy_blocks(&[edge.to], |_| false);
        editor.define_all(&copy, birth);
        retarget(editor.func, edge, copy.block(edge.to));
        copy.edge(onward)
            .inspect(|&onward| always_take(editor.func, onward));
    }
}
