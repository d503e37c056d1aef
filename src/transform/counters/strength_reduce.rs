//! Strength reduction: carries an induction variable in a header parameter of its own.
//!
//! ```text
//! loop { use(a + i*k); i += 1 }      =>      p = a + i*k; loop { use(p); p += k; i += 1 }
//! ```
//!
//! # Safety argument
//!
//! A member of a family is a polynomial that is linear in the loop's counters, all of one type. In
//! iteration n it is its first value plus n - 1 steps, and so is the new parameter plus a constant.
//! That is an identity of wrapping arithmetic, so it holds through any overflow. An extension
//! is a member only once `plan::widen` has proved that its operand does not wrap. All the new
//! instructions are pure.

use crate::analysis::counters::poly::Poly;
use crate::edit::calls::pass;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{Carrier, Family, LoopShape};
use alloc::vec::Vec;
use cranelift_codegen::ir::{InstBuilder, Value};

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, families: &[Family]) {
    // All carriers come first, while the counters in their formulas are still parameters.
    let carriers = families.iter().map(|family| match &family.carrier {
        Carrier::Existing(param) => *param,
        Carrier::New(new) => add_carrier(editor, shape, &new.start, &new.step),
    });
    for (carrier, family) in carriers.collect::<Vec<_>>().into_iter().zip(families) {
        for &(member, distance) in &family.members {
            let mut cursor = match editor.func.dfg.value_def(member).inst() {
                Some(inst) => editor.before(inst),
                None => editor.at_start(shape.header()),
            };
            let replacement = emit::offset(&mut cursor, carrier, distance);
            editor.replace_value(member, replacement);
        }
    }
}

fn add_carrier(editor: &mut Editor, shape: &LoopShape, start: &Poly, step: &Poly) -> Value {
    let entry = editor.entry(shape.header());
    let mut cursor = editor.before(entry.branch);
    let [first, step] = [start, step].map(|poly| emit::poly_on_entry(&mut cursor, poly, entry));
    let carrier = editor.func.dfg.append_block_param(shape.header(), start.ty);
    pass(editor.func, entry, first);
    for &edge in &shape.back_edges {
        let next = editor.before(edge.branch).ins().iadd(carrier, step);
        pass(editor.func, edge, next);
    }
    carrier
}
