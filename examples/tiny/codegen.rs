//! Translates a program to CLIF in the plainest way. Nothing here knows about the pass.

use crate::syntax::{Expression, Operator, Statement};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Block, Function, InstBuilder, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use std::collections::HashMap;

/// Fills the empty `func` with the program, as a function from `n` to `result`.
pub fn build(program: &[Statement], func: &mut Function, target: TargetFrontendConfig) {
    func.signature.params.push(AbiParam::new(I64));
    func.signature.returns.push(AbiParam::new(I64));
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(func, &mut context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let argument = builder.block_params(entry)[0];

    let mut translator = Translator {
        builder,
        variables: HashMap::new(),
    };
    translator.assign("n", argument);
    program.iter().for_each(|s| translator.statement(s));
    let result = translator.read("result");
    translator.builder.ins().return_(&[result]);
    translator.builder.seal_all_blocks();
    translator.builder.finalize(target);
}

struct Translator<'a> {
    builder: FunctionBuilder<'a>,
    variables: HashMap<&'a str, Variable>,
}

impl<'a> Translator<'a> {
    fn variable(&mut self, name: &'a str) -> Variable {
        let declare = || self.builder.declare_var(I64);
        *self.variables.entry(name).or_insert_with(declare)
    }

    /// cranelift-frontend gives 0 for a variable that has not been assigned.
    fn read(&mut self, name: &'a str) -> Value {
        let variable = self.variable(name);
        self.builder.use_var(variable)
    }

    fn assign(&mut self, name: &'a str, value: Value) {
        let variable = self.variable(name);
        self.builder.def_var(variable, value);
    }

    fn statement(&mut self, statement: &'a Statement) {
        match statement {
            Statement::Assign(name, expression) => {
                let value = self.expression(expression);
                self.assign(name, value);
            }
            Statement::If(condition, taken, otherwise) => {
                let [yes, no] = self.branch(condition);
                let join = self.builder.create_block();
                self.fill(yes, taken, join);
                self.fill(no, otherwise, join);
                self.builder.switch_to_block(join);
            }
            Statement::While(condition, body) => {
                let header = self.builder.create_block();
                self.builder.ins().jump(header, &[]);
                self.builder.switch_to_block(header);
                let [again, exit] = self.branch(condition);
                self.fill(again, body, header);
                self.builder.switch_to_block(exit);
            }
        }
    }

    fn branch(&mut self, condition: &'a Expression) -> [Block; 2] {
        let condition = self.expression(condition);
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().brif(condition, yes, &[], no, &[]);
        [yes, no]
    }

    fn fill(&mut self, block: Block, statements: &'a [Statement], next: Block) {
        self.builder.switch_to_block(block);
        statements.iter().for_each(|s| self.statement(s));
        self.builder.ins().jump(next, &[]);
    }

    fn expression(&mut self, expression: &'a Expression) -> Value {
        match expression {
            Expression::Number(number) => self.builder.ins().iconst(I64, *number),
            Expression::Variable(name) => self.read(name),
            Expression::Binary(operator, operands) => {
                let [a, b] = operands.each_ref().map(|operand| self.expression(operand));
                match operator {
                    Operator::Less => self.compare(IntCC::SignedLessThan, a, b),
                    Operator::Equal => self.compare(IntCC::Equal, a, b),
                    Operator::Add => self.builder.ins().iadd(a, b),
                    Operator::Subtract => self.builder.ins().isub(a, b),
                    Operator::Multiply => self.builder.ins().imul(a, b),
                    Operator::Divide => self.builder.ins().sdiv(a, b),
                    Operator::Remainder => self.builder.ins().srem(a, b),
                }
            }
        }
    }

    fn compare(&mut self, condition: IntCC, a: Value, b: Value) -> Value {
        let truth = self.builder.ins().icmp(condition, a, b);
        self.builder.ins().uextend(I64, truth)
    }
}
