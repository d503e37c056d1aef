//! Vectorising: runs groups of iterations in the lanes of vectors, ahead of the original loop.
//!
//! ```text
//! loop { exit if i >= n; y[i] += a * x[i]; i += 1 }
//!     =>   k = the iterations in which i < n, if y is not just behind x, in whole groups
//!          repeat k / 16 times { y[i..i+16] += a * x[i..i+16]; i += 16 }
//!          loop { exit if i >= n; y[i] += a * x[i]; i += 1 }
//! ```
//!
//! # Safety argument
//!
//! The [gate](crate::transform::facts::gate) shows that each of the k iterations would pass every
//! check and take no exit, so the vector loop touches exactly the bytes that they would. It keeps
//! the order of the accesses within an iteration. Across iterations it does not, and the gate shows
//! that no two accesses whose order changes overlap, unless both read.
//!
//! Each lane does what its iteration did, with the same operations on floats in the same order.
//! Integer reductions are regrouped, which wrapping arithmetic allows, and a flag has its one other
//! value if any lane gave it that. A store at a fixed address is left out: no load sees it, and the
//! facts hold for one more iteration, in which the original loop makes it again.
//!
//! No access claims to be aligned. One that may trap is here only if the embedder has said that
//! nothing reads memory after a fault, and all have one trap code. Its address is still made by the
//! extension that confined it.

use crate::analysis::counters::poly::Poly;
use crate::analysis::memory::access::address;
use crate::analysis::vectors::program::{Node, Op, Reduction, VECTOR_BITS};
use crate::edit::copier::Replica;
use crate::edit::editor::Editor;
use crate::edit::emit;
use crate::plan::edits::{Address, LoopShape, VectorLoop};
use crate::transform::facts::gate::{Gate, Progression};
use crate::transform::memory::weaken::plain_flags;
use crate::transform::vectors::lanes::{self, vector_of};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, BlockArg, Inst, InstBuilder, Opcode, Value};

const VECTOR_BYTES: i32 = VECTOR_BITS as i32 / 8;
/// Accesses this close to each other share a base.
const MAX_OFFSET: i128 = 1 << 12;

pub(crate) fn apply(editor: &mut Editor, shape: &LoopShape, vector: &VectorLoop) {
    let (header, entry) = (shape.header(), editor.entry(shape.header()));
    let mut gate = Gate::open(editor, entry, header, &vector.conditions);
    let count = gate.count(editor);
    let counters = gate.progressions(editor, &vector.counters);
    let stepped = vector
        .program
        .counters
        .iter()
        .map(|(formula, step)| [gate.first(editor, formula), gate.step(editor, step)])
        .collect();
    let body = editor.block_after(gate.block);
    let done = editor.block_after(body);
    editor.lineage.retired.push(body);

    let index = editor.func.dfg.append_block_param(body, I64);
    let zero = editor.at_end(gate.block).ins().iconst(I64, 0);
    let mut builder = Builder {
        vector,
        gate,
        counters,
        stepped,
        body,
        index,
        parts: Vec::new(),
        first: Vec::from([zero.into()]),
        bases: Vec::new(),
        compares_floats: (vector.program.nodes.iter()).any(|node| matches!(node.op, Op::Fcmp(..))),
    };
    vector
        .program
        .nodes
        .iter()
        .for_each(|node| builder.add(editor, node));
    builder.close_loop(editor, count, done);

    let mut cursor = editor.at_end(done);
    let mut last: BTreeMap<_, _> = builder
        .counters
        .iter()
        .map(|counter| (counter.param, counter.after(&mut cursor, count)))
        .collect();
    last.extend(
        vector
            .program
            .reductions
            .iter()
            .map(|reduction| (reduction.param, builder.fold(&mut cursor, reduction))),
    );
    builder.gate.enter(editor, done, header, &last);
}

struct Builder<'a> {
    vector: &'a VectorLoop,
    gate: Gate<'a>,
    counters: Vec<Progression>,
    /// The start and the step of each of the program's counters.
    stepped: Vec<[Value; 2]>,
    body: Block,
    /// The iterations so far, negated if the addresses fall.
    index: Value,
    /// The vectors of each node so far.
    parts: Vec<Vec<Value>>,
    /// The first values of the loop's parameters.
    first: Vec<BlockArg>,
    /// Addresses in the first group, each with its value in the current one.
    bases: Vec<(Poly, Value)>,
    compares_floats: bool,
}

impl Builder<'_> {
    fn group(&self) -> i128 {
        self.vector.conditions.group.into()
    }

    fn add(&mut self, editor: &mut Editor, node: &Node) {
        let (count, ty) = (
            node.parts(self.vector.conditions.group),
            vector_of(node.lane),
        );
        let is_in_front = node.is_invariant() || node.is_carried();
        let parts = match node.op {
            Op::Load(inst) | Op::LoadOne(inst) | Op::Store(inst, _) => {
                self.access(editor, node, inst, count)
            }
            _ if is_in_front => {
                let first = self.first_parts(&mut editor.at_end(self.gate.block), node, count);
                if node.is_invariant() {
                    first
                } else {
                    self.first
                        .extend(first.iter().map(|&vector| BlockArg::Value(vector)));
                    first
                        .iter()
                        .map(|_| editor.func.dfg.append_block_param(self.body, ty))
                        .collect()
                }
            }
            op => (0..count)
                .map(|part| {
                    lanes::compute(
                        &mut editor.at_end(self.body),
                        op,
                        node.lane,
                        part,
                        &self.parts,
                    )
                })
                .collect(),
        };
        self.parts.push(parts);
    }

    /// The vectors of an invariant, or those of a carried node in the first group.
    fn first_parts(&self, cursor: &mut FuncCursor, node: &Node, count: usize) -> Vec<Value> {
        let splat = |cursor: &mut FuncCursor, value: Value, is_signed: bool| {
            let resize = if is_signed {
                emit::resize_signed
            } else {
                emit::resize
            };
            let scalar = resize(cursor, self.gate.on_entry.value(value), node.lane);
            cursor.ins().splat(vector_of(node.lane), scalar)
        };
        let vector = match node.op {
            Op::Splat { value, is_signed } => splat(cursor, value, is_signed),
            Op::Constant(n) => lanes::splat(cursor, node.lane, n),
            Op::Accumulator(position) => match self.vector.program.reductions[position] {
                Reduction {
                    opcode: Opcode::Iadd | Opcode::Bxor,
                    ..
                } => lanes::splat(cursor, node.lane, 0),
                Reduction {
                    opcode: Opcode::Imul,
                    ..
                } => lanes::splat(cursor, node.lane, 1),
                // It does no harm to the others to meet the first value several times.
                Reduction { param, .. } => splat(cursor, param, false),
            },
            Op::Counter(position) => return self.first_lanes(cursor, node, position),
            _ => unreachable!("no other node has a value in front of the loop"),
        };
        alloc::vec![vector; count]
    }

    /// The values of a counter in the first group.
    fn first_lanes(&self, cursor: &mut FuncCursor, node: &Node, position: usize) -> Vec<Value> {
        let [start, step] =
            self.stepped[position].map(|value| emit::resize(cursor, value, node.lane));
        let constant_step = self.vector.program.counters[position].1.as_constant();
        let starts = cursor.ins().splat(vector_of(node.lane), start);
        let mut iterations: Vec<i128> = (0..self.group()).collect();
        if self.vector.is_descending {
            iterations.reverse();
        }
        let parts = iterations
            .chunks((VECTOR_BITS / node.lane.bits()) as usize)
            .map(|iterations| {
                let offsets = match constant_step {
                    Some(step) => lanes::constant(
                        cursor,
                        node.lane,
                        iterations.iter().map(|iteration| iteration * step),
                    ),
                    None => {
                        iterations
                            .iter()
                            .zip(0..)
                            .fold(starts, |vector, (&iteration, lane)| {
                                let offset = emit::scale(cursor, step, iteration);
                                cursor.ins().insertlane(vector, offset, lane)
                            })
                    }
                };
                cursor.ins().iadd(starts, offsets)
            });
        parts.collect()
    }

    fn access(&mut self, editor: &mut Editor, node: &Node, inst: Inst, count: usize) -> Vec<Value> {
        let (address, offset) = self.address(editor, inst, matches!(node.op, Op::LoadOne(_)));
        let (flags, ty) = (plain_flags(editor.func, inst), vector_of(node.lane));
        let mut cursor = editor.at_end(self.body);
        cursor.use_srcloc(inst);
        let offsets = (0..count as i32).map(|part| offset + part * VECTOR_BYTES);
        match node.op {
            Op::Store(_, data) => {
                offsets
                    .zip(&self.parts[data])
                    .for_each(|(offset, &vector)| {
                        _ = cursor.ins().store(flags, vector, address, offset)
                    });
                Vec::new()
            }
            Op::LoadOne(_) => {
                let scalar = cursor.ins().load(node.lane, flags, address, offset);
                alloc::vec![cursor.ins().splat(ty, scalar); count]
            }
            // Without AVX, Cranelift would fuse such a load into a `cmpps`, which faults if unaligned.
            _ if self.compares_floats => offsets
                .map(|offset| {
                    let bits = cursor.ins().load(ty.as_int(), flags, address, offset);
                    lanes::cast(&mut cursor, bits, ty)
                })
                .collect(),
            _ => offsets
                .map(|offset| cursor.ins().load(ty, flags, address, offset))
                .collect(),
        }
    }

    /// The lowest address of an access in the current group.
    fn address(&mut self, editor: &mut Editor, inst: Inst, is_fixed: bool) -> (Value, i32) {
        let to_first_lane = if self.vector.is_descending && !is_fixed {
            self.group() - 1
        } else {
            0
        };
        let start = match &self.vector.addresses[&inst] {
            Address::Stepped(start) => start,
            Address::Recomputed(recipe) => {
                return self.recompute(editor, inst, recipe, to_first_lane);
            }
        };
        let lowest = start
            .formula
            .clone()
            .shifted(to_first_lane * start.step.offset);
        let is_near = |(base, _): &&(Poly, Value)| {
            base.terms == lowest.terms && (lowest.offset - base.offset).abs() < MAX_OFFSET
        };
        if let Some((base, value)) = self.bases.iter().find(is_near) {
            let distance = lowest.offset - base.offset;
            return (
                emit::offset(&mut editor.at_end(self.body), *value, distance.min(0)),
                distance.max(0) as i32,
            );
        }
        let base = self.gate.first(editor, &lowest);
        let mut cursor = editor.at_end(self.body);
        let travel = emit::scale(&mut cursor, self.index, start.step.offset.abs());
        let value = cursor.ins().iadd(base, travel);
        self.bases.push((lowest, value));
        (value, 0)
    }

    fn recompute(
        &mut self,
        editor: &mut Editor,
        inst: Inst,
        recipe: &[Inst],
        to_first_lane: i128,
    ) -> (Value, i32) {
        let mut cursor = editor.at_end(self.body);
        let so_far = if self.vector.is_descending {
            cursor.ins().ineg(self.index)
        } else {
            self.index
        };
        let iteration = emit::offset(&mut cursor, so_far, to_first_lane);
        let mut now = Replica::default();
        now.values.clone_from(&self.gate.on_entry.values);
        now.values.extend(
            self.counters
                .iter()
                .map(|counter| (counter.param, counter.after(&mut cursor, iteration))),
        );
        let place_holder = cursor.ins().nop();
        editor.repeat(recipe, &mut now, place_holder);
        editor.func.layout.remove_inst(place_holder);
        let (address, offset) = address(editor.func, inst)
            .zip(editor.func.dfg.insts[inst].load_store_offset())
            .expect("it is a plain access");
        // The parts add to the offset, which must not overflow.
        (
            emit::offset(
                &mut editor.at_end(self.body),
                now.value(address),
                offset.into(),
            ),
            0,
        )
    }

    fn close_loop(&self, editor: &mut Editor, count: Value, done: Block) {
        let mut cursor = editor.at_end(self.gate.block);
        let (sign, cond, end) = match self.vector.is_descending {
            true => (-1, IntCC::UnsignedGreaterThan, cursor.ins().ineg(count)),
            false => (1, IntCC::UnsignedLessThan, count),
        };
        cursor.ins().jump(self.body, &self.first);

        let mut cursor = editor.at_end(self.body);
        let index = emit::offset(&mut cursor, self.index, sign * self.group());
        let mut next = Vec::from([index]);
        for (node, parts) in self.vector.program.nodes.iter().zip(&self.parts) {
            match node.op {
                Op::Accumulator(position) => {
                    next.extend(&self.parts[self.vector.program.reductions[position].next])
                }
                Op::Counter(position) => {
                    let step = emit::resize(&mut cursor, self.stepped[position][1], node.lane);
                    let step = emit::scale(&mut cursor, step, self.group());
                    let step = cursor.ins().splat(vector_of(node.lane), step);
                    next.extend(parts.iter().map(|&part| cursor.ins().iadd(part, step)));
                }
                _ => {}
            }
        }
        let next: Vec<BlockArg> = next.into_iter().map(BlockArg::Value).collect();
        let goes_on = cursor.ins().icmp(cond, index, end);
        cursor.ins().brif(goes_on, self.body, &next, done, &[]);
    }

    /// Combines a reduction's lanes with its first value.
    fn fold(&self, cursor: &mut FuncCursor, reduction: &Reduction) -> Value {
        let (parts, first) = (
            &self.parts[reduction.next],
            self.gate.on_entry.value(reduction.param),
        );
        if reduction.opcode != Opcode::Select {
            return lanes::fold(cursor, reduction.opcode, parts, Some(first));
        }
        // Each lane of a flag has the first value or one other, so all that differ do so by the same bits.
        let ty = cursor.func.dfg.value_type(parts[0]);
        let unchanged = cursor.ins().splat(ty, first);
        let changes: Vec<Value> = parts
            .iter()
            .map(|&part| cursor.ins().bxor(part, unchanged))
            .collect();
        let change = lanes::fold(cursor, Opcode::Bor, &changes, None);
        cursor.ins().bxor(first, change)
    }
}
