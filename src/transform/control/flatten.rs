//! Flattening: unrolls a short loop fully, so that the loop around it can be tuned in its place.
//!
//! ```text
//! for j in 0..3 { A(j) }      =>      A(0); A(1); A(2)
//! ```
//!
//! # Safety argument
//!
//! Each copy is one iteration, with all its other exits, so the same instructions run in the same
//! order. Every iteration that goes round passes the counted test, which is known to stay so many
//! times and then to leave. It is replaced by those outcomes.
//!
//! With paths gone, a loop around it may turn out to poll, so the planner looks for polls again.

use crate::edit::calls::always_take;
use crate::edit::editor::Editor;
use crate::plan::edits::{Flatten, LoopShape};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, flatten: &Flatten) {
    for _ in 0..flatten.stays {
        let copy = editor.copy_first_iteration(&shape.blocks, &shape.back_edges);
        copy.edge(flatten.test.stay)
            .inspect(|&stay| always_take(editor.func, stay));
    }
    always_take(editor.func, flatten.test.leave);
}
