//! Expressions, by precedence climbing.

use super::types::{Operand, Scalar, Type};
use super::{Binding, Body};
use anyhow::{Context, Result, bail};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{ExtFuncData, ExternalName, InstBuilder, MemFlagsData, Value, types};
use cranelift_frontend::Variable;

/// C's binary operators, loosest first. `&&` is part of a condition, not of an expression.
const LEVELS: [&[&str]; 8] = [
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", "<=", ">", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

/// Something that a name, with or without an index, refers to.
#[derive(Clone, Copy)]
pub enum Place {
    Variable(Variable, Type),
    Element(Value, Scalar),
    /// A whole array, by its address.
    Array(Value, Scalar),
}

impl Body<'_, '_> {
    pub fn expression(&mut self) -> Result<Operand> {
        self.operators(0)
    }

    pub fn expression_of(&mut self, ty: Type) -> Result<Value> {
        let operand = self.expression()?;
        self.convert(operand, ty)
    }

    fn operators(&mut self, level: usize) -> Result<Operand> {
        let Some(operators) = LEVELS.get(level) else {
            return self.primary();
        };
        let mut left = self.operators(level + 1)?;
        while operators.contains(&self.tokens.peek()) {
            let operator = self.tokens.take();
            let right = self.operators(level + 1)?;
            left = self.binary(operator, left, right)?;
        }
        Ok(left)
    }

    pub fn binary(&mut self, operator: &str, left: Operand, right: Operand) -> Result<Operand> {
        let scalar = match operator {
            "<<" | ">>" => left.promoted()?,
            _ => left.promoted()?.max(right.promoted()?),
        };
        let x = self.convert(left, Type::Scalar(scalar))?;
        let y = self.convert(right, Type::Scalar(scalar))?;
        let (ins, is_float) = (self.builder.ins(), scalar == Scalar::Double);
        if let Some((integer, float)) = comparison(operator) {
            let value = match is_float {
                true => ins.fcmp(float, x, y),
                false => ins.icmp(integer, x, y),
            };
            return Ok(Operand::scalar(value, Scalar::Char));
        }
        let value = match (operator, is_float) {
            ("+", true) => ins.fadd(x, y),
            ("-", true) => ins.fsub(x, y),
            ("*", true) => ins.fmul(x, y),
            ("/", true) => ins.fdiv(x, y),
            ("+", false) => ins.iadd(x, y),
            ("-", false) => ins.isub(x, y),
            ("*", false) => ins.imul(x, y),
            ("/", false) => ins.sdiv(x, y),
            ("%", false) => ins.srem(x, y),
            ("&", false) => ins.band(x, y),
            ("|", false) => ins.bor(x, y),
            ("^", false) => ins.bxor(x, y),
            ("<<", false) => ins.ishl(x, y),
            (">>", false) => ins.sshr(x, y),
            _ => bail!("there is no `{operator}` on {scalar:?}"),
        };
        Ok(Operand::scalar(value, scalar))
    }

    fn primary(&mut self) -> Result<Operand> {
        if self.tokens.peek().starts_with(|c: char| c.is_ascii_digit()) {
            let number = self.tokens.take();
            return Ok(match number.contains('.') {
                true => Operand::scalar(
                    self.builder.ins().f64const(number.parse::<f64>()?),
                    Scalar::Double,
                ),
                false => Operand::Integer(number.parse()?),
            });
        }
        if self.tokens.accept("(") {
            if Scalar::named(self.tokens.peek()).is_none() {
                let operand = self.expression()?;
                return self.tokens.expect(")").map(|()| operand);
            }
            let ty = Type::parse(self.tokens)?;
            self.tokens.expect(")")?;
            let operand = self.primary()?;
            return Ok(Operand::Computed(self.convert(operand, ty)?, ty));
        }
        if self.tokens.peek_second() == "(" {
            return self.call()?.context("this function returns nothing");
        }
        let place = self.place()?;
        Ok(self.read(place))
    }

    pub fn call(&mut self) -> Result<Option<Operand>> {
        let name = self.tokens.take();
        self.tokens.expect("(")?;
        if name == "__builtin_sqrt" {
            let square = self.expression_of(Type::Scalar(Scalar::Double))?;
            self.tokens.expect(")")?;
            let root = self.builder.ins().sqrt(square);
            return Ok(Some(Operand::scalar(root, Scalar::Double)));
        }
        let prototype = self.prototypes.get(name);
        let prototype = prototype.with_context(|| format!("no function `{name}` above"))?;
        let mut args = Vec::new();
        for &param in &prototype.params {
            args.push(self.expression_of(param)?);
            self.tokens.accept(",");
        }
        self.tokens.expect(")")?;
        let signature = self.builder.import_signature(prototype.signature.clone());
        let callee = self.builder.import_function(ExtFuncData {
            name: ExternalName::testcase(name),
            signature,
            colocated: true,
            patchable: false,
        });
        let call = self.builder.ins().call(callee, &args);
        let result = |ty| Operand::Computed(self.builder.inst_results(call)[0], ty);
        Ok(prototype.result.map(result))
    }

    pub fn place(&mut self) -> Result<Place> {
        let name = self.tokens.take();
        let binding = self.bindings.iter().rfind(|(bound, _)| *bound == name);
        let whole = match binding
            .with_context(|| format!("`{name}` is not declared"))?
            .1
        {
            Binding::Variable(variable, ty) => Place::Variable(variable, ty),
            Binding::Array(slot, element) => {
                Place::Array(self.builder.ins().stack_addr(types::I64, slot, 0), element)
            }
        };
        if !self.tokens.accept("[") {
            return Ok(whole);
        }
        let Operand::Computed(base, Type::Pointer(element)) = self.read(whole) else {
            bail!("`{name}` cannot be indexed");
        };
        let index = self.expression_of(Type::Scalar(Scalar::Long))?;
        self.tokens.expect("]")?;
        let size = i64::from(element.clif().bytes());
        let size = self.builder.ins().iconst(types::I64, size);
        let offset = self.builder.ins().imul(index, size);
        Ok(Place::Element(
            self.builder.ins().iadd(base, offset),
            element,
        ))
    }

    pub fn read(&mut self, place: Place) -> Operand {
        match place {
            Place::Variable(variable, ty) => Operand::Computed(self.builder.use_var(variable), ty),
            Place::Array(address, element) => Operand::Computed(address, Type::Pointer(element)),
            Place::Element(address, element) => {
                let value =
                    self.builder
                        .ins()
                        .load(element.clif(), MemFlagsData::trusted(), address, 0);
                Operand::scalar(value, element)
            }
        }
    }

    pub fn write(&mut self, place: Place, operand: Operand) -> Result<()> {
        match place {
            Place::Variable(variable, ty) => {
                let value = self.convert(operand, ty)?;
                self.builder.def_var(variable, value);
            }
            Place::Element(address, element) => {
                let value = self.convert(operand, Type::Scalar(element))?;
                self.builder
                    .ins()
                    .store(MemFlagsData::trusted(), value, address, 0);
            }
            Place::Array(..) => bail!("cannot assign to an array"),
        }
        Ok(())
    }
}

fn comparison(operator: &str) -> Option<(IntCC, FloatCC)> {
    Some(match operator {
        "==" => (IntCC::Equal, FloatCC::Equal),
        "!=" => (IntCC::NotEqual, FloatCC::NotEqual),
        "<" => (IntCC::SignedLessThan, FloatCC::LessThan),
        "<=" => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        ">" => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        ">=" => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        _ => return None,
    })
}
