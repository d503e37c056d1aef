//! The transforms, in the order that they are tried.
//!
//! A loop gets the edit of the first row that has one and finds it worthwhile. The nest is then
//! analysed again, and the stage starts over for that loop, until no row has anything.

use crate::plan::control::{layout, rotate, unroll, unswitch};
use crate::plan::counters::{expose, replace_test, strength_reduce, widen};
use crate::plan::history::Move::{self, *};
use crate::plan::history::Stage::{self, Motion, Tuning};
use crate::plan::memory::{carry, promote, slow_path};
use crate::plan::motion::{guard, hoist, peel, reassociate};
use crate::plan::site::{Proposal, Site};

pub(super) struct Row {
    pub stage: Stage,
    pub makes: Move,
    /// The row is passed over for a loop that has had one of these.
    pub not_after: &'static [Move],
    pub plan: fn(&Site) -> Option<Proposal>,
}

const fn row(
    stage: Stage,
    makes: Move,
    not_after: &'static [Move],
    plan: fn(&Site) -> Option<Proposal>,
) -> Row {
    Row {
        stage,
        makes,
        not_after,
        plan,
    }
}

#[rustfmt::skip]
pub(super) const TABLE: &[Row] = &[
    // It copies nothing, and leaves less for the others to copy.
    row(Motion, Hoist, &[], hoist::plan),
    // What is in memory has no degree, and no other row sees a counter there.
    row(Motion, Promote,     &[],                    promote::plan),
    // Slots are in registers by now, so only what another thread can write is taken for a poll.
    row(Motion, SlowPath,    &[SlowPath],            slow_path::plan),
    // These two reach the cells that cannot be loaded early, at the price of a copy or a flag.
    row(Motion, WarmUp,      &[WarmUp],              promote::plan_with_copy),
    row(Motion, Defer,       &[Defer],               promote::plan_with_flags),
    // A copy of the header is the cheapest way to let what may trap be hoisted.
    row(Motion, Rotate, &[Rotate], rotate::plan_for_hoisting),
    // It leaves no test behind. A guard's flag settles too, and would be peeled for ever.
    row(Motion, Peel, &[Peel, Guard], peel::plan),
    // It takes what peeling could not reach or afford.
    row(Motion, Guard, &[Guard], guard::plan),
    // Peeling makes settled conditions invariant, and each of these doubles the loop.
    row(Motion, Unswitch, &[], unswitch::plan),

    // The rows below need the test at the bottom. Regrouping may make this pay after all.
    row(Tuning, Rotate, &[Rotate, Unroll], rotate::plan),
    // The body is now certain to run, so its cells can be loaded in front.
    row(Tuning, Promote,     &[Unroll],              promote::plan),
    row(Tuning, Carry,       &[Carry, Unroll],       carry::plan),
    // A variable that trails a counter steps evenly only after a peeled iteration.
    row(Tuning, Peel, &[Peel, Unroll], expose::plan),
    // An extension ends a formula, so it goes before formulas are reduced.
    row(Tuning, Widen, &[Unroll], widen::plan),
    row(Tuning, Reduce, &[Reduce, Unroll], strength_reduce::plan),
    // Reduction has taken the sums of counters by now, which regrouping would hide from it.
    row(Tuning, Reassociate, &[Reassociate, Unroll], reassociate::plan),
    // Only reduction leaves a counter with nothing to do but count.
    row(Tuning, ReplaceTest, &[ReplaceTest, Unroll], replace_test::plan),
    // It multiplies the body, which must therefore be final.
    row(Tuning, Unroll, &[Unroll], unroll::plan),

    // Every other edit moves exits, and nothing is analysed after this one.
    row(Stage::Layout, Layout, &[Layout], layout::plan),
];
