//! The degree of every instruction and block parameter of one loop.
//!
//! The nodes of the dependence graph are the loop's instructions and parameters, and one node per
//! inner loop for the branches that decide when and where it exits. `graph` says what each node
//! depends on, and `solve` finds the strongly connected components and gives them degrees in
//! topological order, without recursion.
//!
//! A node of degree d gives the same result whenever it runs, from iteration d on. Whether it runs
//! is another question, which [`Body`](crate::analysis::control::body::Body) answers. A node inside an inner loop
//! gives the same result in the same iteration of that loop.

mod choosers;
mod forwarding;
mod graph;
mod masks;
mod nodes;
mod query;
mod solve;

pub(crate) use nodes::{Degrees, Reads, Verdict};
