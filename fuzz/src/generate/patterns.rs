//! Groups of instructions that Cranelift treats as one, begun in one part of a loop and finished
//! in another.

use super::areas::{self, Area};
use super::branches::Condition;
use super::counters::{Amount, Counter};
use super::{Generator, Pace, Statement};
use crate::flags::Named;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64X2, I8X16, I16X8, I32X4, I64, I64X2, I128};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, Type, Value};
use cranelift_frontend::Variable;

/// The parts of a loop, in the order that they are generated.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Header,
    Body,
    /// On a way out of the body that no other exit shares.
    SideExit,
    Latch,
    After,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Family {
    Lowering,
    Twins,
    Pointer,
    Overwrite,
}

pub(super) struct Pattern {
    kind: Kind,
    begins: Part,
    ends: Part,
    /// What the first half hands to the second.
    halves: Vec<Variable>,
}

#[derive(Clone, Copy)]
enum Kind {
    /// A saturating conversion and then a narrowing with zero, which x86-64 lowers only together.
    Narrowing { signed: bool },
    /// Widenings that back ends fold into the instruction that uses them.
    Widening { from: Type, signed: bool },
    /// Any two instructions.
    Pair,
    /// Two variables that are equal without looking so. Once the pass merges them, Cranelift sees a
    /// minimum, an absolute value or a rotation, which it may not be able to lower.
    Twins([Variable; 2]),
    /// A pointer that is valid only because of what it depends on, and a `can_move` load from it.
    Pointer {
        area: Area,
        nullable: Value,
        choice: Choice,
    },
    /// A store in the header, and one after the loop to the same address value. Cranelift may take
    /// the first for dead, once an edit has removed what it noticed reading it.
    Overwrite { area: Area, flags: MemFlagsData },
}

/// How a pointer avoids being null.
#[derive(Clone, Copy, PartialEq)]
enum Choice {
    Branch,
    Select,
    /// It is a header parameter that starts as the nullable pointer, under a null check.
    Carried,
    /// It is the nullable pointer, under a null check, plus an offset that the loop changes once.
    Settling(Variable),
    /// The same, where the offset is the difference between two counters that are equal.
    Cancelling([Variable; 2]),
}

impl Generator<'_> {
    /// Decides on the patterns of the loop that is about to start.
    pub(super) fn declare_patterns(&mut self, counter: Counter) -> Vec<Pattern> {
        let mut patterns = Vec::new();
        if let Some((area, nullable)) = self.checked_pointer.take() {
            let zero = self.constant(I64, 0);
            let choice = match self.dice.below(3) {
                0 => Choice::Carried,
                1 => Choice::Settling(self.variable(zero)),
                _ => Choice::Cancelling([(); 2].map(|()| self.variable(zero))),
            };
            let mut pattern = self.spread(Kind::Pointer {
                area,
                nullable,
                choice,
            });
            if choice == Choice::Carried {
                pattern.begins = Part::Latch;
            }
            pattern.halves.push(self.variable(nullable));
            patterns.push(pattern);
        }
        if let Some(family) = self.style.patterns
            && !self.dice.one_in(3)
            && !(family == Family::Overwrite && self.quiet)
        {
            let kind = match family {
                Family::Lowering => self.lowering_kind(),
                Family::Twins => self.twins_kind(counter),
                Family::Pointer => self.pointer_kind(),
                Family::Overwrite => self.overwrite_kind(),
            };
            let mut pattern = self.spread(kind);
            if let Kind::Pointer { area, .. } = kind {
                let valid = self.base(area);
                pattern.halves.push(self.variable(valid));
            } else if let Kind::Overwrite { .. } = kind {
                (pattern.begins, pattern.ends) = (Part::Header, Part::After);
            }
            patterns.push(pattern);
        }
        patterns
    }

    fn spread(&mut self, kind: Kind) -> Pattern {
        use Part::*;
        let (begins, ends) = self.dice.pick(&[
            (Header, Body),
            (Header, Latch),
            (Header, After),
            (Header, After),
            (Header, SideExit),
            (Body, SideExit),
            (Body, SideExit),
            (Body, Latch),
            (Body, After),
            (Latch, After),
            (After, After),
        ]);
        Pattern {
            kind,
            begins,
            ends,
            halves: Vec::new(),
        }
    }

    fn lowering_kind(&mut self) -> Kind {
        let signed = self.dice.one_in(2);
        match self.dice.below(4) {
            0 => Kind::Narrowing { signed },
            1 => Kind::Widening {
                from: self.dice.pick(&[I8X16, I16X8, I32X4]),
                signed,
            },
            _ => Kind::Pair,
        }
    }

    fn twins_kind(&mut self, counter: Counter) -> Kind {
        let ty = self.dice.pick(&[I128, I128, I128, counter.ty]);
        let start = self.operand_of(Pace::Settled, ty);
        let twins = [(); 2].map(|()| self.variable(start));
        Kind::Twins(twins)
    }

    fn pointer_kind(&mut self) -> Kind {
        let (area, nullable) = self.nullable_pointer();
        let choice = self
            .dice
            .pick(&[Choice::Branch, Choice::Branch, Choice::Select]);
        Kind::Pointer {
            area,
            nullable,
            choice,
        }
    }

    fn overwrite_kind(&mut self) -> Kind {
        let area = self.area(|area| area.kind == areas::Kind::Writable && area.always_valid);
        let flags = self.flags(area, true);
        Kind::Overwrite { area, flags }
    }

    /// Stores to one of the first words of an area, and returns the address.
    fn scatter(&mut self, area: Area, flags: MemFlagsData) -> Value {
        let index = self.operand_of(Pace::Varying, I64);
        let (base, offset) = (self.base(area), self.masked(index, 24));
        let address = self.binary(Opcode::Iadd, base, offset);
        let value = self.operand_of(Pace::Varying, I64);
        self.builder.ins().store(flags, value, address, 0);
        address
    }

    /// A pointer, by preference into the table, that is null about half of the time.
    fn nullable_pointer(&mut self) -> (Area, Value) {
        let area = self.area(|area| area.is_buffer() && area.always_valid);
        let (base, null) = (self.base(area), self.constant(I64, 0));
        let condition = self.condition(Pace::Settled);
        let truth = self.truth(condition);
        (area, self.builder.ins().select(truth, null, base))
    }

    /// A loop under a null check, which carries the pointer that was checked.
    pub(super) fn checked_loop(&mut self) {
        let (area, nullable) = self.nullable_pointer();
        self.when(Condition::NonZero(nullable), |this| {
            this.checked_pointer = Some((area, nullable));
            this.any_loop();
        });
    }

    /// Emits what belongs in this part of the loop.
    pub(super) fn continue_patterns(&mut self, patterns: &mut [Pattern], part: Part) {
        for pattern in patterns {
            if pattern.begins == part {
                for (index, value) in self.first_half(pattern.kind).into_iter().enumerate() {
                    match pattern.halves.get(index) {
                        Some(&variable) => self.builder.def_var(variable, value),
                        None => pattern.halves.push(self.variable(value)),
                    }
                }
            }
            if pattern.ends == part {
                let halves = pattern.halves.iter().map(|&v| self.builder.use_var(v));
                let halves: Vec<_> = halves.collect();
                match part {
                    Part::SideExit => self.side_exit(pattern.kind, &halves),
                    _ => self.second_half(pattern.kind, &halves),
                }
            }
            match (part, pattern.kind) {
                (Part::Latch, kind) => self.step_pattern(kind),
                (Part::Body, Kind::Overwrite { area, flags }) if !self.dice.one_in(4) => {
                    self.scatter(area, flags);
                }
                _ => {}
            }
        }
    }

    fn side_exit(&mut self, kind: Kind, halves: &[Value]) {
        let exit = self.loops.last().expect("a loop is open").exit.clone();
        let leave = |this: &mut Self| {
            let condition = this.condition(Pace::Varying);
            this.end_when(condition, |this| {
                this.second_half(kind, halves);
                this.jump(&exit);
            });
        };
        match kind {
            Kind::Pointer { nullable, .. } if self.dice.one_in(2) => {
                self.when(Condition::NonZero(nullable), leave)
            }
            _ => leave(self),
        }
    }

    fn step_pattern(&mut self, kind: Kind) {
        match kind {
            Kind::Twins(twins)
            | Kind::Pointer {
                choice: Choice::Cancelling(twins),
                ..
            } => {
                for twin in twins {
                    // The pass merges only the counters that the loop uses.
                    let value = self.builder.use_var(twin);
                    self.accumulate(value);
                    self.advance(twin, Amount::Constant(1));
                }
            }
            Kind::Pointer {
                choice: Choice::Settling(offset),
                ..
            } => {
                let later = self.constant(I64, 8);
                self.builder.def_var(offset, later);
            }
            _ => {}
        }
    }

    fn first_half(&mut self, kind: Kind) -> Vec<Value> {
        let pace = self.any_pace();
        match kind {
            Kind::Narrowing { signed } => {
                let floats = self.fresh_operand(pace, F64X2);
                let opcode = if signed {
                    Opcode::FcvtToSintSat
                } else {
                    Opcode::FcvtToUintSat
                };
                let mut halves = vec![self.unary_of(opcode, I64X2, floats)];
                halves.extend(self.dice.one_in(2).then(|| self.zero_vector(I64X2)));
                halves
            }
            Kind::Widening { from, signed } => {
                let narrow = self.fresh_operand(pace, from);
                let opcodes = match signed {
                    true => [Opcode::SwidenLow, Opcode::SwidenHigh],
                    false => [Opcode::UwidenLow, Opcode::UwidenHigh],
                };
                opcodes
                    .map(|opcode| self.unary_of(opcode, from, narrow))
                    .to_vec()
            }
            Kind::Pair => Vec::from_iter(self.any_opcode(None, pace)),
            Kind::Twins(twins) => twins.map(|twin| self.builder.use_var(twin)).to_vec(),
            Kind::Pointer {
                area,
                nullable,
                choice,
            } => vec![self.valid_pointer(area, nullable, choice)],
            Kind::Overwrite { area, flags } => {
                let address = self.scatter(area, flags);
                self.statement(Statement::Load);
                vec![address]
            }
        }
    }

    fn second_half(&mut self, kind: Kind, halves: &[Value]) {
        let pace = self.any_pace();
        let result = match (kind, halves) {
            (Kind::Narrowing { signed }, &[wide, ref zero @ ..]) => {
                let zero = zero
                    .first()
                    .copied()
                    .unwrap_or_else(|| self.zero_vector(I64X2));
                match signed {
                    true => self.builder.ins().snarrow(wide, zero),
                    false => self.builder.ins().uunarrow(wide, zero),
                }
            }
            (Kind::Widening { from, signed }, &[low, high]) => match self.dice.below(3) {
                0 => self.builder.ins().imul(low, low),
                _ if from != I32X4 => self.builder.ins().iadd_pairwise(low, high),
                _ if signed => self.builder.ins().fcvt_from_sint(F64X2, low),
                _ => self.builder.ins().fcvt_from_uint(F64X2, low),
            },
            (Kind::Pair, &[first]) => self.any_opcode(Some(first), pace).unwrap_or(first),
            (Kind::Twins(..), &[a, b]) => self.idiom_on(a, b),
            (Kind::Pointer { area, nullable, .. }, &[pointer]) => {
                return self.movable_load(area, nullable, pointer);
            }
            (Kind::Overwrite { flags, .. }, &[address]) => {
                let last = self.operand_of(Pace::Invariant, I64);
                self.builder.ins().store(flags, last, address, 0);
                return;
            }
            _ => return,
        };
        self.publish_any(result);
    }

    fn unary_of(&mut self, opcode: Opcode, control: Type, operand: Value) -> Value {
        let (inst, dfg) = self.builder.ins().Unary(opcode, control, operand);
        dfg.first_result(inst)
    }

    fn zero_vector(&mut self, ty: Type) -> Value {
        let zeros = self.builder.func.dfg.constants.insert(vec![0; 16].into());
        self.builder.ins().vconst(ty, zeros)
    }

    /// Something that Cranelift rewrites if `a` and `b` are one value.
    fn idiom_on(&mut self, a: Value, b: Value) -> Value {
        let ty = self.type_of(a);
        let (limit, other) = match self.dice.below(6) {
            0 => {
                let left = self.with_constant(a, 3, |ins, a, n| ins.ishl(a, n));
                let rest = i128::from(ty.bits()) - 3;
                let right = self.with_constant(b, rest, |ins, b, n| ins.ushr(b, n));
                return self.builder.ins().bor(left, right);
            }
            1 => (self.constant(ty, 0), self.builder.ins().ineg(b)),
            _ => {
                let limit = self.operand_of(Pace::Settled, ty);
                (limit, limit)
            }
        };
        let cc = self.dice.pick(IntCC::all());
        let truth = self.truth(Condition::Compare(cc, a, limit));
        let (yes, no) = self.dice.pick(&[(b, other), (other, b)]);
        self.builder.ins().select(truth, yes, no)
    }

    fn valid_pointer(&mut self, area: Area, nullable: Value, choice: Choice) -> Value {
        match choice {
            Choice::Carried => self.varying_pointer(area),
            Choice::Select => {
                let other = self.varying_pointer(area);
                self.builder.ins().select(nullable, nullable, other)
            }
            Choice::Branch => {
                let other = self.varying_pointer(area);
                let chosen = self.variable(other);
                self.when(Condition::NonZero(nullable), |this| {
                    this.builder.def_var(chosen, nullable)
                });
                self.builder.use_var(chosen)
            }
            Choice::Settling(offset) => {
                let offset = self.builder.use_var(offset);
                self.binary(Opcode::Iadd, nullable, offset)
            }
            Choice::Cancelling(twins) => {
                let [a, b] = twins.map(|twin| self.builder.use_var(twin));
                let nothing = self.builder.ins().isub(a, b);
                self.binary(Opcode::Iadd, nullable, nothing)
            }
        }
    }

    fn varying_pointer(&mut self, area: Area) -> Value {
        let index = self.operand_of(Pace::Varying, I64);
        let (base, index) = (self.base(area), self.masked(index, 8));
        self.binary(Opcode::Iadd, base, index)
    }

    fn movable_load(&mut self, area: Area, nullable: Value, pointer: Value) {
        let flags = self.flags(area, false).with_notrap().named("can_move");
        let load = |this: &mut Self| {
            let offset = this.dice.pick(&[0, 8]);
            let value = this.builder.ins().load(I64, flags, pointer, offset);
            this.accumulate(value);
        };
        if self.dice.one_in(2) {
            self.when(Condition::NonZero(nullable), load);
        } else {
            load(self);
        }
    }
}
