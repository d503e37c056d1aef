//! Writes integer values as polynomials. Counters, addresses and checks are all read this way.
//!
//! Sums, differences, products and shifts by a constant are multiplied out, across any number of
//! loops, and constants are folded through extensions. Anything else is an *atom*. Equal
//! expressions get one atom, as do all the addresses of one stack slot. An extension is an atom
//! too, since its operand may wrap, but [`Formulas::extension`] looks inside it.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::poly::Poly;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{hash_operation, unsigned, wrapping};
use crate::analysis::ir::interner::{Interner, mix};
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use core::cell::RefCell;
use cranelift_codegen::ir::{Block, Inst, InstructionData, Opcode, Type, Value, ValueDef};
use smallvec::SmallVec;

/// Room for these spares most loops any reallocation.
const TYPICAL_VALUES: usize = 8;

/// Each value is worked out when first asked for.
///
/// The atom for an expression is the first value met that computes it. So if all questions are
/// about one loop, each atom is in that loop or dominates it.
#[derive(Default)]
pub(crate) struct Formulas {
    /// The loop in which joins of equal formulas are seen through.
    scope: Option<Loop>,
    memo: RefCell<Memo>,
}

#[derive(Default)]
struct Memo {
    polys: Vec<Poly>,
    /// Values, each with its position in `polys`.
    known: Interner<(Value, u32)>,
    /// Atoms, by what they compute.
    atoms: Interner<Value>,
}

/// What an extension extends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Extension {
    pub is_signed: bool,
    pub narrow: Poly,
}

impl Formulas {
    pub fn within(lp: Loop) -> Self {
        Self {
            scope: Some(lp),
            ..Self::default()
        }
    }

    /// Forgets all, and keeps the memory.
    pub fn restart(&mut self, lp: Loop) {
        self.scope = Some(lp);
        let Memo {
            polys,
            known,
            atoms,
        } = self.memo.get_mut();
        polys.clear();
        known.clear();
        atoms.clear();
    }

    /// The formula of a resolved value of an integer type.
    pub fn of(&self, code: &Code, root: Value) -> Poly {
        let memo = &mut *self.memo.borrow_mut();
        if let Some(known) = memo.get(root) {
            return known.clone();
        }
        memo.polys
            .reserve(TYPICAL_VALUES.saturating_sub(memo.polys.len()));
        // Each value is met twice: to ask for its inputs, and once it has them.
        let mut pending: SmallVec<[(Value, bool); 16]> = SmallVec::from_slice(&[(root, false)]);
        while let Some((value, has_inputs)) = pending.pop() {
            if !has_inputs && memo.get(value).is_some() {
                continue;
            }
            let waiting = pending.len();
            if !has_inputs {
                pending.push((value, true));
                self.for_each_input(code, value, |input| pending.push((input, false)));
                if pending.len() > waiting + 1 {
                    continue;
                }
                pending.pop();
            }
            code.work.charge(1);
            let poly = self
                .combine(code, memo, value)
                .unwrap_or_else(|| memo.atom(code, value));
            memo.known
                .insert(key(value), (value, memo.polys.len() as u32));
            memo.polys.push(poly);
        }
        memo.polys[memo.polys.len() - 1].clone()
    }

    pub fn extension(&self, code: &Code, atom: Value) -> Option<Extension> {
        match *code.data(code.producer(atom)?) {
            InstructionData::Unary {
                opcode: opcode @ (Opcode::Sextend | Opcode::Uextend),
                arg,
            } => Some(Extension {
                is_signed: opcode == Opcode::Sextend,
                narrow: self.of(code, code.resolve(arg)),
            }),
            _ => None,
        }
    }

    /// Whether a block is one of the scope's joins, none of which is on a cycle.
    fn is_plain_join(&self, code: &Code, block: Block) -> bool {
        self.scope.is_some_and(|lp| {
            code.nest.innermost(block) == Some(lp)
                && code.nest.header(lp) != block
                && !code.nest.has_tangle(lp)
        })
    }

    fn for_each_input(&self, code: &Code, value: Value, mut visit: impl FnMut(Value)) {
        use Opcode::*;
        match code.definition(value) {
            ValueDef::Result(inst, 0) => match wrapping(*code.data(inst)) {
                InstructionData::Binary {
                    opcode: Iadd | Isub | Imul | Ishl | Iconcat,
                    args,
                } => args.into_iter().for_each(|arg| visit(code.resolve(arg))),
                InstructionData::Unary {
                    opcode: Ineg | Sextend | Uextend | Ireduce,
                    arg,
                } => visit(code.resolve(arg)),
                InstructionData::Ternary {
                    opcode: Select,
                    args: [_, a, b],
                } => [a, b].into_iter().for_each(|arm| visit(code.resolve(arm))),
                _ => {}
            },
            ValueDef::Param(block, position) if self.is_plain_join(code, block) => {
                let edges = code.flow.incoming(block).iter();
                edges
                    .filter_map(|&edge| code.argument(edge, position))
                    .for_each(visit);
            }
            _ => {}
        }
    }

    /// The formula of a value whose inputs are known, unless it is an atom.
    fn combine(&self, code: &Code, memo: &Memo, value: Value) -> Option<Poly> {
        let input = |value| memo.get(code.resolve(value));
        let ty = code.type_of(value);
        let inst = match code.definition(value) {
            ValueDef::Result(inst, 0) => inst,
            ValueDef::Param(block, position) if self.is_plain_join(code, block) => {
                let edges = code.flow.incoming(block).iter();
                let mut args = edges.map(|&edge| input(code.argument(edge, position)?));
                let first = args.next()??;
                return args.all(|arg| arg == Some(first)).then(|| first.clone());
            }
            _ => return None,
        };
        match wrapping(*code.data(inst)) {
            InstructionData::UnaryImm { imm, .. } => Some(Poly::constant(ty, imm.bits().into())),
            InstructionData::Ternary {
                opcode: Opcode::Select,
                args: [_, a, b],
            } => input(a).filter(|&a| Some(a) == input(b)).cloned(),
            InstructionData::Unary { opcode, arg } => match opcode {
                Opcode::Ineg => Some(input(arg)?.clone().scaled(-1)),
                Opcode::Sextend | Opcode::Ireduce => {
                    Some(Poly::constant(ty, input(arg)?.as_constant()?))
                }
                Opcode::Uextend => {
                    Some(Poly::constant(ty, unsigned_constant(input(arg)?)? as i128))
                }
                _ => None,
            },
            InstructionData::Binary {
                opcode,
                args: [a, b],
            } => match opcode {
                Opcode::Iadd => input(a)?.plus(input(b)?),
                Opcode::Isub => input(a)?.minus(input(b)?),
                Opcode::Imul => input(a)?.times(input(b)?),
                Opcode::Ishl => {
                    let amount = unsigned_constant(input(b)?)? % u128::from(ty.bits());
                    Some(input(a)?.clone().scaled(1 << amount))
                }
                Opcode::Iconcat => {
                    let (low, high) = (input(a)?, input(b)?.as_constant()?);
                    Some(Poly::constant(
                        ty,
                        high << low.ty.bits() | unsigned_constant(low)? as i128,
                    ))
                }
                _ => None,
            },
            _ => None,
        }
    }
}

fn key(value: Value) -> u64 {
    mix(0, value.as_u32().into())
}

fn unsigned_constant(poly: &Poly) -> Option<u128> {
    Some(unsigned(poly.as_constant()?, poly.ty))
}

impl Memo {
    fn get(&self, value: Value) -> Option<&Poly> {
        let (_, position) = self
            .known
            .find_all(key(value))
            .find(|&(known, _)| known == value)?;
        Some(&self.polys[position as usize])
    }

    fn atom(&mut self, code: &Code, value: Value) -> Poly {
        let ty = code.type_of(value);
        let Some(inst) = code
            .producer(value)
            .filter(|&inst| code.effect(inst) == Effect::Pure)
        else {
            return Poly::atom(ty, value);
        };
        let hash = self.hash(code, inst, ty);
        let twin = self
            .atoms
            .find(hash)
            .find_map(|atom| Some((atom, self.distance(code, atom, value, inst)?)));
        // A value in a cold block stays there, where it can stand for no other.
        let is_cold = code.func.layout.is_cold(code.block_of(inst)) && !code.is_constant(inst);
        if twin.is_none() && !is_cold {
            self.atoms.insert(hash, value);
        }
        let (atom, distance) = twin.unwrap_or((value, 0));
        Poly::atom(ty, atom).shifted(distance)
    }

    fn hash(&self, code: &Code, inst: Inst, ty: Type) -> u64 {
        let data = code.data(inst);
        match (*data, self.extended(code, inst)) {
            (InstructionData::StackAddr { stack_slot, .. }, _) => {
                mix(1, stack_slot.as_u32().into())
            }
            (_, Some(narrow)) => mix(
                mix(hash_operation(data, ty), narrow.hash_terms()),
                narrow.offset as u64,
            ),
            _ => hash_operation(data, ty),
        }
    }

    fn extended(&self, code: &Code, inst: Inst) -> Option<&Poly> {
        match *code.data(inst) {
            InstructionData::Unary {
                opcode: Opcode::Sextend | Opcode::Uextend,
                arg,
            } => self.get(code.resolve(arg)),
            _ => None,
        }
    }

    /// How far `value`, the result of `inst`, is above `atom`, if the two are computed alike.
    fn distance(&self, code: &Code, atom: Value, value: Value, inst: Inst) -> Option<i128> {
        let model = code
            .producer(atom)
            .filter(|_| code.type_of(atom) == code.type_of(value))?;
        match (
            *code.data(model),
            *code.data(inst),
            self.extended(code, inst),
        ) {
            (
                InstructionData::StackAddr {
                    stack_slot: a,
                    offset: from,
                    ..
                },
                InstructionData::StackAddr {
                    stack_slot: b,
                    offset: to,
                    ..
                },
                _,
            ) => (a == b).then(|| i128::from(i64::from(to) - i64::from(from))),
            (a, b, Some(narrow)) => (a.opcode() == b.opcode()
                && self.extended(code, model) == Some(narrow))
            .then_some(0),
            _ => code.same_expression(atom, value).then_some(0),
        }
    }
}
