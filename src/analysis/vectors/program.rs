//! A loop's body as operations on lanes.
//!
//! A node has one lane for each iteration of a group. Those fill one or more vectors, its *parts*.

use crate::analysis::counters::poly::Poly;
use alloc::vec::Vec;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Inst, Opcode, Type, Value};

pub(crate) const VECTOR_BITS: u32 = 128;

/// A position in [`Program::nodes`].
pub(crate) type NodeId = usize;

pub(crate) struct Program {
    /// Each after its operands, and the accesses in the order of the original.
    pub nodes: Vec<Node>,
    pub reductions: Vec<Reduction>,
    /// Induction variables that are stepped in lanes, as a formula and a step.
    pub counters: Vec<(Poly, Poly)>,
    /// No lane has fewer bits.
    pub narrowest: u32,
}

pub(crate) struct Node {
    pub lane: Type,
    pub op: Op,
    /// The instruction that it is made for.
    pub source: Option<Inst>,
}

#[derive(Clone, Copy)]
pub(crate) enum Op {
    /// An invariant, extended if the lanes are wider.
    Splat {
        value: Value,
        is_signed: bool,
    },
    Constant(i128),
    /// The one at this position of [`Program::counters`].
    Counter(usize),
    /// One partial result in each lane, for the reduction at this position.
    Accumulator(usize),
    Load(Inst),
    /// A load whose address stays put.
    LoadOne(Inst),
    Store(Inst, NodeId),
    /// To lanes twice as wide.
    Widen {
        from: NodeId,
        is_signed: bool,
    },
    /// To lanes half as wide.
    Narrow(NodeId, Fit),
    /// `i32` or `f32` to `f64`.
    ToDouble(NodeId),
    ToSingle(NodeId),
    Unary(Opcode, NodeId),
    Binary(Opcode, [NodeId; 2]),
    Fma([NodeId; 3]),
    Shift(Opcode, NodeId, Amount),
    /// These two give lanes of all ones or all zeros.
    Icmp(IntCC, [NodeId; 2]),
    Fcmp(FloatCC, [NodeId; 2]),
    Select([NodeId; 3]),
}

/// How the values that are narrowed fit in their new lanes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fit {
    Signed,
    Unsigned,
    /// Their high bits have to be cut off.
    Not,
}

#[derive(Clone, Copy)]
pub(crate) enum Amount {
    Constant(u32),
    Invariant(Value),
}

pub(crate) struct Reduction {
    pub param: Value,
    /// An associative and commutative operation on integers, or `Select` for a flag.
    pub opcode: Opcode,
    pub accumulator: NodeId,
    pub next: NodeId,
}

impl Program {
    /// Whether it does nothing but multiply by invariants.
    pub fn only_raises_to_power(&self) -> bool {
        let varies = |node: &Node| matches!(node.op, Op::Counter(_) | Op::Load(_) | Op::Store(..));
        !self.nodes.iter().any(varies)
            && self
                .reductions
                .iter()
                .any(|reduction| reduction.opcode == Opcode::Imul)
    }
}

impl Node {
    /// The vectors that it takes for a group of iterations.
    pub fn parts(&self, group: u32) -> usize {
        (self.lane.bits() * group / VECTOR_BITS) as usize
    }

    /// An upper bound on the instructions that it takes.
    pub fn size(&self, group: u32) -> usize {
        let (fixed, each) = match self.op {
            Op::Splat { .. } | Op::Constant(_) | Op::LoadOne(_) => (2, 0),
            Op::Counter(_) => (6 + 3 * group as usize, 3),
            Op::Accumulator(_) => (4, 2),
            Op::Narrow(..) | Op::ToSingle(_) => (0, 6),
            Op::ToDouble(_) => (0, 6),
            Op::Select(_) | Op::Shift(..) => (0, 2),
            Op::Load(_) if self.lane.is_float() => (0, 2),
            _ => (0, 1),
        };
        fixed + each * self.parts(group)
    }

    pub fn is_invariant(&self) -> bool {
        matches!(self.op, Op::Splat { .. } | Op::Constant(_))
    }

    /// Whether it is carried from one group to the next.
    pub fn is_carried(&self) -> bool {
        matches!(self.op, Op::Counter(_) | Op::Accumulator(_))
    }
}

impl Op {
    pub fn operands(&self) -> &[NodeId] {
        match self {
            Self::Store(_, from)
            | Self::Widen { from, .. }
            | Self::Narrow(from, _)
            | Self::ToDouble(from)
            | Self::ToSingle(from)
            | Self::Unary(_, from)
            | Self::Shift(_, from, _) => core::slice::from_ref(from),
            Self::Binary(_, operands) | Self::Icmp(_, operands) | Self::Fcmp(_, operands) => {
                operands
            }
            Self::Fma(operands) | Self::Select(operands) => operands,
            _ => &[],
        }
    }
}
