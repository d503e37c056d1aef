//! Integer values as formulas: induction variables and trip counts.

pub(crate) mod ceilings;
pub(crate) mod formulas;
pub(crate) mod induction;
pub(crate) mod poly;
pub(crate) mod trips;
