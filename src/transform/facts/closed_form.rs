//! Closed forms: works out a loop's parameters after many iterations, without running them.
//!
//! ```text
//! loop { exit if i >= n; s += i; i += 1 }      =>      k = max(n - i, 0); s += i*k + k*(k-1)/2; i += k
//! ```
//!
//! # Safety argument
//!
//! The skipped iterations have no effect and take no exit. Each parameter is a polynomial of order d
//! in the number of the iteration, so by Newton's formula its k-th value is the sum, for j up to d,
//! of its j-th difference times the binomial coefficient (k, j). The differences come from evaluating
//! the first d iterations, which is pure. Should k be below d, the later ones are multiplied by zero.
//! The coefficients are exact modulo 2⁶⁴: the even factor is halved first, and 3 has an inverse.
//!
//! The original is then entered with those values. If it is proved to leave in that iteration, its
//! back edge goes. If not, it does whatever remains, so a loop that never ended still never ends.

use crate::analysis::control::flow::Edge;
use crate::analysis::counters::trips::CountedExit;
use crate::edit::calls::{always_take, update_call};
use crate::edit::copier::Replica;
use crate::edit::editor::Editor;
use crate::edit::emit::{self, Span};
use crate::plan::edits::{ClosedForm, Count, LoopShape};
use crate::transform::facts::gate::Gate;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};

/// Times 3, this is 1 modulo 2⁶⁴.
const THIRD: i128 = 0xaaaa_aaaa_aaaa_aaab;

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, form: &ClosedForm) {
    let (header, entry) = (shape.header(), editor.entry(shape.header()));
    let (entry, count) = match &form.count {
        Count::Proved(exit) => {
            always_take(editor.func, exit.test.leave);
            (
                entry,
                proved_count(&mut editor.before(entry.branch), exit, entry),
            )
        }
        Count::Tested(conditions) => {
            editor.lineage.retired.push(header);
            let mut gate = Gate::open(editor, entry, header, conditions);
            let count = gate.count(editor);
            (
                gate.enter(editor, gate.block, header, &BTreeMap::new()),
                count,
            )
        }
    };
    let last = values_after(editor, form, entry, count);
    let params = editor.func.dfg.block_params(header).to_vec();
    let mut params = params.iter();
    update_call(editor.func, entry, |call, pool| {
        call.update_args(pool, |arg| {
            params
                .next()
                .and_then(|param| last.get(param))
                .map_or(arg, |&value| value.into())
        });
    });
}

fn proved_count(cursor: &mut FuncCursor, exit: &CountedExit, entry: Edge) -> Value {
    let span = Span::new(cursor, exit, entry);
    let mut count = span.distance;
    if exit.cond != IntCC::NotEqual {
        // With the equal case on this side, a triangular nest takes it from its first row on.
        let is_in_order =
            cursor
                .ins()
                .icmp(exit.cond.swap_args().complement(), span.start, span.bound);
        let zero = emit::int(cursor, exit.bound.ty, 0);
        count = cursor.ins().select(is_in_order, count, zero);
    }
    emit::resize(cursor, count, I64)
}

fn values_after(
    editor: &mut Editor,
    form: &ClosedForm,
    entry: Edge,
    count: Value,
) -> BTreeMap<Value, Value> {
    let order = form
        .params
        .iter()
        .map(|&(.., order)| order as usize)
        .max()
        .unwrap_or(0);
    let mut now = Replica::along(editor.func, entry);
    let mut series: Vec<Vec<Value>> = form
        .params
        .iter()
        .map(|&(param, ..)| Vec::from([now.value(param)]))
        .collect();
    for _ in 0..order {
        editor.repeat(&form.recipe, &mut now, entry.branch);
        let next: Vec<Value> = form
            .params
            .iter()
            .map(|&(_, next, _)| now.value(next))
            .collect();
        for ((&(param, ..), values), next) in form.params.iter().zip(&mut series).zip(next) {
            now.values.insert(param, next);
            values.push(next);
        }
    }
    let mut cursor = editor.before(entry.branch);
    let coefficients = binomials(&mut cursor, count);
    let sums = form
        .params
        .iter()
        .zip(series)
        .map(|(&(param, _, order), mut values)| {
            values.truncate(order as usize + 1);
            let (mut sum, ty) = (values[0], cursor.func.dfg.value_type(param));
            for &coefficient in &coefficients[..order as usize] {
                values = values
                    .windows(2)
                    .map(|pair| cursor.ins().isub(pair[1], pair[0]))
                    .collect();
                let coefficient = emit::resize(&mut cursor, coefficient, ty);
                let term = cursor.ins().imul(values[0], coefficient);
                sum = cursor.ins().iadd(sum, term);
            }
            (param, sum)
        });
    sums.collect()
}

/// The ways to choose one, two and three of `count`.
fn binomials(cursor: &mut FuncCursor, count: Value) -> [Value; 3] {
    let one = cursor.ins().iconst(I64, 1);
    let (half, fewer) = (cursor.ins().ushr(count, one), cursor.ins().isub(count, one));
    let odd = cursor.ins().bor(fewer, one);
    let pairs = cursor.ins().imul(half, odd);
    let others = cursor.ins().isub(fewer, one);
    let thrice = cursor.ins().imul(pairs, others);
    [count, pairs, emit::scale(cursor, thrice, THIRD)]
}
