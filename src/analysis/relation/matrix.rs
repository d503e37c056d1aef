//! The three-valued matrix and its algebra.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

/// An entry of a [`Relation`]. The sum of two entries is the larger one.
///
/// These three are the whole semiring, so the enum is exhaustive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Dependence {
    /// The old value has no influence.
    None,
    /// The place may still hold its old value. Found only on the diagonal: a copy from another
    /// place is a dependence.
    Propagate,
    /// The new value is computed from the old one, or chosen by it.
    Depend,
}

/// The entries of one column that are not [`Dependence::None`], by row.
pub(super) type Column<V> = BTreeMap<V, Dependence>;

/// How the variables after a command depend on the variables before it.
///
/// Only the columns of modified variables are stored; every other variable is propagated. With
/// `n` variables, [`then`](Self::then) takes O(n³ log n) time at worst, and
/// [`while_loop`](Self::while_loop) takes O(log n) such products.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relation<V> {
    columns: BTreeMap<V, Column<V>>,
}

impl<V: Copy + Ord> Relation<V> {
    /// The command that does nothing: the identity matrix.
    pub fn skip() -> Self {
        Self::from_columns([])
    }

    /// `target = f(operands)`. With no operands, this reinitialises `target`.
    ///
    /// For the papers' `use`, pick a variable that stands for the outside world, and assign it
    /// from itself and the operands.
    pub fn assign(target: V, operands: impl IntoIterator<Item = V>) -> Self {
        let column = operands.into_iter().map(|v| (v, Dependence::Depend));
        Self::from_columns([(target, column.collect())])
    }

    /// This command followed by `next`: the matrix product.
    pub fn then(&self, next: &Self) -> Self {
        let mut product = self.clone();
        for (&target, second_steps) in &next.columns {
            let mut column = Column::new();
            for (&middle, &second) in second_steps {
                // Among entries other than `None`, the product is the larger one too.
                let paths = self.column(middle).map(|(v, first)| (v, first.max(second)));
                add(&mut column, paths);
            }
            product.columns.insert(target, column);
        }
        product
    }

    /// `if condition { taken } else { otherwise }`: the sum of the arms, in which whatever either
    /// modifies also depends on the variables of the condition.
    pub fn conditional(
        condition: impl IntoIterator<Item = V>,
        taken: &Self,
        otherwise: &Self,
    ) -> Self {
        let condition: Vec<V> = condition.into_iter().collect();
        let modified = taken.columns.keys().chain(otherwise.columns.keys());
        Self::from_columns(modified.map(|&target| {
            let mut column = taken.column(target).collect();
            add(&mut column, otherwise.column(target));
            add(
                &mut column,
                condition.iter().map(|&v| (v, Dependence::Depend)),
            );
            (target, column)
        }))
    }

    /// `while condition { body }`: the closure of `if condition { body }`.
    ///
    /// The papers sum the powers from 1 and correct for the condition afterwards. That misses the
    /// loop that never runs, and whatever reaches the condition through the body.
    pub fn while_loop(condition: impl IntoIterator<Item = V>, body: &Self) -> Self {
        let mut closure = Self::conditional(condition, body, &Self::skip());
        loop {
            let squared = closure.then(&closure);
            if squared == closure {
                return closure;
            }
            closure = squared;
        }
    }

    /// How `after`, once the command has run, depends on what `before` held when it began.
    pub fn get(&self, before: V, after: V) -> Dependence {
        match self.columns.get(&after) {
            Some(column) => column.get(&before).copied().unwrap_or(Dependence::None),
            None if before == after => Dependence::Propagate,
            None => Dependence::None,
        }
    }

    /// The papers' In: the variables that something depends on, in order.
    pub fn inputs(&self) -> impl Iterator<Item = V> {
        let entries = self.columns.values().flatten();
        let depended_on = entries.filter(|&(_, &entry)| entry == Dependence::Depend);
        let inputs: BTreeSet<V> = depended_on.map(|(&v, _)| v).collect();
        inputs.into_iter()
    }

    /// The papers' Out: the variables that the command may modify, in order.
    pub fn outputs(&self) -> impl Iterator<Item = V> {
        self.columns.keys().copied()
    }

    /// Whether this command reads nothing that `earlier` modifies. A command that is independent
    /// of itself changes nothing when it is run again at once.
    pub fn is_independent_of(&self, earlier: &Self) -> bool {
        !self.inputs().any(|v| earlier.columns.contains_key(&v))
    }

    /// Whether the two commands may be swapped: each is independent of the other, and no variable
    /// is modified by both. The papers ask only for the first, which would swap `x = 0; x = 1`.
    pub fn commutes_with(&self, other: &Self) -> bool {
        self.is_independent_of(other)
            && other.is_independent_of(self)
            && !self.outputs().any(|v| other.columns.contains_key(&v))
    }

    pub(super) fn from_columns(columns: impl IntoIterator<Item = (V, Column<V>)>) -> Self {
        Self {
            columns: columns.into_iter().collect(),
        }
    }

    fn column(&self, target: V) -> impl Iterator<Item = (V, Dependence)> {
        let stored = self.columns.get(&target);
        let identity = stored.is_none().then_some((target, Dependence::Propagate));
        let entries = stored.into_iter().flatten();
        entries.map(|(&v, &entry)| (v, entry)).chain(identity)
    }
}

fn add<V: Ord>(column: &mut Column<V>, entries: impl Iterator<Item = (V, Dependence)>) {
    for (row, entry) in entries {
        let sum = column.entry(row).or_insert(entry);
        *sum = entry.max(*sum);
    }
}
