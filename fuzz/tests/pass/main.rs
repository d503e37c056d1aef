//! The pass under the fuzzer's checks, and the fuzzer itself.

mod copying;
mod fuzzer;
mod hazards;
mod protection;
mod scale;
mod subject;
