//! Translates one instruction.

use super::function::{Body, Local};
use super::tokens::{Tokens, unsupported};
use super::types::{Layout, Scalar};
use anyhow::{Context, Result, bail, ensure};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{
    InstBuilder, MemFlagsData, Opcode, StackSlotData, StackSlotKind, TrapCode, Value,
};

/// An access in C never traps, and says nothing of what it may alias.
const ACCESS: MemFlagsData = MemFlagsData::new().with_notrap();

pub const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);

/// Cranelift aligns a frame to no more than this.
const STACK_ALIGNMENT: u32 = 16;

impl<'a> Body<'a, '_> {
    pub fn instruction(&mut self, mut tokens: Tokens<'a>) -> Result<()> {
        let name = (tokens.ahead(1) == "=").then(|| tokens.take());
        tokens.accept("=");
        tokens.attributes()?;
        let opcode = tokens.take();
        let result = match opcode {
            "call" => self.call(&mut tokens)?,
            "alloca" => Some(self.alloca(&mut tokens)?),
            "store" | "br" | "switch" | "ret" | "unreachable" => {
                self.effect(opcode, &mut tokens)?;
                None
            }
            _ => Some(Local::Value(self.computation(opcode, &mut tokens)?)),
        };
        self.locals.extend(name.zip(result));
        tokens.finish()
    }

    fn effect(&mut self, opcode: &str, tokens: &mut Tokens<'a>) -> Result<()> {
        match opcode {
            "br" => return self.branch(tokens),
            "switch" => return self.switch(tokens),
            "store" => {
                let (_, value) = self.typed_operand(tokens)?;
                let (_, address) = self.typed_operand(tokens)?;
                self.at.ins().store(ACCESS, value, address, 0)
            }
            "ret" if tokens.accept("void") => self.at.ins().return_(&[]),
            "ret" => {
                let (_, value) = self.typed_operand(tokens)?;
                self.at.ins().return_(&[value])
            }
            _ => self.at.ins().trap(UNREACHABLE),
        };
        Ok(())
    }

    fn computation(&mut self, opcode: &str, tokens: &mut Tokens<'a>) -> Result<Value> {
        tokens.attributes()?;
        Ok(match opcode {
            "getelementptr" => self.element_address(tokens)?,
            "trunc" | "zext" | "sext" | "ptrtoint" | "inttoptr" | "bitcast" | "fpext"
            | "fptrunc" | "sitofp" | "uitofp" | "fptosi" | "fptoui" => self.cast(opcode, tokens)?,
            "freeze" => self.typed_operand(tokens)?.1,
            "extractvalue" => self.extract(tokens)?,
            "load" => {
                let ty = Scalar::parse(tokens)?;
                let (_, address) = self.typed_operand(tokens)?;
                self.at.ins().load(ty.clif, ACCESS, address, 0)
            }
            "fneg" => {
                let (_, value) = self.typed_operand(tokens)?;
                self.at.ins().fneg(value)
            }
            "select" => {
                let (_, condition) = self.typed_operand(tokens)?;
                let (_, yes) = self.typed_operand(tokens)?;
                let (_, no) = self.typed_operand(tokens)?;
                self.at.ins().select(condition, yes, no)
            }
            "icmp" => {
                let word = tokens.take();
                let condition: IntCC = word.parse().map_err(|()| unsupported(word))?;
                let is_signed = condition != condition.unsigned();
                let (left, right) = self.two_operands(tokens, !is_signed)?;
                self.at.ins().icmp(condition, left, right)
            }
            "fcmp" => {
                let condition = float_condition(tokens.take())?;
                let (left, right) = self.two_operands(tokens, false)?;
                self.at.ins().fcmp(condition, left, right)
            }
            _ => {
                let opcode = binary_opcode(opcode)?;
                let is_bitwise = matches!(opcode, Opcode::Band | Opcode::Bor | Opcode::Bxor);
                let (left, right) = self.two_operands(tokens, is_bitwise)?;
                self.binary(opcode, left, right)
            }
        })
    }

    pub fn binary(&mut self, opcode: Opcode, left: Value, right: Value) -> Value {
        let ty = self.at.func.dfg.value_type(left);
        let (inst, dfg) = self.at.ins().Binary(opcode, ty, left, right);
        dfg.first_result(inst)
    }

    /// `suits_flags` says that the operation gives the same on a byte of 0 or 1 as on one bit.
    fn two_operands(
        &mut self,
        tokens: &mut Tokens<'a>,
        suits_flags: bool,
    ) -> Result<(Value, Value)> {
        let (ty, left) = self.typed_operand(tokens)?;
        ensure!(suits_flags || !ty.is_flag(), "arithmetic on one bit");
        tokens.expect(",")?;
        Ok((left, self.operand(tokens, ty)?))
    }

    fn alloca(&mut self, tokens: &mut Tokens<'a>) -> Result<Local> {
        let size = Layout::parse(tokens, &self.symbols.structures)?.size;
        let is_fixed = self.is_in_entry() && tokens.accept(",") && tokens.accept("align");
        ensure!(is_fixed, "a stack allocation at run time");
        let align: u32 = tokens.number()?;
        ensure!(align <= STACK_ALIGNMENT, "a local aligned to {align} bytes");
        let size = u32::try_from(size).ok().context("a local of over 4 GiB")?;
        let shift = align.trailing_zeros() as u8;
        let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, size, shift);
        Ok(Local::Slot(self.at.func.create_sized_stack_slot(slot)))
    }

    fn extract(&mut self, tokens: &mut Tokens<'a>) -> Result<Value> {
        Layout::parse(tokens, &self.symbols.structures)?;
        let Some(&Local::Checked(pair)) = self.locals.get(tokens.take()) else {
            bail!("a structure held as a value");
        };
        tokens.expect(",")?;
        let field = pair.get(tokens.number::<usize>()?);
        field.copied().context("an index past the last field")
    }
}

fn binary_opcode(word: &str) -> Result<Opcode> {
    Ok(match word {
        "add" => Opcode::Iadd,
        "sub" => Opcode::Isub,
        "mul" => Opcode::Imul,
        "sdiv" => Opcode::Sdiv,
        "udiv" => Opcode::Udiv,
        "srem" => Opcode::Srem,
        "urem" => Opcode::Urem,
        "and" => Opcode::Band,
        "or" => Opcode::Bor,
        "xor" => Opcode::Bxor,
        "shl" => Opcode::Ishl,
        "lshr" => Opcode::Ushr,
        "ashr" => Opcode::Sshr,
        "fadd" => Opcode::Fadd,
        "fsub" => Opcode::Fsub,
        "fmul" => Opcode::Fmul,
        "fdiv" => Opcode::Fdiv,
        _ => bail!(unsupported(word)),
    })
}

fn float_condition(word: &str) -> Result<FloatCC> {
    Ok(match word {
        "oeq" => FloatCC::Equal,
        "une" => FloatCC::NotEqual,
        "olt" => FloatCC::LessThan,
        "ole" => FloatCC::LessThanOrEqual,
        "ogt" => FloatCC::GreaterThan,
        "oge" => FloatCC::GreaterThanOrEqual,
        "ord" => FloatCC::Ordered,
        "uno" => FloatCC::Unordered,
        "ult" => FloatCC::UnorderedOrLessThan,
        "ule" => FloatCC::UnorderedOrLessThanOrEqual,
        "ugt" => FloatCC::UnorderedOrGreaterThan,
        "uge" => FloatCC::UnorderedOrGreaterThanOrEqual,
        _ => bail!("`fcmp {word}`"),
    })
}
