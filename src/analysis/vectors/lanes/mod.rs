//! Translates a loop's body into a [`Program`], with lanes no wider than each value needs.
//!
//! A value's lanes hold its low bits. They are wide enough either for all the bits that its users
//! look at, or for its whole range, so that extending them gives the rest.

mod division;
mod idioms;
mod operations;

use crate::analysis::counters::induction::Induction;
use crate::analysis::memory::access::content_type;
use crate::analysis::values::code::Code;
use crate::analysis::vectors::forms::Form;
use crate::analysis::vectors::needs::{Body, Needs, Obstacle, is_stepped, progression};
use crate::analysis::vectors::program::{Fit, Node, NodeId, Op, Program, Reduction};
use crate::analysis::vectors::ranges::Range;
use crate::analysis::vectors::reductions;
use crate::reason::Reason;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{Inst, Opcode, Type, Value};

pub(crate) fn translate(
    code: &Code,
    induction: &Induction,
    body: &Body,
) -> Result<Program, Obstacle> {
    let needs = Needs::compute(code, induction, body)?;
    let mut builder = Builder {
        code,
        induction,
        program: Program {
            nodes: Vec::new(),
            reductions: Vec::new(),
            counters: Vec::new(),
            narrowest: needs.narrowest,
        },
        needs: &needs,
        held: BTreeMap::new(),
        resized: BTreeMap::new(),
        masks: BTreeMap::new(),
        source: None,
    };
    builder.start_reductions(body)?;
    for &inst in &body.insts {
        builder.source = Some(inst);
        builder
            .add_inst(inst, body)
            .ok_or((Reason::NoLanes, Some(inst)))?;
    }
    for (position, &(param, next)) in body.recurrences.iter().enumerate() {
        let next = builder
            .get(next, code.type_of(param).bits())
            .ok_or((Reason::NoLanes, code.producer(next)))?;
        builder.program.reductions[position].next = next.node;
    }
    Ok(builder.program)
}

/// A value in lanes.
#[derive(Clone, Copy)]
struct Held {
    node: NodeId,
    /// Whether every bit of the lanes is right, and not only those that are needed.
    is_right: bool,
}

struct Builder<'a> {
    code: &'a Code<'a>,
    induction: &'a Induction<'a>,
    needs: &'a Needs,
    program: Program,
    held: BTreeMap<Value, Held>,
    /// The same values in lanes of other widths.
    resized: BTreeMap<(Value, u32), Held>,
    /// Lanes of all ones where a truth value is true.
    masks: BTreeMap<Value, NodeId>,
    source: Option<Inst>,
}

fn int(bits: u32) -> Type {
    match bits {
        ..=8 => I8,
        9..=16 => I16,
        17..=32 => I32,
        _ => I64,
    }
}

impl Builder<'_> {
    fn push(&mut self, lane: Type, op: Op) -> NodeId {
        self.program.nodes.push(Node {
            lane,
            op,
            source: self.source,
        });
        self.program.nodes.len() - 1
    }

    fn right(&mut self, lane: Type, op: Op) -> Held {
        Held {
            node: self.push(lane, op),
            is_right: true,
        }
    }

    fn bits_of(&self, node: NodeId) -> u32 {
        self.program.nodes[node].lane.bits()
    }

    /// The narrowest lanes that have this many bits.
    fn lanes_for(&self, bits: u32) -> u32 {
        int(bits.max(self.program.narrowest)).bits()
    }

    fn range(&self, value: Value) -> Range {
        self.needs.range(self.code, value)
    }

    fn start_reductions(&mut self, body: &Body) -> Result<(), Obstacle> {
        let code = self.code;
        let mut taken = Vec::new();
        for &(param, next) in &body.recurrences {
            let obstacle = (Reason::Dependence, code.producer(next));
            let forms = self.needs.forms.iter().copied();
            let is_invariant = |value| self.induction.is_invariant(value);
            let (opcode, partial) =
                reductions::find(code, param, next, forms, is_invariant).ok_or(obstacle)?;
            if (opcode, code.type_of(param)) == (Opcode::Imul, I8) {
                return Err((Reason::NoLanes, obstacle.1));
            }
            if self
                .needs
                .stored
                .iter()
                .chain(&taken)
                .any(|value| partial.contains(value))
            {
                return Err(obstacle);
            }
            taken.extend(partial);
            let position = self.program.reductions.len();
            self.source = code.producer(next);
            let held = self.right(code.type_of(param), Op::Accumulator(position));
            self.held.insert(param, held);
            self.program.reductions.push(Reduction {
                param,
                opcode,
                accumulator: held.node,
                next: held.node,
            });
        }
        Ok(())
    }

    fn add_inst(&mut self, inst: Inst, body: &Body) -> Option<()> {
        let code = self.code;
        if code.opcode(inst).can_store() {
            let ty = content_type(code.func, inst)?;
            let data = self.get(code.operands(inst).next()?, ty.bits())?;
            self.push(ty, Op::Store(inst, data.node));
        } else if let Some(&result) = code.results(inst).first().filter(|&&result| {
            self.needs.bits(result) > 0 && !is_stepped(code, self.induction, result)
        }) {
            let held = match Form::of(code, inst)? {
                Form::Load if body.fixed_loads.contains(&inst) => {
                    self.right(content_type(code.func, inst)?, Op::LoadOne(inst))
                }
                Form::Load => self.right(content_type(code.func, inst)?, Op::Load(inst)),
                form if code.type_of(result).is_float() => self.float(result, form)?,
                form => self.integer(result, form)?,
            };
            self.held.insert(result, held);
        }
        Some(())
    }

    /// The lanes for a result that needs only the low bits of its operands. Narrowing every operand
    /// would cost more than narrowing the result later.
    fn width(&self, result: Value, operands: &[Value]) -> u32 {
        let needed = self.needs.bits(result).min(self.range(result).bits());
        let held = operands
            .iter()
            .filter_map(|operand| Some(self.bits_of(self.held.get(operand)?.node)))
            .min();
        self.lanes_for(
            needed
                .max(held.unwrap_or(0))
                .min(self.code.type_of(result).bits()),
        )
    }

    /// Lanes that hold all of some values, and whether they are to be read without a sign.
    fn exact_width(&self, values: &[Value]) -> (u32, bool) {
        let range = values
            .iter()
            .map(|&value| self.range(value))
            .reduce(Range::hull)
            .unwrap_or(Range::BOOLEAN);
        let bits = self.lanes_for(range.bits());
        (bits, range.signed_bits() > bits)
    }

    fn get_all<const N: usize>(
        &mut self,
        values: [Value; N],
        bits: u32,
    ) -> Option<([NodeId; N], bool)> {
        let (mut nodes, mut is_right) = ([0; N], true);
        for (node, value) in nodes.iter_mut().zip(values) {
            let held = self.get(value, bits)?;
            (*node, is_right) = (held.node, is_right && held.is_right);
        }
        Some((nodes, is_right))
    }

    fn mask(&mut self, condition: Value, bits: u32) -> Option<NodeId> {
        let node = match self.masks.get(&condition) {
            Some(&mask) => mask,
            None => {
                let (own_bits, _) = self.exact_width(&[condition]);
                let operands = [
                    self.get(condition, own_bits)?.node,
                    self.push(int(own_bits), Op::Constant(0)),
                ];
                self.push(int(own_bits), Op::Icmp(IntCC::NotEqual, operands))
            }
        };
        Some(
            self.resize(
                Held {
                    node,
                    is_right: true,
                },
                Range { low: -1, high: 0 },
                bits,
            )
            .node,
        )
    }

    /// A value in lanes of this many bits.
    fn get(&mut self, value: Value, bits: u32) -> Option<Held> {
        if let Some(&known) = self.resized.get(&(value, bits)) {
            return Some(known);
        }
        let (ty, range) = (self.code.type_of(value), self.range(value));
        (bits >= self.program.narrowest).then_some(())?;
        let lane = if ty.is_float() { ty } else { int(bits) };
        let held = match self.held.get(&value) {
            Some(&held) => self.resize(held, range, bits),
            None if self.induction.is_invariant(value) => {
                let op = self.code.constant(value).map_or(
                    Op::Splat {
                        value,
                        is_signed: range.is_signed(),
                    },
                    Op::Constant,
                );
                self.right(lane, op)
            }
            None => {
                self.program
                    .counters
                    .push(progression(self.induction, value)?);
                let own_bits = self.lanes_for(self.needs.bits(value));
                let held = self.right(int(own_bits), Op::Counter(self.program.counters.len() - 1));
                self.held.insert(value, held);
                self.resize(held, range, bits)
            }
        };
        self.resized.insert((value, bits), held);
        Some(held)
    }

    fn resize(&mut self, mut held: Held, range: Range, bits: u32) -> Held {
        while self.bits_of(held.node) < bits {
            let own_bits = self.bits_of(held.node);
            let node = self.push(
                int(2 * own_bits),
                Op::Widen {
                    from: held.node,
                    is_signed: range.is_signed(),
                },
            );
            held = Held {
                node,
                is_right: held.is_right && range.bits() <= own_bits,
            };
        }
        while self.bits_of(held.node) > bits {
            let half = self.bits_of(held.node) / 2;
            let fit = match held.is_right {
                true if range.signed_bits() <= half => Fit::Signed,
                true if range.bits() <= half => Fit::Unsigned,
                _ => Fit::Not,
            };
            held.node = self.push(int(half), Op::Narrow(held.node, fit));
        }
        held
    }
}
