//! What each value stands for, and who uses it.

pub(crate) mod census;
pub(crate) mod code;
pub(crate) mod copies;
pub(crate) mod exports;
pub(crate) mod uses;
