//! The gate in front of a fast loop: it tests facts, and works out how many iterations they hold for.
//!
//! # Safety argument
//!
//! A fact's comparison is made as it stands, on the value of the first iteration. If it holds, the
//! value has some *room* before it reaches its bound or the edge of its type. That is a difference
//! of two numbers of the type, known not to be negative, so it is exact as an unsigned number. After
//! k steps the fact still holds if k times the size of the step is within the room. The count is one
//! more than the least such k over all facts, rounded down to whole groups. Should that overflow, it
//! is zero, and the fast loop does not run.
//!
//! Nothing here can trap: a divisor is at least one, and a load comes after the tests that stand
//! for every check in front of it.

use crate::analysis::control::flow::Edge as FlowEdge;
use crate::analysis::counters::poly::Poly;
use crate::analysis::facts::fact::{Conditions, Edge, Fact, Preparation};
use crate::edit::calls::update_call;
use crate::edit::copier::Replica;
use crate::edit::editor::Editor;
use crate::edit::emit;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, BlockCall, InstBuilder, Value};

pub(crate) struct Gate<'a> {
    conditions: &'a Conditions,
    /// Where the tests so far have passed. It has no terminator yet.
    pub block: Block,
    /// Where any of them has failed.
    failed: Block,
    /// The header's parameters, and what they are on entry.
    pub on_entry: Replica,
    /// The same for extensions.
    extended: BTreeMap<Value, Value>,
    params: Vec<Value>,
}

impl<'a> Gate<'a> {
    /// Puts the gate on the way into a loop. If a test fails, `fallback` is entered as the loop was.
    pub fn open(
        editor: &mut Editor,
        entry: FlowEdge,
        fallback: Block,
        conditions: &'a Conditions,
    ) -> Self {
        let on_entry = Replica::along(editor.func, entry);
        let params = editor.func.dfg.block_params(entry.to).to_vec();
        let block = editor.block_after(entry.from);
        let failed = editor.block_before(fallback);
        let args: Vec<_> = params
            .iter()
            .map(|&param| on_entry.value(param).into())
            .collect();
        editor.at_end(failed).ins().jump(fallback, &args);
        update_call(editor.func, entry, |call, pool| {
            *call = BlockCall::new(block, [], pool)
        });
        let mut gate = Self {
            conditions,
            block,
            failed,
            on_entry,
            extended: BTreeMap::new(),
            params,
        };
        if let Some(filter) = &conditions.filter {
            gate.turn_short_loops_away(editor, filter);
        }
        gate
    }

    /// Makes the tests, and returns the number of iterations for the fast loop.
    pub fn count(&mut self, editor: &mut Editor) -> Value {
        // The least room for each step.
        let mut rooms: Vec<(&Poly, Value)> = Vec::new();
        for preparation in &self.conditions.preparations {
            let fact = match *preparation {
                Preparation::Test(ref fact) => fact,
                Preparation::Hoist(inst) | Preparation::Repeat(inst, _) => {
                    editor.func.layout.remove_inst(inst);
                    editor.func.layout.append_inst(inst, self.block);
                    if let Preparation::Repeat(_, original) = *preparation {
                        editor.replace_inst(inst, editor.func.dfg.first_result(original));
                    }
                    continue;
                }
            };
            let Some(room) = self.test(editor, fact) else {
                continue;
            };
            match rooms
                .iter_mut()
                .find(|(step, _)| is_same_size(step, &fact.step))
            {
                Some((_, least)) => *least = editor.at_end(self.block).ins().umin(*least, room),
                None => rooms.push((&fact.step, room)),
            }
        }
        let lasts: Vec<Value> = rooms
            .into_iter()
            .map(|(step, room)| self.steps_within(editor, room, step))
            .collect();
        let mut cursor = editor.at_end(self.block);
        let last = lasts
            .into_iter()
            .reduce(|a, b| cursor.ins().umin(a, b))
            .expect("some fact ends the fast loop");
        let count = emit::offset(&mut cursor, last, (!self.conditions.spares_one).into());
        let [most_left, fewest] = [self.conditions.group - 1, self.conditions.min_trips]
            .map(|n| emit::int(&mut cursor, I64, n.into()));
        // Cranelift would redo a plain `band` with a constant in each iteration.
        let left_over = cursor.ins().band(count, most_left);
        let count = cursor.ins().isub(count, left_over);
        self.go_on_if(editor, IntCC::UnsignedGreaterThanOrEqual, count, fewest);
        count
    }

    /// No more than a guess, since the sum may wrap.
    fn turn_short_loops_away(&mut self, editor: &mut Editor, fact: &Fact) {
        let travel = fact.step.offset * i128::from(self.conditions.min_trips - 1);
        if fact.cond != IntCC::NotEqual {
            let [value, bound] = [&fact.value.clone().shifted(travel), &fact.bound]
                .map(|poly| self.first(editor, poly));
            return self.go_on_if(editor, fact.cond, value, bound);
        }
        let [value, bound] = [&fact.value, &fact.bound].map(|poly| self.first(editor, poly));
        let mut cursor = editor.at_end(self.block);
        let distance = if travel > 0 {
            cursor.ins().isub(bound, value)
        } else {
            cursor.ins().isub(value, bound)
        };
        let travel = emit::int(&mut cursor, fact.value.ty, travel.abs());
        self.go_on_if(editor, IntCC::UnsignedGreaterThan, distance, travel);
    }

    /// Tests a fact for the first iteration, and returns its room if its value moves.
    fn test(&mut self, editor: &mut Editor, fact: &Fact) -> Option<Value> {
        let [value, bound] = [&fact.value, &fact.bound].map(|poly| self.first(editor, poly));
        if !fact.holds_at_first {
            self.go_on_if(editor, fact.cond, value, bound);
        }
        let step = fact
            .step
            .as_constant()
            .is_none()
            .then(|| self.step(editor, &fact.step));
        let mut cursor = editor.at_end(self.block);
        let mut room = |is_rising: bool| {
            let (edge, margin) = match fact.edge(is_rising) {
                Edge::Bound(margin) => (bound, margin),
                Edge::Limit(limit) => (emit::int(&mut cursor, fact.value.ty, limit), 0),
            };
            let distance = if is_rising {
                cursor.ins().isub(edge, value)
            } else {
                cursor.ins().isub(value, edge)
            };
            emit::offset(&mut cursor, distance, -margin)
        };
        let room = match step {
            None if fact.step.is_zero() => return None,
            None => room(fact.step.offset > 0),
            Some(step) => {
                let [rising, falling] = [true, false].map(room);
                let is_falling = cursor.ins().icmp_imm_s(IntCC::SignedLessThan, step, 0);
                cursor.ins().select(is_falling, falling, rising)
            }
        };
        Some(emit::resize(&mut cursor, room, I64))
    }

    fn steps_within(&mut self, editor: &mut Editor, room: Value, step: &Poly) -> Value {
        let size = match step.as_constant().map(i128::unsigned_abs) {
            Some(1) => return room,
            Some(size) if size.is_power_of_two() => {
                return editor
                    .at_end(self.block)
                    .ins()
                    .ushr_imm_u(room, i64::from(size.trailing_zeros()));
            }
            Some(size) => emit::int(&mut editor.at_end(self.block), I64, size as i128),
            None => {
                let step = self.step(editor, step);
                let mut cursor = editor.at_end(self.block);
                let step = emit::resize_signed(&mut cursor, step, I64);
                let (size, one) = (cursor.ins().iabs(step), cursor.ins().iconst(I64, 1));
                cursor.ins().umax(size, one)
            }
        };
        editor.at_end(self.block).ins().udiv(room, size)
    }

    fn go_on_if(&mut self, editor: &mut Editor, cond: IntCC, left: Value, right: Value) {
        let next = editor.block_after(self.block);
        let mut cursor = editor.at_end(self.block);
        // Cranelift puts the second target right behind the branch.
        let fails = cursor.ins().icmp(cond.complement(), left, right);
        cursor.ins().brif(fails, self.failed, &[], next, &[]);
        self.block = next;
    }

    /// A formula in the first iteration.
    pub fn first(&mut self, editor: &mut Editor, formula: &Poly) -> Value {
        formula.atoms().for_each(|atom| self.extend(editor, atom));
        emit::poly(&mut editor.at_end(self.block), formula, |_, atom| {
            self.atom(atom)
        })
    }

    fn atom(&self, atom: Value) -> Value {
        self.extended
            .get(&atom)
            .copied()
            .unwrap_or(self.on_entry.value(atom))
    }

    fn extend(&mut self, editor: &mut Editor, atom: Value) {
        let extension = self
            .conditions
            .extensions
            .iter()
            .find(|known| known.result == atom);
        if let Some(extension) = extension.filter(|_| !self.extended.contains_key(&atom)) {
            let (narrow, ty) = (
                self.first(editor, &extension.narrow),
                editor.func.dfg.value_type(atom),
            );
            let resize = if extension.is_signed {
                emit::resize_signed
            } else {
                emit::resize
            };
            self.extended
                .insert(atom, resize(&mut editor.at_end(self.block), narrow, ty));
        }
    }

    /// The value of a step.
    pub fn step(&mut self, editor: &mut Editor, step: &Poly) -> Value {
        let mut steps = BTreeMap::new();
        for atom in step.atoms() {
            match self
                .conditions
                .extensions
                .iter()
                .find(|known| known.result == atom && !known.step.is_zero())
            {
                Some(extension) => {
                    let narrow = self.step(editor, &extension.step);
                    steps.insert(
                        atom,
                        emit::resize_signed(&mut editor.at_end(self.block), narrow, step.ty),
                    );
                }
                None => self.extend(editor, atom),
            }
        }
        emit::poly(&mut editor.at_end(self.block), step, |_, atom| {
            steps.get(&atom).copied().unwrap_or(self.atom(atom))
        })
    }

    /// Each counter, with its start and its step.
    pub fn progressions(
        &mut self,
        editor: &mut Editor,
        counters: &[(Value, Poly)],
    ) -> Vec<Progression> {
        let progression = |(param, step): &(Value, Poly)| Progression {
            param: *param,
            start: self.on_entry.value(*param),
            step: self.step(editor, step),
        };
        counters.iter().map(progression).collect()
    }

    /// Ends `block` with a jump to a header, passing `values` for some of its parameters and for the
    /// others what the loop was entered with.
    pub fn enter(
        &self,
        editor: &mut Editor,
        block: Block,
        header: Block,
        values: &BTreeMap<Value, Value>,
    ) -> FlowEdge {
        let args: Vec<_> = self
            .params
            .iter()
            .map(|param| {
                values
                    .get(param)
                    .copied()
                    .unwrap_or(self.on_entry.value(*param))
                    .into()
            })
            .collect();
        let branch = editor.at_end(block).ins().jump(header, &args);
        FlowEdge {
            from: block,
            to: header,
            branch,
            index: 0,
        }
    }
}

pub(crate) struct Progression {
    pub param: Value,
    pub start: Value,
    pub step: Value,
}

impl Progression {
    /// The counter after some iterations.
    pub fn after(&self, cursor: &mut FuncCursor, iterations: Value) -> Value {
        let iterations = emit::resize(cursor, iterations, cursor.func.dfg.value_type(self.start));
        let travel = cursor.ins().imul(iterations, self.step);
        cursor.ins().iadd(self.start, travel)
    }
}

fn is_same_size(a: &Poly, b: &Poly) -> bool {
    a == b
        || a.as_constant()
            .zip(b.as_constant())
            .is_some_and(|(a, b)| a.abs() == b.abs())
}
