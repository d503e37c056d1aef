//! Which accesses may touch the same bytes.

pub(crate) mod access;
pub(crate) mod area;
pub(crate) mod cells;
pub(crate) mod neighbours;
pub(crate) mod regions;
pub(crate) mod slots;
pub(crate) mod writers;
