//! Plans edits that rest on facts about a loop's iterations.

mod checks;
pub(crate) mod closed_form;
pub(crate) mod prove;
pub(crate) mod version;
pub(crate) mod watch;

pub(super) use checks::Check;
