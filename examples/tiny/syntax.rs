//! The language: assignments, `if` and `while` over 64-bit integers.
//!
//! `n` holds the argument, every other variable starts at 0, and `result` is returned. Arithmetic
//! wraps, and dividing by zero traps.

use anyhow::{Result, anyhow};

#[derive(Debug)]
pub enum Statement {
    Assign(String, Expression),
    If(Expression, Vec<Statement>, Vec<Statement>),
    While(Expression, Vec<Statement>),
}

#[derive(Debug)]
pub enum Expression {
    Number(i64),
    Variable(String),
    Binary(Operator, Box<[Expression; 2]>),
}

#[derive(Clone, Copy, Debug)]
pub enum Operator {
    Less,
    Equal,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// From the loosest binding to the tightest.
const PRECEDENCE: [&[(&str, Operator)]; 3] = [
    &[("<", Operator::Less), ("==", Operator::Equal)],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[
        ("*", Operator::Multiply),
        ("/", Operator::Divide),
        ("%", Operator::Remainder),
    ],
];

pub fn parse(source: &str) -> Result<Vec<Statement>> {
    Parser { source, offset: 0 }.statements_until("")
}

struct Parser<'a> {
    source: &'a str,
    offset: usize,
}

impl<'a> Parser<'a> {
    /// The next token, which is empty at the end.
    fn peek(&mut self) -> &'a str {
        let mut rest = self.source[self.offset..].trim_start();
        while rest.starts_with('#') {
            rest = rest.trim_start_matches(|c| c != '\n').trim_start();
        }
        self.offset = self.source.len() - rest.len();
        let after_word = rest.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
        let length = match rest.len() - after_word.len() {
            0 if rest.starts_with("==") => 2,
            0 => rest.chars().next().map_or(0, char::len_utf8),
            word => word,
        };
        &rest[..length]
    }

    fn accept(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.offset += if found { token.len() } else { 0 };
        found
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        match self.accept(token) {
            true => Ok(()),
            false => Err(self.expected(&format!("`{token}`"))),
        }
    }

    fn expected(&mut self, what: &str) -> anyhow::Error {
        let found = match self.peek() {
            "" => "the end".to_owned(),
            token => format!("`{token}`"),
        };
        let line = 1 + self.source[..self.offset].matches('\n').count();
        anyhow!("line {line}: expected {what}, found {found}")
    }

    fn name(&mut self) -> Option<String> {
        let token = self.peek();
        (token.starts_with(char::is_alphabetic) && self.accept(token)).then(|| token.to_owned())
    }

    fn statements_until(&mut self, end: &str) -> Result<Vec<Statement>> {
        let mut statements = Vec::new();
        while !self.accept(end) {
            statements.push(self.statement()?);
        }
        Ok(statements)
    }

    fn block(&mut self) -> Result<Vec<Statement>> {
        self.expect("{")?;
        self.statements_until("}")
    }

    fn statement(&mut self) -> Result<Statement> {
        if self.accept("while") {
            return Ok(Statement::While(self.expression(0)?, self.block()?));
        }
        if self.accept("if") {
            let (condition, taken) = (self.expression(0)?, self.block()?);
            let otherwise = match self.accept("else") {
                true => self.block()?,
                false => Vec::new(),
            };
            return Ok(Statement::If(condition, taken, otherwise));
        }
        let name = self.name().ok_or_else(|| self.expected("a statement"))?;
        self.expect("=")?;
        Ok(Statement::Assign(name, self.expression(0)?))
    }

    fn expression(&mut self, level: usize) -> Result<Expression> {
        let Some(operators) = PRECEDENCE.get(level) else {
            return self.operand();
        };
        let mut left = self.expression(level + 1)?;
        while let Some(&(_, operator)) = operators.iter().find(|(token, _)| self.accept(token)) {
            left = Expression::Binary(operator, Box::new([left, self.expression(level + 1)?]));
        }
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expression> {
        let token = self.peek();
        if let Ok(number) = token.parse() {
            self.expect(token)?;
            return Ok(Expression::Number(number));
        }
        if self.accept("(") {
            let inner = self.expression(0)?;
            self.expect(")")?;
            return Ok(inner);
        }
        let name = self.name().ok_or_else(|| self.expected("a value"))?;
        Ok(Expression::Variable(name))
    }
}
