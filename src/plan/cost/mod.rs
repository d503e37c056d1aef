//! The one cost model: how many cycles a loop takes before an edit and after it.
//!
//! [`prices`] says what one instruction takes of the processor, and [`profile`] adds that up for a
//! loop, with its chains of dependences and its registers. A planner describes its edit as a
//! [`Change`], in instructions and registers, and [`verdict`] weighs the cycles against the code.
//! Every constant that decides whether something pays is in this folder.

mod change;
pub(super) mod lanes;
mod machine;
pub(super) mod prices;
mod profile;
pub(super) mod verdict;

pub(super) use change::Change;
pub(crate) use machine::Machine;
pub(super) use profile::{Chains, EXPECTED_TRIPS, Profile, longest_recurrence};
