//! Kinds of fault that have been reported against other loop optimisers. Each test has an input
//! that would show the same kind here, and checks the values and the pass's decision.

mod cost;
mod counters;
mod motion;
