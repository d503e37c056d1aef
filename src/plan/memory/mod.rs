//! Plans edits of loads and stores.

pub(crate) mod anchor;
pub(super) mod carry;
pub(super) mod promote;
pub(super) mod slow_path;
