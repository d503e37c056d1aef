//! Translates one function: its signature, its blocks and the branches between them.

use super::blocks::{self, SourceBlock, label_of};
use super::symbols::{Symbols, clif_name};
use super::tokens::{Tokens, split};
use super::types::Scalar;
use anyhow::{Context, Result, bail};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, ArgumentExtension, Block, BlockArg, Function, InstBuilder, JumpTableData, Signature,
    StackSlot, UserFuncName, Value, types,
};
use cranelift_codegen::isa::CallConv;
use std::collections::{BTreeMap, HashMap};

/// What a `%name` stands for.
#[derive(Clone, Copy)]
pub enum Local {
    Value(Value),
    /// Its address is taken anew at each use.
    Slot(StackSlot),
    /// A result, and whether it overflowed.
    Checked([Value; 2]),
}

/// The state while one function is translated.
pub struct Body<'a, 'func> {
    pub at: FuncCursor<'func>,
    pub symbols: &'a Symbols<'a>,
    pub name: &'a str,
    pub locals: HashMap<&'a str, Local>,
    /// LLVM functions that the CLIF calls.
    pub helpers: Vec<String>,
    targets: HashMap<&'a str, Target<'a>>,
    /// The label of the block that is being translated.
    label: &'a str,
}

struct Target<'a> {
    block: Block,
    phis: Vec<Phi<'a>>,
}

struct Phi<'a> {
    ty: Scalar<'a>,
    /// By the label of the predecessor.
    operands: HashMap<&'a str, Tokens<'a>>,
}

/// A block and its arguments.
type Edge = (Block, Vec<BlockArg>);

pub fn abi_param(ty: Scalar, extension: ArgumentExtension) -> AbiParam {
    AbiParam {
        extension,
        ..AbiParam::new(ty.clif)
    }
}

/// Returns the function and its [helpers](Body::helpers), or else what stands in the way.
pub fn translate(
    head: &str,
    lines: &[&str],
    symbols: &Symbols,
    call_conv: CallConv,
) -> Result<(Function, Vec<String>)> {
    let head = split(head);
    let mut tokens = Tokens(&head);
    tokens.expect("define")?;
    let mut signature = Signature::new(call_conv);
    let extension = tokens.attributes()?;
    let result = Scalar::parse_result(&mut tokens)?;
    signature.returns = Vec::from_iter(result.map(|ty| abi_param(ty, extension)));
    let global = tokens.take();
    if symbols.pinned.contains(global) {
        bail!("an alias or a computed goto");
    }
    let name = clif_name(global)?;
    let mut params = tokens.group()?;
    let mut param_names = Vec::new();
    while !params.peek().is_empty() {
        let ty = Scalar::parse(&mut params)?;
        signature.params.push(abi_param(ty, params.attributes()?));
        param_names.push(params.local_name()?);
        params.accept(",");
    }
    tokens.attributes()?;
    tokens.expect("{")?;

    let blocks = blocks::parse(lines)?;
    let mut func = Function::with_name_signature(UserFuncName::testcase(name), signature);
    let mut body = Body {
        at: FuncCursor::new(&mut func),
        symbols,
        name,
        locals: HashMap::new(),
        helpers: Vec::new(),
        targets: HashMap::new(),
        label: "",
    };
    for block in &blocks {
        body.declare(block)?;
    }
    let entry = body.targets[blocks[0].label].block;
    for (index, name) in param_names.into_iter().enumerate() {
        let ty = body.at.func.signature.params[index].value_type;
        body.add_param(entry, name, ty);
    }
    for block in &blocks {
        body.fill(block)?;
    }
    let helpers = body.helpers;
    Ok((func, helpers))
}

impl<'a> Body<'a, '_> {
    pub fn is_in_entry(&self) -> bool {
        self.at.current_block() == self.at.func.layout.entry_block()
    }

    fn add_param(&mut self, block: Block, name: &'a str, ty: types::Type) {
        let value = self.at.func.dfg.append_block_param(block, ty);
        self.locals.insert(name, Local::Value(value));
    }

    /// Makes a block with a parameter for each phi.
    fn declare(&mut self, source: &'a SourceBlock<'a>) -> Result<()> {
        let block = self.at.func.dfg.make_block();
        let mut phis = Vec::new();
        for words in &source.phis {
            let mut tokens = Tokens(&words[3..]);
            tokens.attributes()?;
            let ty = Scalar::parse(&mut tokens)?;
            self.add_param(block, words[0], ty.clif);
            let mut operands = HashMap::new();
            while operands.is_empty() || tokens.next_operand() {
                let [operand @ .., ",", from] = tokens.group()?.0 else {
                    bail!("a phi with no predecessor");
                };
                operands.insert(label_of(from), Tokens(operand));
            }
            phis.push(Phi { ty, operands });
        }
        self.targets.insert(source.label, Target { block, phis });
        Ok(())
    }

    fn fill(&mut self, source: &'a SourceBlock<'a>) -> Result<()> {
        self.label = source.label;
        let block = self.targets[source.label].block;
        self.at.insert_block(block);
        if source.is_cold() && !self.is_in_entry() {
            self.at.func.layout.set_cold(block);
        }
        for words in &source.statements {
            self.instruction(Tokens(words))?;
            // A call that became a trap ends its block early.
            let func = &self.at.func;
            let last = func.layout.last_inst(block);
            if last.is_some_and(|it| func.dfg.insts[it].opcode().is_terminator()) {
                break;
            }
        }
        Ok(())
    }

    fn edge(&mut self, tokens: &mut Tokens<'a>) -> Result<Edge> {
        tokens.accept(",");
        tokens.expect("label")?;
        let target = self.targets.get(label_of(tokens.take()));
        let Target { block, phis } = target.context("a branch to no block")?;
        let block = *block;
        let operands = phis
            .iter()
            .map(|phi| Some((phi.ty, *phi.operands.get(self.label)?)));
        let operands: Option<Vec<_>> = operands.collect();
        let mut args = Vec::new();
        for (ty, mut operand) in operands.context("a phi that lacks a predecessor")? {
            args.push(self.operand(&mut operand, ty)?.into());
        }
        Ok((block, args))
    }

    pub fn branch(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        if tokens.peek() == "label" {
            let (block, args) = self.edge(tokens)?;
            self.at.ins().jump(block, &args);
        } else {
            let (_, condition) = self.typed_operand(tokens)?;
            let (yes, no) = (self.edge(tokens)?, self.edge(tokens)?);
            self.at.ins().brif(condition, yes.0, &yes.1, no.0, &no.1);
        }
        Ok(())
    }

    /// A jump table where the cases are dense, and otherwise a chain of tests.
    pub fn switch(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        let (ty, value) = self.typed_operand(tokens)?;
        let default = self.edge(tokens)?;
        let mut list = tokens.group()?;
        let mut cases: Vec<(i64, Edge)> = Vec::new();
        while list.accept(ty.name) {
            cases.push((list.number()?, self.edge(&mut list)?));
        }
        list.finish()?;

        let sorted: BTreeMap<_, _> = cases.iter().map(|(key, edge)| (*key, edge)).collect();
        if let (Some(&low), Some(&high)) = (sorted.keys().next(), sorted.keys().next_back())
            && ty.clif == types::I32
            && cases.len() >= 4
            && high.abs_diff(low) < 4 * cases.len() as u64 + 64
        {
            let first = self.integer(types::I32, low);
            let index = self.at.ins().isub(value, first);
            let mut call = |(block, args): &Edge| self.at.func.dfg.block_call(*block, args);
            let edges = (low..=high).map(|key| sorted.get(&key).copied().unwrap_or(&default));
            let table = JumpTableData::new(call(&default), &Vec::from_iter(edges.map(call)));
            let table = self.at.func.create_jump_table(table);
            self.at.ins().br_table(index, table);
            return Ok(());
        }
        for (key, (block, args)) in cases {
            let key = self.integer(ty.clif, key);
            let matches = self.at.ins().icmp(IntCC::Equal, value, key);
            let next = self.at.func.dfg.make_block();
            self.at.ins().brif(matches, block, &args, next, &[]);
            self.at.insert_block(next);
        }
        self.at.ins().jump(default.0, &default.1);
        Ok(())
    }
}
