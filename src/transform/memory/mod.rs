//! Edits loads and stores.

pub(crate) mod anchor;
pub(crate) mod weaken;
