//! Edits loads and stores.

pub(crate) mod anchor;
pub(crate) mod carry;
mod contents;
pub(crate) mod promote;
pub(crate) mod shield;
pub(crate) mod slow_path;
pub(crate) mod weaken;
