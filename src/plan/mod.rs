//! Decides what to do to each loop, and returns it as data.
//!
//! [`table`] lists the transforms in order. Each has a planner in the folder of its subject, which
//! says what is legal and what it would change. [`cost`] alone says whether that pays.

mod admit;
mod control;
pub(crate) mod cost;
mod counters;
pub(crate) mod edits;
mod facts;
pub(crate) mod history;
pub(crate) mod memory;
mod motion;
pub(crate) mod nests;
pub(crate) mod planner;
mod screen;
pub(crate) mod site;
pub(crate) mod table;
mod vectors;
