//! The transforms, in the order that they are tried.
//!
//! A loop gets the edit of the first row that has one and finds it worthwhile. The nest is then
//! analysed again, and the stage starts over for that loop, until no row has anything.

use crate::plan::control::{flatten, if_convert, layout, rotate, thread, unroll, unswitch};
use crate::plan::counters::{expose, replace_test, strength_reduce, widen};
use crate::plan::facts::{closed_form, prove, version, watch};
use crate::plan::history::History;
use crate::plan::history::Move::{self, *};
use crate::plan::history::Stage::{self, Motion, Tuning};
use crate::plan::memory::{carry, promote, slow_path};
use crate::plan::motion::{guard, hoist, peel, reassociate};
use crate::plan::site::{Proposal, Site};
use crate::plan::vectors::vectorize;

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

/// The rows of a stage that a loop with this history can still have.
pub(super) fn rows(stage: Stage, history: History) -> impl Iterator<Item = &'static Row> {
    TABLE.iter().filter(move |row| {
        row.stage == stage && !row.not_after.iter().any(|&past| history.has(past))
    })
}

#[rustfmt::skip]
const TABLE: &[Row] = &[
    // It copies nothing, and leaves less for the others to copy.
    row(Motion, Hoist,       &[],                            hoist::plan),
    // What is in memory has no degree, and no other row sees a counter there.
    row(Motion, Promote,     &[],                            promote::plan),
    // Slots are in registers by now, so only what another thread can write is taken for a poll.
    row(Motion, SlowPath,    &[SlowPath],                    slow_path::plan),
    // These two reach the cells that cannot be loaded early, at the price of a copy or a flag.
    row(Motion, WarmUp,      &[WarmUp],                      promote::plan_with_copy),
    row(Motion, Defer,       &[Defer],                       promote::plan_with_flags),
    // Nothing beats no loop at all, and the loop around it may then go the same way.
    row(Motion, ClosedForm,  &[ClosedForm],                  closed_form::plan),
    // The rows below would copy a loop that is about to go, for the sake of a few iterations.
    row(Motion, Flatten,     &[SlowPath],                    flatten::plan),
    // Peeling for some lesser gain would copy the chunk, and run it once more.
    row(Motion, Watch,       &[Watch, Guard],                watch::plan),
    // A copy of the header is the cheapest way to let what may trap be hoisted.
    row(Motion, Rotate,      &[Rotate, Watch],               rotate::plan_for_hoisting),
    // It leaves no test behind. A guard's flag settles too, and would be peeled for ever.
    row(Motion, Peel,        &[Peel, Guard, Watch],          peel::plan),
    // It takes what peeling could not reach or afford.
    row(Motion, Guard,       &[Guard, Watch],                guard::plan),
    // Peeling makes settled conditions invariant, and each of these doubles the loop.
    row(Motion, Unswitch,    &[Watch],                       unswitch::plan),

    // It brings out the exit tests that `&&` hides behind a join.
    row(Tuning, Thread,      &[Reduce, Vectorize, Unroll], thread::plan),
    // These checks go without a copy.
    row(Tuning, Prove,       &[Version, Reduce, Vectorize, Unroll], prove::plan),
    // Vectors need a body in one piece. An arm's checks keep it out until a fast loop drops them.
    row(Tuning, IfConvert,   &[Reduce, Vectorize, Unroll],   if_convert::plan),
    // Once the body is certain to run, its cells can be loaded in front.
    row(Tuning, Promote,     &[Reduce, Vectorize, Unroll],   promote::plan),
    // It tests its own facts, which spares a scalar fast loop between it and the original.
    row(Tuning, Vectorize,   &[Vectorize, Carry, Reduce, Unroll], vectorize::plan),
    // A fast loop is tested at the bottom, and has the addresses that the rows below look for.
    row(Tuning, Version,     &[Version, Reduce, Vectorize, Unroll], version::plan),
    // The rows below need the test at the bottom. Regrouping may make this pay after all.
    row(Tuning, Rotate,      &[Rotate, Version, Unroll],     rotate::plan),
    // It makes a recurrence, which would keep the loop from being vectorised.
    row(Tuning, Carry,       &[Carry, Reduce, Vectorize, Unroll], carry::plan),
    // A variable that trails a counter steps evenly only after a peeled iteration.
    row(Tuning, Peel,        &[Peel, Version, Vectorize, Unroll], expose::plan),
    // An extension ends a formula, so it goes before formulas are reduced.
    row(Tuning, Widen,       &[Version, Vectorize, Unroll],  widen::plan),
    row(Tuning, Reduce,      &[Reduce, Vectorize, Unroll],   strength_reduce::plan),
    // Reduction has taken the sums of counters by now, which regrouping would hide from it.
    row(Tuning, Reassociate, &[Reassociate, Vectorize, Unroll], reassociate::plan),
    // Only reduction leaves a counter with nothing to do but count.
    row(Tuning, ReplaceTest, &[ReplaceTest, Version, Vectorize, Unroll], replace_test::plan),
    // It multiplies the body, which must therefore be final.
    row(Tuning, Unroll,      &[Vectorize, Unroll],           unroll::plan),

    // Every other edit moves exits, and nothing is analysed after this one.
    row(Stage::Layout, Layout, &[Layout],                    layout::plan),
];
