//! LLVM's types, laid out as on 64-bit Linux.

use super::tokens::{Tokens, unsupported};
use anyhow::{Result, bail};
use cranelift_codegen::ir::{self, types};
use std::collections::HashMap;

/// The definition of each named structure.
pub type Structures<'a> = HashMap<&'a str, Vec<&'a str>>;

/// A type that fits in a register.
#[derive(Clone, Copy)]
pub struct Scalar<'a> {
    /// As LLVM spells it.
    pub name: &'a str,
    pub clif: ir::Type,
}

impl<'a> Scalar<'a> {
    pub fn parse(tokens: &mut Tokens<'a>) -> Result<Self> {
        let name = tokens.take();
        let clif = match name {
            "i1" | "i8" => types::I8,
            "i16" => types::I16,
            "i32" => types::I32,
            "i64" | "ptr" => types::I64,
            "float" => types::F32,
            "double" => types::F64,
            _ if name.starts_with(['{', '[', '%']) => bail!("a structure held as a value"),
            _ => bail!(unsupported(name)),
        };
        Ok(Self { name, clif })
    }

    /// `None` for `void`.
    pub fn parse_result(tokens: &mut Tokens<'a>) -> Result<Option<Self>> {
        (!tokens.accept("void"))
            .then(|| Self::parse(tokens))
            .transpose()
    }

    /// An `i1`, which is held in a byte as 0 or 1.
    pub fn is_flag(self) -> bool {
        self.name == "i1"
    }
}

/// A type in memory.
pub struct Layout {
    pub size: u64,
    align: u64,
    pub parts: Parts,
}

pub enum Parts {
    None,
    Elements(Box<Layout>),
    /// Each with its offset.
    Fields(Vec<(u64, Layout)>),
}

impl Layout {
    pub fn parse(tokens: &mut Tokens, structures: &Structures) -> Result<Self> {
        if let Some(definition) = structures.get(tokens.peek()) {
            tokens.take();
            return Self::parse(&mut Tokens(definition), structures);
        }
        match (tokens.peek(), tokens.ahead(1)) {
            ("[", _) => Self::array(&mut tokens.group()?, structures),
            ("{", _) | ("<", "{") => Self::structure(tokens, structures),
            ("i128" | "x86_fp80" | "fp128", _) => {
                tokens.take();
                Ok(Self::aligned_to_size(16))
            }
            _ => Ok(Self::aligned_to_size(
                Scalar::parse(tokens)?.clif.bytes().into(),
            )),
        }
    }

    fn aligned_to_size(size: u64) -> Self {
        Self {
            size,
            align: size,
            parts: Parts::None,
        }
    }

    fn array(tokens: &mut Tokens, structures: &Structures) -> Result<Self> {
        let length: u64 = tokens.number()?;
        tokens.expect("x")?;
        let element = Self::parse(tokens, structures)?;
        Ok(Self {
            size: element.size.wrapping_mul(length),
            align: element.align,
            parts: Parts::Elements(Box::new(element)),
        })
    }

    fn structure(tokens: &mut Tokens, structures: &Structures) -> Result<Self> {
        let packed = tokens.accept("<");
        tokens.expect("{")?;
        let (mut size, mut align, mut fields) = (0_u64, 1, Vec::new());
        while !tokens.accept("}") {
            let field = Self::parse(tokens, structures)?;
            if !packed {
                size = size.next_multiple_of(field.align);
                align = align.max(field.align);
            }
            let offset = size;
            size += field.size;
            fields.push((offset, field));
            tokens.accept(",");
        }
        if packed {
            tokens.expect(">")?;
        }
        Ok(Self {
            size: size.next_multiple_of(align),
            align,
            parts: Parts::Fields(fields),
        })
    }
}
