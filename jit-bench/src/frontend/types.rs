//! The types of the language, and C's conversions between them.

use super::Body;
use super::tokens::Tokens;
use anyhow::{Context, Result, bail};
use cranelift_codegen::ir::{self, InstBuilder, Value, types};

/// Ordered so that an operation on two of them is done in the larger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scalar {
    Char,
    Int,
    Long,
    Double,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Scalar(Scalar),
    Pointer(Scalar),
}

/// The value of an expression.
#[derive(Clone, Copy)]
pub enum Operand {
    /// Emitted once the type that it is needed in is known.
    Integer(i64),
    Computed(Value, Type),
}

impl Scalar {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "char" => Some(Self::Char),
            "int" => Some(Self::Int),
            "long" => Some(Self::Long),
            "double" => Some(Self::Double),
            _ => None,
        }
    }

    pub fn clif(self) -> ir::Type {
        match self {
            Self::Char => types::I8,
            Self::Int => types::I32,
            Self::Long => types::I64,
            Self::Double => types::F64,
        }
    }
}

impl Type {
    pub fn parse(tokens: &mut Tokens) -> Result<Self> {
        let scalar = Scalar::named(tokens.take()).context("expected a type")?;
        Ok(match tokens.accept("*") {
            true => Self::Pointer(scalar),
            false => Self::Scalar(scalar),
        })
    }

    pub fn clif(self) -> ir::Type {
        match self {
            Self::Scalar(scalar) => scalar.clif(),
            Self::Pointer(_) => types::I64,
        }
    }
}

impl Operand {
    pub fn scalar(value: Value, scalar: Scalar) -> Self {
        Self::Computed(value, Type::Scalar(scalar))
    }

    /// The type that arithmetic on this alone is done in.
    pub fn promoted(self) -> Result<Scalar> {
        Ok(match self {
            Self::Integer(number) if i32::try_from(number).is_ok() => Scalar::Int,
            Self::Integer(_) => Scalar::Long,
            Self::Computed(_, Type::Scalar(scalar)) => scalar.max(Scalar::Int),
            Self::Computed(_, Type::Pointer(_)) => bail!("a pointer can only be indexed or passed"),
        })
    }
}

impl Body<'_, '_> {
    pub fn convert(&mut self, operand: Operand, to: Type) -> Result<Value> {
        use Scalar::{Char, Double};
        let ins = self.builder.ins();
        Ok(match (operand, to) {
            (Operand::Computed(value, from), _) if from == to => value,
            (Operand::Integer(number), Type::Scalar(Double)) => ins.f64const(number as f64),
            (Operand::Integer(number), Type::Scalar(to)) => ins.iconst(to.clif(), number),
            (Operand::Computed(value, Type::Scalar(from)), Type::Scalar(to)) => match (from, to) {
                (Char, Double) => ins.fcvt_from_uint(to.clif(), value),
                (_, Double) => ins.fcvt_from_sint(to.clif(), value),
                (Double, _) => ins.fcvt_to_sint_sat(to.clif(), value),
                _ if to < from => ins.ireduce(to.clif(), value),
                (Char, _) => ins.uextend(to.clif(), value),
                _ => ins.sextend(to.clif(), value),
            },
            _ => bail!("cannot convert this to {to:?}"),
        })
    }
}
