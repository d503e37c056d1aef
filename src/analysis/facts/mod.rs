//! What holds in a loop's first iterations, and for how many of them.
//!
//! Every fact has one form: a value that steps evenly stays on one side of a fixed bound. That
//! covers exit tests and checks, counters that do not wrap, and ranges that stay apart.

pub(crate) mod claims;
pub(crate) mod fact;
pub(crate) mod ledger;
pub(crate) mod paces;
pub(crate) mod polynomial;
