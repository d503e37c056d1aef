//! Single instructions, and the containers that the analyses share.

pub(crate) mod effect;
pub(crate) mod groups;
pub(crate) mod inspect;
pub(crate) mod interner;
pub(crate) mod libcalls;
pub(crate) mod listing;
pub(crate) mod work;
