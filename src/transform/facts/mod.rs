//! Edits that rest on facts about a loop's iterations.

pub(crate) mod closed_form;
pub(crate) mod gate;
mod inline;
pub(crate) mod version;
pub(crate) mod watch;
