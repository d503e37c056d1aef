//! Watching: guards a chunk that the loop's stores might disturb, and tests each store against the
//! range that the chunk did read.
//!
//! ```text
//! loop { x = scan(a); b[i] = x }      =>      loop { if !done { x = scan(a), noting lo..hi; done = true }
//!                                                    b[i] = x; break if b + i is in lo..hi }
//!                                             loop { x = scan(a); b[i] = x }
//! ```
//!
//! # Safety argument
//!
//! Each read that the chunks depend on adds its bytes to a range before it runs, and ranges only
//! grow. So until some store lands in one, every such read gives what it first gave at that address.
//! The degrees that were worked out as if nothing wrote there are then true, and the
//! [guards](crate::transform::motion::guard) are right.
//!
//! A store that does land clears every flag, so any chunk still to come in that iteration runs. The
//! iteration then hands over to a copy of the original loop, which skips nothing.

use crate::analysis::memory::access::{address, width};
use crate::edit::calls::retarget;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{LoopShape, Watch};
use crate::transform::facts::gate::Gate;
use crate::transform::facts::inline;
use crate::transform::motion::guard;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I8;
use cranelift_codegen::ir::{Block, Inst, InstBuilder, Value};

/// Two variables: the first byte that was read, and the last.
#[derive(Clone, Copy)]
struct Range {
    low: Value,
    high: Value,
}

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, watch: &Watch) {
    let (header, entry) = (shape.header(), editor.entry(shape.header()));
    let birth = entry.from;
    let original = editor.copy_as_fallback(&shape.blocks);
    guard::prepare_entrances(editor, &watch.guards);
    let flags: Vec<Value> = watch
        .guards
        .iter()
        .map(|guard| guard::add_flag(editor, guard, birth))
        .collect();
    editor.lineage.retired.extend(&watch.inner_headers);

    let mut groups = watch.reads.clone();
    watch
        .calls
        .iter()
        .for_each(|call| groups.extend(inline::apply(editor, call, birth)));
    let ranges: Vec<Range> = groups
        .iter()
        .map(|reads| note_reads(editor, reads, entry.branch, birth))
        .collect();
    let is_spoiled = editor.variables.create(editor.func, I8, birth);
    for &store in &watch.stores {
        let landed = test_store(editor, store, &ranges);
        for (variable, value) in flags.iter().map(|&flag| (flag, 0)).chain([(is_spoiled, 1)]) {
            let value = editor.at_start(landed).ins().iconst(I8, value);
            editor.variables.define(variable, value, birth);
        }
    }

    let latch = editor.open_block_like(header);
    shape
        .back_edges
        .iter()
        .for_each(|&edge| retarget(editor.func, edge, latch));

    let args = editor.passing_on(latch);
    editor
        .at_end(latch)
        .ins()
        .brif(is_spoiled, original, &args, header, &args);
    if let Some(filter) = &watch.filter {
        let gate = Gate::open(editor, entry, original, filter);
        gate.enter(editor, gate.block, header, &BTreeMap::new());
    }
}

/// The first and the last byte of an access, computed in front of it.
fn bytes(editor: &mut Editor, access: Inst) -> [Value; 2] {
    let func = &*editor.func;
    let (address, offset) = address(func, access)
        .zip(func.dfg.insts[access].load_store_offset())
        .expect("it is a plain access");
    let last = i128::from(offset) + i128::from(width(func, access)) - 1;
    [offset.into(), last].map(|offset| emit::offset(&mut editor.before(access), address, offset))
}

fn note_reads(editor: &mut Editor, reads: &[Inst], entry: Inst, birth: Block) -> Range {
    let ty = editor
        .func
        .dfg
        .value_type(editor.func.dfg.inst_args(reads[0])[0]);
    let [low, high] = [(); 2].map(|()| editor.variables.create(editor.func, ty, birth));
    let highest = emit::int(&mut editor.before(entry), ty, -1);
    editor.variables.define(low, highest, birth);
    for &read in reads {
        let [first, last] = bytes(editor, read);
        let mut cursor = editor.before(read);
        let (lower, higher) = (cursor.ins().umin(low, first), cursor.ins().umax(high, last));
        editor.variables.define(low, lower, birth);
        editor.variables.define(high, higher, birth);
        // A block defines a variable only once.
        let (noted, rest) = editor.split_block(read);
        editor.at_end(noted).ins().jump(rest, &[]);
    }
    Range { low, high }
}

/// Returns a block that runs if the store lands in one of the ranges.
fn test_store(editor: &mut Editor, store: Inst, ranges: &[Range]) -> Block {
    let [first, last] = bytes(editor, store);
    let mut cursor = editor.before(store);
    let mut lands = cursor.ins().iconst(I8, 0);
    for range in ranges {
        let reaches = cursor
            .ins()
            .icmp(IntCC::UnsignedGreaterThanOrEqual, last, range.low);
        let starts_in_time = cursor
            .ins()
            .icmp(IntCC::UnsignedLessThanOrEqual, first, range.high);
        let overlaps = cursor.ins().band(reaches, starts_in_time);
        lands = cursor.ins().bor(lands, overlaps);
    }
    let (test, rest) = editor.split_block(store);
    let landed = editor.block_after(test);
    editor.func.layout.set_cold(landed);
    editor.at_end(landed).ins().jump(rest, &[]);
    editor
        .at_end(test)
        .ins()
        .brif(lands, landed, &[], rest, &[]);
    landed
}
