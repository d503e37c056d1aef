//! A simple front end: a subset of C to CLIF, in one pass through cranelift-frontend.
//!
//! It is what lets the generated cases and the tests do without clang.
//!
//! Since the programs are C, gcc and clang compile the very same text. The subset has `long`, `int`,
//! `char` (unsigned), `double`, local arrays and pointer parameters; `if`, `while`, `for`, `break`,
//! `continue` and `return`; and calls to earlier functions. Integers wrap. Loops are tested at the
//! top, and nothing is optimised.

mod expression;
mod statement;
mod tokens;
mod types;

use anyhow::{Context, Result};
use cranelift_codegen::ir::{
    AbiParam, Block, Function, InstBuilder, Signature, StackSlot, UserFuncName,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use std::collections::HashMap;
use tokens::Tokens;
use types::{Scalar, Type};

/// What a name in a function stands for.
#[derive(Clone, Copy)]
enum Binding {
    Variable(Variable, Type),
    Array(StackSlot, Scalar),
}

/// What a caller needs to know of a function.
#[derive(Clone)]
struct Prototype {
    params: Vec<Type>,
    result: Option<Type>,
    signature: Signature,
}

/// Where `continue` and `break` go.
#[derive(Clone, Copy)]
struct LoopTargets {
    next: Block,
    exit: Block,
}

/// The state while one function's body is translated.
struct Body<'a, 'text> {
    tokens: &'a mut Tokens<'text>,
    builder: FunctionBuilder<'a>,
    prototypes: &'a HashMap<&'text str, Prototype>,
    result: Option<Type>,
    /// The names in scope, innermost last.
    bindings: Vec<(&'text str, Binding)>,
    loops: Vec<LoopTargets>,
    /// Whether control can reach the current position.
    reachable: bool,
}

/// Translates each function of a program.
pub fn translate(program: &str, isa: &dyn TargetIsa) -> Result<Vec<Function>> {
    let mut tokens = Tokens::new(program);
    let mut prototypes = HashMap::new();
    let mut functions = Vec::new();
    while !tokens.peek().is_empty() {
        let func = function(&mut tokens, &mut prototypes, isa);
        let func = func.with_context(|| format!("line {}", tokens.line()))?;
        cranelift_codegen::verify_function(&func, isa)?;
        functions.push(func);
    }
    Ok(functions)
}

fn function<'text>(
    tokens: &mut Tokens<'text>,
    prototypes: &mut HashMap<&'text str, Prototype>,
    isa: &dyn TargetIsa,
) -> Result<Function> {
    let result = match tokens.accept("void") {
        true => None,
        false => Some(Type::parse(tokens)?),
    };
    let name = tokens.take();
    tokens.expect("(")?;
    let (mut params, mut param_names) = (Vec::new(), Vec::new());
    while !tokens.accept(")") {
        params.push(Type::parse(tokens)?);
        param_names.push(tokens.take());
        tokens.accept(",");
    }
    let abi = |ty: &Type| AbiParam::new(ty.clif());
    let mut signature = Signature::new(isa.default_call_conv());
    signature.params.extend(params.iter().map(abi));
    signature.returns.extend(result.iter().map(abi));

    let mut func = Function::with_name_signature(UserFuncName::testcase(name), signature.clone());
    let mut context = FunctionBuilderContext::new();
    let mut body = Body {
        tokens,
        builder: FunctionBuilder::new(&mut func, &mut context),
        prototypes,
        result,
        bindings: Vec::new(),
        loops: Vec::new(),
        reachable: true,
    };
    let entry = body.builder.create_block();
    body.builder.append_block_params_for_function_params(entry);
    body.enter(entry);
    for (index, (name, &ty)) in param_names.into_iter().zip(&params).enumerate() {
        let variable = body.declare(name, ty);
        let value = body.builder.block_params(entry)[index];
        body.builder.def_var(variable, value);
    }
    body.statement()?;
    if body.reachable {
        body.builder.ins().return_(&[]);
    }
    body.builder.finalize(isa.frontend_config());
    let prototype = Prototype {
        params,
        result,
        signature,
    };
    prototypes.insert(name, prototype);
    Ok(func)
}

impl<'text> Body<'_, 'text> {
    fn declare(&mut self, name: &'text str, ty: Type) -> Variable {
        let variable = self.builder.declare_var(ty.clif());
        self.bindings.push((name, Binding::Variable(variable, ty)));
        variable
    }

    /// Continues in a block whose predecessors all exist by now.
    fn enter(&mut self, block: Block) {
        self.builder.seal_block(block);
        self.builder.switch_to_block(block);
        self.reachable = true;
    }

    fn jump(&mut self, block: Block) {
        if std::mem::take(&mut self.reachable) {
            self.builder.ins().jump(block, &[]);
        }
    }
}
