//! Translates a loop's body into a [`Program`], with lanes no wider than each value needs.
//!
//! A value's lanes hold its low bits. They are wide enough either for all the bits that its users
//! look at, or for its whole range, so that extending them gives the rest.

use crate::analysis::counters::induction::Induction;
use crate::analysis::memory::access::content_type;
use crate::analysis::values::code::Code;
use crate::analysis::vectors::forms::Form;
use crate::analysis::vectors::needs::{Body, Needs, Obstacle, is_stepped, progression};
use crate::analysis::vectors::program::{Amount, Fit, Node, NodeId, Op, Program, Reduction};
use crate::analysis::vectors::ranges::Range;
use crate::analysis::vectors::reductions;
use crate::reason::Reason;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cmp::Ordering;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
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
            let (opcode, partial) = reductions::find(code, param, next, forms).ok_or(obstacle)?;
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
        } else if let Some(&result) = code.func.dfg.inst_results(inst).first().filter(|&&result| {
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

    fn integer(&mut self, result: Value, form: Form) -> Option<Held> {
        use Opcode::*;
        let type_bits = self.code.type_of(result).bits();
        match form {
            Form::Ring(Imul, [a, b]) => self.multiply(result, [a, b]),
            Form::Ring(opcode, operands) => {
                if let (Band | Bor | Bxor, Some(_), Some(_)) = (
                    opcode,
                    self.masks.get(&operands[0]),
                    self.masks.get(&operands[1]),
                ) {
                    let bits = self.bits_of(self.masks[&operands[0]]);
                    let masks = [self.mask(operands[0], bits)?, self.mask(operands[1], bits)?];
                    return Some(self.truth(result, int(bits), Op::Binary(opcode, masks)));
                }
                let bits = self.width(result, &operands);
                let (nodes, is_right) = self.get_all(operands, bits)?;
                Some(Held {
                    node: self.push(int(bits), Op::Binary(opcode, nodes)),
                    is_right,
                })
            }
            Form::Negate(opcode, operand) => {
                let bits = self.width(result, &[operand]);
                let from = self.get(operand, bits)?;
                Some(Held {
                    node: self.push(int(bits), Op::Unary(opcode, from.node)),
                    ..from
                })
            }
            Form::Shift(Ishl, operand, Amount::Constant(n)) => self.shift_left(result, operand, n),
            Form::Shift(opcode, operand, Amount::Constant(n)) => {
                let range = self.range(operand);
                let bits = if range.is_signed() && opcode == Ushr {
                    type_bits
                } else {
                    range.bits().max(n + 1)
                };
                let from = self.get(operand, self.lanes_for(bits))?.node;
                Some(self.right(
                    int(self.bits_of(from)),
                    Op::Shift(
                        if range.is_signed() { opcode } else { Ushr },
                        from,
                        Amount::Constant(n),
                    ),
                ))
            }
            Form::Shift(opcode, operand, amount @ Amount::Invariant(by)) => {
                let from = self
                    .get(operand, type_bits)
                    .filter(|_| self.induction.is_invariant(by))?;
                Some(self.right(int(type_bits), Op::Shift(opcode, from.node, amount)))
            }
            Form::Resize(_, operand) => {
                self.masks
                    .get(&operand)
                    .copied()
                    .inspect(|&mask| _ = self.masks.insert(result, mask));
                let bits = self
                    .width(result, &[operand])
                    .min(self.code.type_of(operand).bits());
                self.get(operand, self.lanes_for(bits))
            }
            Form::MinMax(opcode, operands) => {
                let (bits, is_unsigned) = self.exact_width(&operands);
                let opcode = match opcode {
                    Smin if is_unsigned => Umin,
                    Smax if is_unsigned => Umax,
                    _ => opcode,
                };
                let (nodes, _) = self.get_all(operands, bits)?;
                Some(self.right(int(bits), Op::Binary(opcode, nodes)))
            }
            Form::Abs(operand) => {
                let from = self
                    .get(operand, self.lanes_for(self.range(operand).signed_bits()))?
                    .node;
                Some(self.right(int(self.bits_of(from)), Op::Unary(Iabs, from)))
            }
            Form::Divide(operand, divisor) => self.divide(operand, divisor),
            Form::Icmp(cond, operands) => {
                let (bits, is_unsigned) = self.exact_width(&operands);
                let (nodes, _) = self.get_all(operands, bits)?;
                Some(self.truth(
                    result,
                    int(bits),
                    Op::Icmp(if is_unsigned { cond.unsigned() } else { cond }, nodes),
                ))
            }
            Form::Fcmp(cond, operands) => {
                let bits = self.code.type_of(operands[0]).bits();
                let (nodes, _) = self.get_all(operands, bits)?;
                Some(self.truth(result, int(bits), Op::Fcmp(cond, nodes)))
            }
            Form::Select([condition, a, b]) => {
                self.select(int(self.width(result, &[a, b])), condition, [a, b])
            }
            _ => None,
        }
    }

    fn float(&mut self, result: Value, form: Form) -> Option<Held> {
        let ty = self.code.type_of(result);
        let op = match form {
            Form::FloatUnary(opcode, a) => Op::Unary(opcode, self.get(a, ty.bits())?.node),
            Form::FloatBinary(opcode, operands) => {
                Op::Binary(opcode, self.get_all(operands, ty.bits())?.0)
            }
            Form::Fma(operands) => Op::Fma(self.get_all(operands, ty.bits())?.0),
            Form::Select([condition, a, b]) => return self.select(ty, condition, [a, b]),
            Form::Convert(Opcode::Fpromote, a) if self.code.type_of(a) == F32 && ty == F64 => {
                Op::ToDouble(self.get(a, 32)?.node)
            }
            Form::Convert(Opcode::Fdemote, a) if self.code.type_of(a) == F64 && ty == F32 => {
                Op::ToSingle(self.get(a, 64)?.node)
            }
            Form::Convert(opcode @ (Opcode::FcvtFromSint | Opcode::FcvtFromUint), a) => {
                let range = self.range(a);
                (opcode == Opcode::FcvtFromSint || !range.is_signed()).then_some(())?;
                let bits = self.lanes_for(range.signed_bits().max(32));
                match (self.get(a, bits)?.node, bits.cmp(&ty.bits())) {
                    (from, Ordering::Less) => Op::ToDouble(from),
                    (from, Ordering::Equal) => Op::Unary(Opcode::FcvtFromSint, from),
                    (_, Ordering::Greater) => return None,
                }
            }
            _ => return None,
        };
        Some(self.right(ty, op))
    }

    fn shift_left(&mut self, result: Value, operand: Value, n: u32) -> Option<Held> {
        let bits = self.lanes_for(self.width(result, &[operand]).max(n + 1));
        let from = self.get(operand, bits)?;
        Some(Held {
            node: self.push(
                int(bits),
                Op::Shift(Opcode::Ishl, from.node, Amount::Constant(n)),
            ),
            ..from
        })
    }

    fn multiply(&mut self, result: Value, [a, b]: [Value; 2]) -> Option<Held> {
        for (operand, factor) in [(a, b), (b, a)] {
            if let Some(factor) = self
                .code
                .constant(factor)
                .filter(|&factor| factor > 0 && factor.count_ones() == 1)
            {
                return self.shift_left(result, operand, factor.trailing_zeros());
            }
        }
        // x86-64 does not multiply bytes.
        let bits = self.width(result, &[a, b]);
        let (nodes, is_right) = self.get_all([a, b], bits.max(16))?;
        let node = self.push(int(bits.max(16)), Op::Binary(Opcode::Imul, nodes));
        Some(if bits < 16 {
            self.right(I8, Op::Narrow(node, Fit::Not))
        } else {
            Held { node, is_right }
        })
    }

    /// Multiplies a small number by a rounded-up reciprocal, whose error stays below one.
    fn divide(&mut self, operand: Value, divisor: u64) -> Option<Held> {
        let range = Some(self.range(operand)).filter(|range| !range.is_signed())?;
        let (factor, shift) = match divisor.is_power_of_two() {
            true => (1, divisor.trailing_zeros()),
            false => {
                let shift = Some(range.bits() + divisor.ilog2() + 1).filter(|&shift| shift < 32)?;
                ((1u64 << shift).div_ceil(divisor).into(), shift)
            }
        };
        let bits = Range::only(range.high * factor)
            .bits()
            .max(shift + 1)
            .max(if factor > 1 { 16 } else { 0 });
        let lane =
            int(self
                .lanes_for(Some(bits).filter(|&bits| bits <= self.code.type_of(operand).bits())?));
        let mut product = self.get(operand, lane.bits())?.node;
        if factor > 1 {
            let factor = self.push(lane, Op::Constant(factor));
            product = self.push(lane, Op::Binary(Opcode::Imul, [product, factor]));
        }
        Some(self.right(
            lane,
            Op::Shift(Opcode::Ushr, product, Amount::Constant(shift)),
        ))
    }

    fn select(&mut self, lane: Type, condition: Value, arms: [Value; 2]) -> Option<Held> {
        let ([a, b], is_right) = self.get_all(arms, lane.bits())?;
        let mask = self.mask(condition, lane.bits())?;
        Some(Held {
            node: self.push(lane, Op::Select([mask, a, b])),
            is_right,
        })
    }

    /// Adds a mask, and returns it as zeros and ones.
    fn truth(&mut self, result: Value, lane: Type, mask: Op) -> Held {
        let mask = self.push(lane, mask);
        self.masks.insert(result, mask);
        self.right(lane, Op::Unary(Opcode::Ineg, mask))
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
