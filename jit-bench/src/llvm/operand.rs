//! Operands, and the instructions that can also be constant expressions: addresses and casts.

use super::function::{Body, Local};
use super::symbols::clif_name;
use super::tokens::{Tokens, unsupported};
use super::types::{Layout, Parts, Scalar};
use anyhow::{Context, Result, bail, ensure};
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::types::{F32, I32, I64};
use cranelift_codegen::ir::{
    ExternalName, GlobalValueData, InstBuilder, MemFlagsData, Signature, Type, Value,
};

impl<'a> Body<'a, '_> {
    pub fn integer(&mut self, ty: Type, number: i64) -> Value {
        let mask = u64::MAX >> (64 - ty.bits());
        self.at.ins().iconst(ty, number & mask as i64)
    }

    /// A type and an operand, after a comma if there is one.
    pub fn typed_operand(&mut self, tokens: &mut Tokens<'a>) -> Result<(Scalar<'a>, Value)> {
        tokens.accept(",");
        let ty = Scalar::parse(tokens)?;
        Ok((ty, self.operand(tokens, ty)?))
    }

    pub fn operand(&mut self, tokens: &mut Tokens<'a>, ty: Scalar) -> Result<Value> {
        match tokens.take() {
            name if name.starts_with('%') => match self.locals.get(name) {
                Some(&Local::Value(value)) => Ok(value),
                Some(&Local::Slot(slot)) => Ok(self.at.ins().stack_addr(I64, slot, 0)),
                _ => bail!(unsupported(name)),
            },
            global if global.starts_with('@') => self.symbol_address(global),
            "getelementptr" => {
                tokens.attributes()?;
                self.element_address(&mut tokens.group()?)
            }
            opcode @ ("inttoptr" | "ptrtoint") => self.cast(opcode, &mut tokens.group()?),
            "null" | "undef" | "poison" | "false" => self.literal("0", ty.clif),
            "true" => self.literal("1", ty.clif),
            literal => self.literal(literal, ty.clif),
        }
    }

    fn literal(&mut self, text: &str, ty: Type) -> Result<Value> {
        if ty.is_int() {
            return Ok(self.integer(ty, text.parse().map_err(|_| unsupported(text))?));
        }
        // LLVM writes a float as the double of the same value.
        let number = match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok().map(f64::from_bits),
            None => text.parse().ok(),
        };
        let number = number.ok_or_else(|| unsupported(text))?;
        Ok(match ty {
            F32 => self.at.ins().f32const(narrow(number)),
            _ => self.at.ins().f64const(Ieee64::with_float(number)),
        })
    }

    pub fn symbol_address(&mut self, global: &str) -> Result<Value> {
        let (symbol, name) = (self.symbols.get(global)?, clif_name(global)?);
        let symbol = symbol.with_context(|| format!("the alias or thread-local data {global}"))?;
        if symbol.is_function {
            let signature = Signature::new(self.at.func.signature.call_conv);
            let function = self.import(name, signature, symbol.colocated);
            return Ok(self.at.ins().func_addr(I64, function));
        }
        let data = GlobalValueData::Symbol {
            name: ExternalName::testcase(name),
            offset: 0.into(),
            colocated: symbol.colocated,
            tls: false,
        };
        let known = &mut self.at.func.global_values;
        let found = known.keys().find(|&it| known[it] == data);
        let global = found.unwrap_or_else(|| known.push(data));
        Ok(self.at.ins().symbol_value(I64, global))
    }

    /// The operands of a `getelementptr`.
    pub fn element_address(&mut self, tokens: &mut Tokens<'a>) -> Result<Value> {
        let pointee = Layout::parse(tokens, &self.symbols.structures)?;
        let (_, mut address) = self.typed_operand(tokens)?;
        // The first index steps over whole objects, as if the pointer were to an array of them.
        let mut parts = &Parts::Elements(Box::new(pointee));
        while tokens.next_operand() {
            let ty = Scalar::parse(tokens)?;
            ensure!(!ty.is_flag(), "an index of one bit");
            let (offset, inner) = match parts {
                Parts::None => bail!("an index into a scalar"),
                Parts::Fields(fields) => {
                    let field = fields.get(tokens.number::<usize>()?);
                    let (offset, field) = field.context("an index past the last field")?;
                    (self.offset(*offset as i64), field)
                }
                Parts::Elements(element) => (
                    self.scaled_index(tokens, ty, element.size as i64)?,
                    &**element,
                ),
            };
            if let Some(offset) = offset {
                address = self.at.ins().iadd(address, offset);
            }
            parts = &inner.parts;
        }
        Ok(address)
    }

    fn offset(&mut self, bytes: i64) -> Option<Value> {
        (bytes != 0).then(|| self.integer(I64, bytes))
    }

    fn scaled_index(
        &mut self,
        tokens: &mut Tokens<'a>,
        ty: Scalar,
        stride: i64,
    ) -> Result<Option<Value>> {
        if let Ok(index) = tokens.peek().parse::<i64>() {
            tokens.take();
            return Ok(self.offset(index.wrapping_mul(stride)));
        }
        let mut index = self.operand(tokens, ty)?;
        if ty.clif != I64 {
            index = self.at.ins().sextend(I64, index);
        }
        if stride != 1 {
            let stride = self.integer(I64, stride);
            index = self.at.ins().imul(index, stride);
        }
        Ok(Some(index))
    }

    /// The operands of a cast, as in `i32 %x to i64`.
    pub fn cast(&mut self, opcode: &str, tokens: &mut Tokens<'a>) -> Result<Value> {
        let (from, mut value) = self.typed_operand(tokens)?;
        tokens.expect("to")?;
        let to = Scalar::parse(tokens)?;
        let signed = matches!(opcode, "sext" | "sitofp");
        if signed && from.is_flag() {
            value = self.at.ins().ineg(value);
        }
        // Not every backend converts a float to a narrower integer than this.
        let wide = if to.clif == I64 { I64 } else { I32 };
        let ins = self.at.ins();
        value = match opcode {
            "sitofp" => return Ok(ins.fcvt_from_sint(to.clif, value)),
            "uitofp" => return Ok(ins.fcvt_from_uint(to.clif, value)),
            "fpext" => return Ok(ins.fpromote(to.clif, value)),
            "fptrunc" => return Ok(ins.fdemote(to.clif, value)),
            "bitcast" => return Ok(ins.bitcast(to.clif, MemFlagsData::new(), value)),
            "fptosi" => ins.fcvt_to_sint_sat(wide, value),
            "fptoui" => ins.fcvt_to_uint_sat(wide, value),
            _ => value,
        };
        let bits = self.at.func.dfg.value_type(value).bits();
        if bits > to.clif.bits() {
            value = self.at.ins().ireduce(to.clif, value);
        } else if bits < to.clif.bits() && signed {
            value = self.at.ins().sextend(to.clif, value);
        } else if bits < to.clif.bits() {
            value = self.at.ins().uextend(to.clif, value);
        }
        if to.is_flag() {
            let one = self.integer(to.clif, 1);
            value = self.at.ins().band(value, one);
        }
        Ok(value)
    }
}

/// Keeps the sign and payload of a NaN, which `as` need not.
fn narrow(number: f64) -> Ieee32 {
    if !number.is_nan() {
        return Ieee32::with_float(number as f32);
    }
    let bits = number.to_bits();
    let sign = (bits >> 63) << 31;
    Ieee32::with_bits((sign | (bits >> 29) & 0x7fff_ffff) as u32)
}
