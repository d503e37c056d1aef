//! The relation of Moyen, Rubiano and Seiller: how each place after a chunk depends on each place
//! before it.
//!
//! A [`Relation`] is a matrix over the three values of [`Dependence`]. Build one from assignments
//! with sequence, conditional and loop, over variables of any type, or ask [`ChunkRelations`] for
//! that of a chunk of CLIF.
//!
//! The pass does not use these matrices, and this module shares no code with
//! [`analyze`](super::analyze), so the tests can hold each against the other.
//!
//! ```
//! use lqicm_clif::analysis::relation::{Dependence, Relation};
//!
//! // if z { y = x }
//! let chunk = Relation::conditional(['z'], &Relation::assign('y', ['x']), &Relation::skip());
//! assert_eq!(chunk.get('z', 'y'), Dependence::Depend);
//! assert_eq!(chunk.get('y', 'y'), Dependence::Propagate);
//! assert!(chunk.is_independent_of(&chunk));
//! ```

mod chunk;
mod flow;
mod matrix;
mod shape;

pub use chunk::{ChunkRelations, Place, RelationError};
pub use matrix::{Dependence, Relation};
