//! The figures of the workshop paper by Moyen, Rubiano and Seiller, and the laws of the semiring.

use crate::program::{Flows, Generator, relation};
use lqicm_clif::analysis::relation::{Dependence, Relation};

/// Assignments such as `"w=wx z=y"`, in which each letter is a variable.
fn sequence(assignments: &str) -> Relation<char> {
    let steps = assignments.split_whitespace().map(|assignment| {
        let (target, operands) = assignment.split_once('=').unwrap();
        Relation::assign(target.parse().unwrap(), operands.chars())
    });
    steps.fold(Relation::skip(), |so_far, step| so_far.then(&step))
}

/// The rows for `w`, `x`, `y` and `z`, with `=` for propagation and `*` for dependence.
fn rows(relation: &Relation<char>) -> [String; 4] {
    let variables = ['w', 'x', 'y', 'z'];
    variables.map(|before| {
        let entries = variables.map(|after| match relation.get(before, after) {
            Dependence::None => '.',
            Dependence::Propagate => '=',
            Dependence::Depend => '*',
        });
        String::from_iter(entries)
    })
}

#[test]
fn figure_2_has_dependence_propagation_and_reinitialisation() {
    let chunk = sequence("x=x z=");
    assert_eq!(rows(&chunk), ["=...", ".*..", "..=.", "...."]);
    assert_eq!(String::from_iter(chunk.inputs()), "x");
    assert_eq!(String::from_iter(chunk.outputs()), "xz");
}

#[test]
fn figure_4_composes() {
    let chunk = sequence("w=wx z=y").then(&sequence("x=y z=z"));
    assert_eq!(rows(&chunk), ["*...", "*...", ".*=*", "...."]);
}

#[test]
fn figure_5_charges_the_condition_to_what_is_modified() {
    let chunk = Relation::conditional(['z'], &sequence("w=wx z=y y="), &Relation::skip());
    assert_eq!(rows(&chunk), ["*...", "*=..", "..=*", "*.**"]);
}

#[test]
fn figure_6_reaches_a_fixed_point() {
    let chunk = Relation::while_loop([], &sequence("w=wx z=y x=y z=z"));
    assert_eq!(rows(&chunk), ["*...", "*=..", "**=*", "...="]);
}

#[test]
fn figure_7_is_independent_one_way() {
    let (first, second) = (sequence("w=wx"), sequence("x=y z=z"));
    assert!(second.is_independent_of(&first));
    assert!(!first.is_independent_of(&second));
    assert!(!first.commutes_with(&second) && !second.commutes_with(&first));
    assert!(first.commutes_with(&sequence("z=zy")));
}

#[test]
fn two_writers_of_one_place_do_not_commute() {
    let (first, second) = (sequence("x=y"), sequence("x=z"));
    assert!(first.is_independent_of(&second) && second.is_independent_of(&first));
    assert!(!first.commutes_with(&second));
}

#[test]
fn a_loop_depends_on_what_reaches_its_condition() {
    let chunk = Relation::while_loop(['x'], &sequence("x=y w=w"));
    assert_eq!(chunk.get('y', 'w'), Dependence::Depend);
}

#[test]
fn the_laws_hold_on_generated_commands() {
    for seed in 0..300 {
        let mut generator = Generator::new(seed);
        let mut command = || relation(&generator.program().body, Flows::All);
        let (a, b, c) = (command(), command(), command());
        assert_eq!(a.then(&b).then(&c), a.then(&b.then(&c)), "seed {seed}");
        assert_eq!(Relation::skip().then(&a), a, "seed {seed}");
        let looped = Relation::while_loop([0], &a);
        let peeled = Relation::conditional([0], &a.then(&looped), &Relation::skip());
        assert_eq!(looped, peeled, "seed {seed}");
    }
}

#[test]
fn commands_that_commute_have_one_product() {
    let mut commuting = 0;
    for seed in 0..2000 {
        let mut generator = Generator::new(seed);
        let mut command = || relation(&generator.program().body[..1], Flows::All);
        let (a, b) = (command(), command());
        if a.commutes_with(&b) {
            commuting += 1;
            assert_eq!(a.then(&b), b.then(&a), "seed {seed}");
        }
    }
    assert!(commuting > 100, "only {commuting} pairs commute");
}
