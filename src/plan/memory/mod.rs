//! Plans edits of loads and stores.

pub(crate) mod anchor;
