//! The parameters of a generated function, and arguments for them.

use crate::{Buffer, Dice};
use cranelift_codegen::ir::{Type, Value};

/// The argument lists of a case. The checker uses as many as its fuel allows.
pub(super) const PER_CASE: usize = 4;

/// Every parameter is an `i64`.
#[derive(Clone, Copy)]
pub(super) struct Params {
    /// Two pointers into [`Buffer::Shared`], often equal or a few bytes apart. The first is the
    /// `vmctx`.
    pub(super) shared: [Value; 2],
    pub(super) separate: Value,
    pub(super) table: Value,
    pub(super) cell: Value,
    /// Short trip counts.
    pub(super) n: Value,
    pub(super) m: Value,
    /// Anything.
    pub(super) x: Value,
    pub(super) y: Value,
    /// Close to a limit of the program's type, with `far` a little above `near`.
    pub(super) near: Value,
    pub(super) far: Value,
}

impl Params {
    pub(super) const COUNT: usize = 11;

    pub(super) fn new(values: &[Value]) -> Self {
        let values: [Value; Self::COUNT] = values.try_into().expect("the generator's signature");
        let [p, q, separate, table, cell, n, m, x, y, near, far] = values;
        Self {
            shared: [p, q],
            separate,
            table,
            cell,
            n,
            m,
            x,
            y,
            near,
            far,
        }
    }
}

/// Arguments in the order of [`Params::new`], for a program that computes in `ty`.
pub(super) fn random(dice: &mut Dice, ty: Type) -> Vec<i64> {
    let near = near_limit(dice, ty) as i64;
    vec![
        Buffer::Shared.address(),
        Buffer::Shared.address() + dice.pick(&[0, 0, 4, 8, 16, 32]),
        Buffer::Separate.address(),
        Buffer::Table.address(),
        Buffer::Cell.address(),
        dice.pick(&[0, 1, 2, 3, 3, 4, 4, 5, 5, 6, 7, 8, 9, 12, 13, 17]),
        dice.pick(&[0, 1, 2, 2, 3, 3, 4, 5]),
        integer(dice, ty) as i64,
        integer(dice, ty) as i64,
        near,
        near.wrapping_add(dice.between(-1, 12)),
    ]
}

/// A number of type `ty`, more often small or extreme than chance would have it.
pub(super) fn integer(dice: &mut Dice, ty: Type) -> i128 {
    match dice.below(8) {
        0..=3 => dice.between(-2, 12).into(),
        4 => near_limit(dice, ty),
        5 if dice.one_in(2) => dice.pick(&[-1, 0, 1 << (ty.bits() - 1)]),
        5 => dice.between(-128, 127).into(),
        _ => dice.bits().into(),
    }
}

/// A number within a few steps of where `ty` wraps, signed or unsigned.
pub(super) fn near_limit(dice: &mut Dice, ty: Type) -> i128 {
    let limit: i128 = dice.pick(&[0, 1 << (ty.bits() - 1)]);
    limit.wrapping_add(dice.between(-14, 6).into())
}
