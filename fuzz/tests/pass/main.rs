//! The pass under the fuzzer's checks, and the fuzzer itself.

mod back_ends;
mod copying;
mod exhaustive;
mod fuzzer;
mod hazards;
mod page_ends;
mod polls;
mod protection;
mod scale;
mod subject;
