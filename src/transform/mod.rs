//! Carries out plans. Each transform's file opens with the argument for its safety.

pub(crate) mod control;
mod counters;
mod facts;
pub(crate) mod memory;
mod motion;
pub(crate) mod round;
mod vectors;
