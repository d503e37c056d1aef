//! Lowers a structured program to CLIF, and records which value holds each variable where.

use crate::program::{Flows, Program, Statement, Variable, WORLD, relation};
use cranelift_codegen::ir::{Block, Function, Value};
use lqicm_clif::Chunk;
use lqicm_clif::analysis::relation::Relation;
use std::fmt::Write;

/// Which variables a join or a loop header takes as parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Threading {
    Modified,
    Everything,
}

pub struct Lowered {
    pub text: String,
    pub func: Function,
    pub header: Block,
    /// Every point between two statements outside the inner loops.
    pub points: Vec<Point>,
    /// Every branch region and inner loop.
    pub chunks: Vec<LoweredChunk>,
}

pub struct Point {
    /// From the top of the loop body to here, leaving out the conditions that lead here.
    pub so_far: Relation<Variable>,
    pub values: Vec<Value>,
}

pub struct LoweredChunk {
    pub chunk: Chunk,
    pub relation: Relation<Variable>,
    /// The values that it names and does not define.
    pub reads: Vec<Value>,
    pub values_before: Vec<Value>,
    pub values_after: Vec<Value>,
}

/// Wraps the program in a counted loop.
pub fn lower(program: &Program, threading: Threading) -> Lowered {
    let mut lowering = Lowering {
        threading,
        text: String::new(),
        counts: (0, 0),
        values: Vec::new(),
        points: Vec::new(),
        chunks: Vec::new(),
    };
    let header = lowering.function(program);
    Lowered {
        func: crate::parse(&lowering.text),
        text: lowering.text,
        header,
        points: lowering.points,
        chunks: lowering.chunks,
    }
}

struct Lowering {
    threading: Threading,
    text: String,
    /// Values and blocks so far.
    counts: (u32, u32),
    /// What holds each variable now.
    values: Vec<Value>,
    points: Vec<Point>,
    chunks: Vec<LoweredChunk>,
}

impl Lowering {
    fn line(&mut self, line: String) {
        writeln!(self.text, "{line}").unwrap();
    }

    fn value(&mut self) -> Value {
        self.counts.0 += 1;
        Value::from_u32(self.counts.0 - 1)
    }

    fn block(&mut self) -> Block {
        self.counts.1 += 1;
        Block::from_u32(self.counts.1 - 1)
    }

    fn define(&mut self, expression: String) -> Value {
        let value = self.value();
        self.line(format!("    {value} = {expression}"));
        value
    }

    fn start(&mut self, block: Block, params: &[Variable]) {
        let params = params.iter().map(|&variable| {
            self.values[variable] = self.value();
            format!("{}: i32", self.values[variable])
        });
        let params = params.collect::<Vec<_>>().join(", ");
        self.line(format!("{block}({params}):").replace("()", ""));
    }

    fn call(&self, block: Block, args: &[Variable]) -> String {
        let args: Vec<_> = args.iter().map(|&v| self.values[v].to_string()).collect();
        format!("{block}({})", args.join(", "))
    }

    fn threaded(&self, relation: &Relation<Variable>) -> Vec<Variable> {
        match self.threading {
            Threading::Modified => relation.outputs().filter(|&v| v != WORLD).collect(),
            Threading::Everything => (0..self.values.len()).collect(),
        }
    }

    fn function(&mut self, program: &Program) -> Block {
        let counter = program.variables;
        let all: Vec<Variable> = (0..=counter).collect();
        self.values = vec![Value::from_u32(0); all.len()];
        let [entry, header, body, exit] = [(); 4].map(|()| self.block());
        let types = vec!["i32"; all.len()].join(", ");
        self.line(format!("function %f({types}) {{\n    fn0 = %use(i32)"));
        self.start(entry, &all);
        self.line(format!("    jump {}", self.call(header, &all)));
        self.start(header, &all);
        let leave = self.call(exit, &all);
        self.line(format!(
            "    brif {}, {body}, {leave}",
            self.values[counter]
        ));
        self.start(body, &[]);
        self.statements(&program.body, Some(Relation::skip()));
        self.values[counter] = self.sum(&[counter]);
        self.line(format!("    jump {}", self.call(header, &all)));
        self.start(exit, &all);
        self.line("    return\n}".into());
        header
    }

    fn sum(&mut self, operands: &[Variable]) -> Value {
        let constant = self.define(format!("iconst.i32 {}", self.counts.0));
        operands.iter().fold(constant, |sum, &operand| {
            self.define(format!("iadd {sum}, {}", self.values[operand]))
        })
    }

    /// `so_far` is `None` inside inner loops.
    fn statements(&mut self, statements: &[Statement], mut so_far: Option<Relation<Variable>>) {
        for statement in statements {
            self.mark(&so_far);
            self.statement(statement, &so_far);
            so_far = so_far.map(|r| r.then(&statement.relation(Flows::Carried)));
        }
        self.mark(&so_far);
    }

    fn mark(&mut self, so_far: &Option<Relation<Variable>>) {
        self.points.extend(so_far.clone().map(|so_far| Point {
            so_far,
            values: self.values.clone(),
        }));
    }

    fn statement(&mut self, statement: &Statement, so_far: &Option<Relation<Variable>>) {
        let values_before = self.values.clone();
        let start = self.text.len();
        let whole = relation(std::slice::from_ref(statement), Flows::All);
        let threaded = self.threaded(&whole);
        let chunk = match statement {
            Statement::Assign(target, operands) => {
                return self.values[*target] = self.sum(operands);
            }
            Statement::Copy(target, source) => return self.values[*target] = self.values[*source],
            Statement::Select {
                condition,
                target,
                operands,
            } => {
                let new = self.sum(operands);
                let (condition, old) = (self.values[*condition], self.values[*target]);
                self.values[*target] = self.define(format!("select {condition}, {new}, {old}"));
                return;
            }
            Statement::Use(v) => return self.line(format!("    call fn0({})", self.values[*v])),
            Statement::Sequence(inner) => return self.statements(inner, so_far.clone()),
            Statement::Switch(condition, arms) => self.switch(*condition, arms, &threaded, so_far),
            Statement::Loop {
                before,
                condition,
                after,
            } => self.inner_loop(before, *condition, after, &threaded),
        };
        let words: Vec<&str> = self.text[start..]
            .split([' ', ',', '(', ')', '\n'])
            .collect();
        let is_named = |value: &Value| words.contains(&value.to_string().as_str());
        self.chunks.push(LoweredChunk {
            chunk,
            reads: values_before.iter().copied().filter(is_named).collect(),
            relation: whole,
            values_before,
            values_after: self.values.clone(),
        });
    }

    fn switch(
        &mut self,
        condition: Variable,
        arms: &[Vec<Statement>],
        threaded: &[Variable],
        so_far: &Option<Relation<Variable>>,
    ) -> Chunk {
        let [top, join] = [(); 2].map(|()| self.block());
        let blocks: Vec<Block> = arms.iter().map(|_| self.block()).collect();
        self.line(format!("    jump {top}"));
        self.start(top, &[]);
        let condition = self.values[condition];
        self.line(match blocks[..] {
            [a, b] => format!("    brif {condition}, {a}, {b}"),
            _ => format!(
                "    br_table {condition}, {}, {:?}",
                blocks[0],
                &blocks[1..]
            ),
        });
        let values = self.values.clone();
        for (arm, block) in arms.iter().zip(blocks) {
            self.start(block, &[]);
            self.statements(arm, so_far.clone());
            self.line(format!("    jump {}", self.call(join, threaded)));
            self.values.clone_from(&values);
        }
        self.start(join, threaded);
        Chunk::Region(top)
    }

    fn inner_loop(
        &mut self,
        before: &[Statement],
        condition: Variable,
        after: &[Statement],
        threaded: &[Variable],
    ) -> Chunk {
        let [header, rest, exit] = [(); 3].map(|()| self.block());
        self.line(format!("    jump {}", self.call(header, threaded)));
        self.start(header, threaded);
        self.statements(before, None);
        let at_test = self.values.clone();
        let exit_params = match self.threading {
            Threading::Modified => &[],
            Threading::Everything => threaded,
        };
        let (condition, leave) = (self.values[condition], self.call(exit, exit_params));
        if after.is_empty() {
            let again = self.call(header, threaded);
            self.line(format!("    brif {condition}, {again}, {leave}"));
        } else {
            self.line(format!("    brif {condition}, {rest}, {leave}"));
            self.start(rest, &[]);
            self.statements(after, None);
            self.line(format!("    jump {}", self.call(header, threaded)));
        }
        self.values = at_test;
        self.start(exit, exit_params);
        Chunk::Loop(header)
    }
}
