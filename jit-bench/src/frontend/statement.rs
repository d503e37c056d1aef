//! Statements, and the control flow that they make.

use super::tokens::Tokens;
use super::types::{Operand, Scalar, Type};
use super::{Binding, Body, LoopTargets};
use anyhow::{Context, Result, bail, ensure};
use cranelift_codegen::ir::{Block, InstBuilder, StackSlotData, StackSlotKind};

impl<'text> Body<'_, 'text> {
    pub fn statement(&mut self) -> Result<()> {
        ensure!(self.reachable, "this statement cannot be reached");
        let outer_bindings = self.bindings.len();
        if self.tokens.accept("{") {
            while !self.tokens.accept("}") {
                self.statement()?;
            }
        } else if self.tokens.accept("if") {
            self.conditional()?;
        } else if self.tokens.accept("while") {
            self.tokens.expect("(")?;
            self.repetition(false)?;
        } else if self.tokens.accept("for") {
            self.tokens.expect("(")?;
            self.statement()?;
            self.repetition(true)?;
        } else {
            self.simple_statement()?;
            return self.tokens.expect(";");
        }
        self.bindings.truncate(outer_bindings);
        Ok(())
    }

    fn simple_statement(&mut self) -> Result<()> {
        if let Some(scalar) = Scalar::named(self.tokens.peek()) {
            self.tokens.take();
            self.declarator(scalar)?;
            while self.tokens.accept(",") {
                self.declarator(scalar)?;
            }
        } else if self.tokens.accept("return") {
            let value = self.result.map(|ty| self.expression_of(ty)).transpose()?;
            self.builder.ins().return_(value.as_slice());
            self.reachable = false;
        } else if self.tokens.accept("break") {
            self.jump(self.loops.last().context("`break` outside a loop")?.exit);
        } else if self.tokens.accept("continue") {
            self.jump(self.loops.last().context("`continue` outside a loop")?.next);
        } else if self.tokens.peek_second() == "(" {
            self.call()?;
        } else {
            self.assignment()?;
        }
        Ok(())
    }

    fn declarator(&mut self, scalar: Scalar) -> Result<()> {
        let name = self.tokens.take();
        if self.tokens.accept("[") {
            let size = self.tokens.take().parse::<u32>()? * scalar.clif().bytes();
            let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, size, 3);
            let slot = self.builder.create_sized_stack_slot(slot);
            self.bindings.push((name, Binding::Array(slot, scalar)));
            return self.tokens.expect("]");
        }
        self.tokens.expect("=")?;
        let value = self.expression_of(Type::Scalar(scalar))?;
        let variable = self.declare(name, Type::Scalar(scalar));
        self.builder.def_var(variable, value);
        Ok(())
    }

    fn assignment(&mut self) -> Result<()> {
        let place = self.place()?;
        let operator = self.tokens.take();
        let mut operand = match operator {
            "++" | "--" => Operand::Integer(1),
            "=" | "+=" | "-=" | "*=" | "^=" | "|=" | "&=" => self.expression()?,
            _ => bail!("expected an assignment, not `{operator}`"),
        };
        if operator != "=" {
            let old = self.read(place);
            operand = self.binary(&operator[..1], old, operand)?;
        }
        self.write(place, operand)
    }

    /// Branches to `otherwise` unless the condition holds, and returns the block for when it does.
    fn condition(&mut self, otherwise: Block) -> Result<Block> {
        loop {
            let Operand::Computed(value, _) = self.expression()? else {
                bail!("a condition cannot be a constant");
            };
            let then = self.builder.create_block();
            self.builder.ins().brif(value, then, &[], otherwise, &[]);
            self.enter(then);
            if !self.tokens.accept("&&") {
                return Ok(then);
            }
        }
    }

    fn conditional(&mut self) -> Result<()> {
        let otherwise = self.builder.create_block();
        self.tokens.expect("(")?;
        if self.tokens.accept("__builtin_expect") {
            self.tokens.expect("(")?;
            let then = self.condition(otherwise)?;
            self.builder.set_cold_block(then);
            [",", "0", ")"]
                .into_iter()
                .try_for_each(|it| self.tokens.expect(it))?;
        } else {
            self.condition(otherwise)?;
        }
        self.tokens.expect(")")?;
        self.statement()?;
        let mut join = otherwise;
        if self.tokens.accept("else") {
            join = self.builder.create_block();
            self.jump(join);
            self.enter(otherwise);
            self.statement()?;
        }
        self.jump(join);
        self.enter(join);
        Ok(())
    }

    /// A loop, from its condition on.
    fn repetition(&mut self, has_step: bool) -> Result<()> {
        let [header, exit] = [(); 2].map(|()| self.builder.create_block());
        self.jump(header);
        self.builder.switch_to_block(header);
        self.condition(exit)?;
        self.tokens.expect(if has_step { ";" } else { ")" })?;
        let (step, mut next) = (*self.tokens, header);
        if has_step {
            self.tokens.skip_parenthesis();
            next = self.builder.create_block();
        }
        self.loops.push(LoopTargets { next, exit });
        self.statement()?;
        self.loops.pop();
        self.jump(next);
        if has_step {
            self.enter(next);
            self.step(step)?;
            self.jump(header);
        }
        self.builder.seal_block(header);
        self.enter(exit);
        Ok(())
    }

    /// Goes back to translate the step of a `for`, which is written before the body.
    fn step(&mut self, step: Tokens<'text>) -> Result<()> {
        let after_body = std::mem::replace(self.tokens, step);
        self.assignment()?;
        self.tokens.expect(")")?;
        *self.tokens = after_body;
        Ok(())
    }
}
