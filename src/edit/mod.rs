//! The machinery that all transforms edit with.
//!
//! A transform need not keep SSA form. It may define a value several times, or leave a definition
//! out, and tell [`variables`], which then gives each use the definition that ran last.

pub(crate) mod bench;
pub(crate) mod calls;
pub(crate) mod copier;
pub(crate) mod editor;
pub(crate) mod emit;
pub(crate) mod lineage;
pub(crate) mod prune;
pub(crate) mod straighten;
pub(crate) mod variables;
