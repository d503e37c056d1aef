//! Weighs the cycles that a change saves against the code that it adds.

use crate::analysis::control::nest::Loop;
use crate::analysis::values::code::Code;
use crate::plan::cost::change::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::cost::profile::{EXPECTED_TRIPS, Profile, SHORT_TRIPS, tight_parents};
use crate::reason::Reason;
use crate::report::Estimate;

/// Instructions worth adding to save one cycle in each iteration.
const INSTS_PER_CYCLE: f32 = 96.0;
/// How much more often a loop is taken to run for each call-free loop around it.
const NESTING_WEIGHT: f32 = 2.0;
/// The least share of its time that is worth a copy of a whole loop.
const SHARE_TO_COPY: f32 = 0.06;
/// No edit is charged that for more copies than this.
const MAX_COPIES: f32 = 4.0;
/// A smaller gain than this is lost among the changes in register allocation.
const SHARE_TO_EDIT: f32 = 0.03;
/// What entering a loop costs anyway. A short one must not lose more.
const ENTRY_CYCLES: f32 = 2.0;
/// A loop that runs fewer times than this is turned away from a fast loop, by a test that takes
/// so long.
pub(crate) const FEWEST_FAST_TRIPS: u32 = 8;
const FILTER_CYCLES: f32 = 0.5;

/// The cost model, applied to one loop.
#[derive(Clone, Copy)]
pub(crate) struct Scales<'a> {
    profile: &'a Profile,
    /// The iterations that the loop is known to run.
    trips: Option<f32>,
    // Each of these is turned off in turn, to find out what stands in the way.
    counts_shortness: bool,
    counts_chain: bool,
    counts_spills: bool,
    counts_cold_work: bool,
}

impl<'a> Scales<'a> {
    pub fn new(profile: &'a Profile, trips: Option<u128>) -> Self {
        Self {
            profile,
            trips: trips.map(|trips| trips as f32),
            counts_shortness: true,
            counts_chain: true,
            counts_spills: true,
            counts_cold_work: true,
        }
    }

    /// The cycles of an iteration after a change.
    fn cycles(&self, change: &Change, saved: Tally) -> f32 {
        if let Some(body) = change.body {
            return body.cycles(0.0);
        }
        let profile = self.profile;
        let (mut tally, mut registers) = (profile.varying - saved, profile.exposed_registers);
        if !profile.is_exposed && !change.exposes {
            (tally, registers) = (tally + profile.invariant, profile.hidden_registers);
        }
        if self.counts_spills {
            tally += Tally::LOAD * (registers + change.registers).beyond(profile.available) as f32;
        }
        let chain = if self.counts_chain {
            (profile.chain - change.shortens_chain).max(change.longer_chain)
        } else {
            0.0
        };
        tally.cycles(chain.max(0.0))
    }

    fn before(&self) -> f32 {
        self.cycles(&Change::default(), Tally::NOTHING)
    }

    /// The cycles of an iteration after the cheaper edit that would be made instead.
    fn rival(&self, change: &Change) -> f32 {
        let rival = Change {
            exposes: change.exposes_anyway,
            ..Change::default()
        };
        self.cycles(&rival, change.saved_anyway)
    }

    fn setup(&self, change: &Change) -> f32 {
        let profile = self.profile;
        let speculates = change.exposes && !profile.is_exposed && profile.optimizes;
        let cold = profile.cold_invariant * f32::from(speculates && self.counts_cold_work);
        (change.setup + cold).cycles(0.0)
    }

    /// The cycles saved in an average iteration of a loop that runs `trips` of them.
    fn saving(&self, change: &Change, before: f32, trips: f32) -> f32 {
        if trips < change.min_trips as f32 {
            return -FILTER_CYCLES / trips;
        }
        let mut warm_up = change.warm_up as f32;
        if change.delay > 0.0 {
            warm_up = warm_up.min(change.delay / change.saved.cycles(0.0));
        }
        let changed = (trips - warm_up).max(0.0);
        let on_entry = change.saved_on_entry - self.setup(change);
        ((before - self.cycles(change, change.saved)) * changed + on_entry) / trips
    }

    fn expected_trips(&self, change: &Change) -> f32 {
        if change.is_short && self.counts_shortness {
            return self.trips.unwrap_or(SHORT_TRIPS);
        }

        // The more iterations must pass first, the more a loop that gets that far will run.
        self.trips
            .unwrap_or(EXPECTED_TRIPS.max(2.0 * change.warm_up.max(change.min_trips) as f32))
    }

    /// The instructions that a change is worth, less those that it takes.
    pub fn worth(&self, change: &Change) -> f32 {
        let saving = self.saving(change, self.rival(change), self.expected_trips(change));
        INSTS_PER_CYCLE * weight(self.profile.tight_parents) * saving
            - (change.growth - change.slack + change.moves) as f32
    }

    fn pays(&self, change: &Change) -> bool {
        let before = if change.exposes_anyway {
            self.rival(change)
        } else {
            self.before()
        };
        let profile = self.profile;
        let copies = |insts: usize| insts as f32 / profile.size as f32;
        let mut copied = copies(change.growth).min(1.0);
        // A lone loop that can leave early is the likeliest to be short, so each copy has to pay.
        if profile.leaves_early && profile.tight_parents == 0 {
            copied = copied.max(copies(change.growth - change.slack).min(MAX_COPIES));
        }
        // The loop's own work is most of its time if its inner loops are short.
        let own =
            || before.min(self.cycles(&Change::default(), profile.detours)) - profile.inner_excess;
        // Hoisting adds one jump at most, and disturbs nothing.
        let least = match change.is_unbounded || change.reveals || change.growth <= 1 {
            true => 0.0,
            false => own() * SHARE_TO_EDIT.max(SHARE_TO_COPY * copied),
        };
        let short = SHORT_TRIPS.min(self.expected_trips(change));
        self.worth(change) > 0.0
            && self.saving(change, before, self.expected_trips(change)) >= least
            && self.saving(change, before, short) * short >= -ENTRY_CYCLES
    }

    /// Why a whole edit does not pay.
    pub fn objection(&self, change: &Change) -> Option<Reason> {
        self.obstacle(|scales| scales.pays(change))
    }

    /// Why one more piece of an edit makes it no better.
    pub fn objection_to_adding(&self, so_far: &Change, piece: &Change) -> Option<Reason> {
        self.obstacle(|scales| scales.worth(&(*so_far + *piece)) > scales.worth(so_far))
    }

    /// The one thing without which `passes` would hold.
    fn obstacle(&self, passes: impl Fn(&Self) -> bool) -> Option<Reason> {
        if self.profile.is_cold {
            return Some(Reason::Cold);
        } else if passes(self) {
            return None;
        }
        let without = [
            (
                Self {
                    trips: None,
                    counts_shortness: false,
                    ..*self
                },
                Reason::ShortLoop,
            ),
            (
                Self {
                    counts_cold_work: false,
                    ..*self
                },
                Reason::Cold,
            ),
            (
                Self {
                    counts_spills: false,
                    ..*self
                },
                Reason::RegisterPressure,
            ),
            (
                Self {
                    counts_chain: false,
                    ..*self
                },
                Reason::LatencyBound,
            ),
        ];
        let found = without.into_iter().find(|(scales, _)| passes(scales));
        Some(found.map_or(Reason::Unprofitable, |(_, reason)| reason))
    }

    pub fn estimate(&self, change: &Change) -> Estimate {
        let after = self.cycles(change, change.saved);
        Estimate::new(self.rival(change), after, self.setup(change), change.growth)
    }
}

/// Whether a change could pay in the best of loops. This needs no [`Profile`].
pub(crate) fn could_pay(code: &Code, lp: Loop, change: &Change) -> bool {
    INSTS_PER_CYCLE * weight(tight_parents(code, lp)) * change.saved.cycles(0.0)
        > change.growth as f32
}

/// Whether a change only saves instructions, and too few of them for its size in any loop.
pub(crate) fn is_hopeless(code: &Code, lp: Loop, change: &Change) -> bool {
    let only_saves = change.body.is_none()
        && !change.exposes
        && change.shortens_chain == 0.0
        && change.registers.int.min(change.registers.float) >= 0;
    let most = change.saved.gains().cycles(0.0) + change.saved_on_entry;
    only_saves
        && INSTS_PER_CYCLE * weight(tight_parents(code, lp)) * most
            <= (change.growth - change.slack) as f32
}

fn weight(tight_parents: usize) -> f32 {
    (0..tight_parents).map(|_| NESTING_WEIGHT).product()
}
