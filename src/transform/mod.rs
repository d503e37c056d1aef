//! Carries out plans. Each transform's file opens with the argument for its safety.

mod control;
mod counters;
pub(crate) mod memory;
mod motion;
pub(crate) mod round;
