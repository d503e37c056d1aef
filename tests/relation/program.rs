//! Random structured programs in the papers' language, and their matrices.

use lqicm_clif::analysis::relation::{Dependence, Relation};

pub type Variable = usize;

/// The papers' `e`, which every `use` reads and modifies.
pub const WORLD: Variable = usize::MAX;

/// The body of a loop over the variables `0..variables`.
#[derive(Debug)]
pub struct Program {
    pub variables: usize,
    pub body: Vec<Statement>,
}

#[derive(Debug)]
pub enum Statement {
    /// A constant plus the sum of the operands.
    Assign(Variable, Vec<Variable>),
    /// The second variable's value, with no instruction to compute it.
    Copy(Variable, Variable),
    /// `if condition { target = f(operands) }`, as a `select`.
    Select {
        condition: Variable,
        target: Variable,
        operands: Vec<Variable>,
    },
    Use(Variable),
    Sequence(Vec<Statement>),
    /// Two or more arms, chosen by a variable.
    Switch(Variable, Vec<Vec<Statement>>),
    /// `loop { before; if !condition { break }; after }`: tested at the top, in the middle or at
    /// the bottom.
    Loop {
        before: Vec<Statement>,
        condition: Variable,
        after: Vec<Statement>,
    },
}

/// Which arrows a matrix has.
#[derive(Clone, Copy, PartialEq)]
pub enum Flows {
    All,
    /// A loop's test is charged only to what the loop carries round, and not to a value that is
    /// computed afresh before the test.
    Carried,
    /// None from conditions.
    DataOnly,
}

pub fn relation(statements: &[Statement], flows: Flows) -> Relation<Variable> {
    let steps = statements.iter().map(|s| s.relation(flows));
    steps.fold(Relation::skip(), |so_far, step| so_far.then(&step))
}

impl Statement {
    pub fn relation(&self, flows: Flows) -> Relation<Variable> {
        let tested = |condition: &Variable| (flows != Flows::DataOnly).then_some(*condition);
        match self {
            Self::Assign(target, operands) => Relation::assign(*target, operands.iter().copied()),
            Self::Copy(target, source) => Relation::assign(*target, [*source]),
            Self::Select {
                condition,
                target,
                operands,
            } => {
                let assign = Relation::assign(*target, operands.iter().copied());
                Relation::conditional(tested(condition), &assign, &Relation::skip())
            }
            Self::Use(operand) => Relation::assign(WORLD, [WORLD, *operand]),
            Self::Sequence(statements) => relation(statements, flows),
            Self::Switch(condition, arms) => (arms.iter().map(|arm| relation(arm, flows)))
                .reduce(|a, b| Relation::conditional(tested(condition), &a, &b))
                .unwrap(),
            Self::Loop {
                before,
                condition,
                after,
            } => {
                let before = relation(before, flows);
                let after = relation(after, flows);
                if flows != Flows::Carried {
                    let round = after.then(&before);
                    return before.then(&Relation::while_loop(tested(condition), &round));
                }
                let candidates = before.inputs().chain([*condition]);
                let tested = candidates.filter(|&v| before.get(v, *condition) != Dependence::None);
                Relation::while_loop(tested, &before.then(&after)).then(&before)
            }
        }
    }
}

pub struct Generator {
    state: u64,
    variables: usize,
    /// Whether to generate [`Statement::Copy`].
    pub copies: bool,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let mut generator = Self {
            state: seed,
            variables: 0,
            copies: false,
        };
        generator.variables = 3 + generator.below(10);
        generator
    }

    /// SplitMix64.
    fn below(&mut self, bound: usize) -> usize {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) % bound as u64) as usize
    }

    pub fn program(&mut self) -> Program {
        let length = 1 + self.below(2 * self.variables);
        Program {
            variables: self.variables,
            body: (0..length).map(|_| self.statement(0, 0)).collect(),
        }
    }

    /// Mostly a variable just below `target`, because chains settle and cycles do not.
    fn source_for(&mut self, target: Variable) -> Variable {
        match self.below(16) {
            0 => self.below(self.variables),
            _ => target.saturating_sub(1 + self.below(2)),
        }
    }

    fn operands(&mut self, target: Variable) -> Vec<Variable> {
        let count = [0, 1, 1, 1, 1, 2][self.below(6)];
        (0..count).map(|_| self.source_for(target)).collect()
    }

    fn block(&mut self, depth: usize, lowest: Variable) -> Vec<Statement> {
        let length = self.below(3);
        (0..length).map(|_| self.statement(depth, lowest)).collect()
    }

    /// A statement that modifies no variable below `lowest`, and never variable 0.
    fn statement(&mut self, depth: usize, lowest: Variable) -> Statement {
        let lowest = lowest.max(1);
        let target = lowest + self.below(self.variables - lowest);
        match self.below(if depth < 3 { 16 } else { 11 }) {
            0 => Statement::Use(target),
            1 => Statement::Select {
                condition: self.source_for(target),
                target,
                operands: self.operands(target),
            },
            2..=4 if self.copies => Statement::Copy(target, self.source_for(target)),
            2..=10 => Statement::Assign(target, self.operands(target)),
            11..=13 => {
                let arms = (0..2 + self.below(3) / 2).map(|_| self.block(depth + 1, target));
                let arms = arms.collect();
                Statement::Switch(self.source_for(target), arms)
            }
            _ => {
                // A cycle of the inner loop alone, like the product of a factorial.
                let start = Statement::Assign(target, self.operands(target));
                let mut halves = [(); 2].map(|()| self.block(depth + 1, target));
                halves[self.below(2)].push(Statement::Assign(target, vec![target]));
                let [before, after] = halves;
                let inner = Statement::Loop {
                    before,
                    condition: [target, self.source_for(target)][self.below(2)],
                    after,
                };
                match self.below(4) {
                    0 => inner,
                    _ => Statement::Sequence(vec![start, inner]),
                }
            }
        }
    }
}
