//! Exit tests, and where Cranelift puts the code behind them.
//!
//! Cranelift emits blocks in reverse postorder, which puts the first target of a `brif` last. If
//! that is the rest of the loop, the exit lands in the middle of it: each iteration takes one more
//! branch, and Cranelift's own invariant motion loses track of the loop. The moves for an exit's
//! arguments also go right behind the branch, unless the exit has a block of its own.

use crate::analysis::control::flow::{Edge, Flow};
use crate::analysis::control::nest::{Loop, Nest};
use cranelift_codegen::ir::{Block, Function, Inst, Opcode};

/// A `brif` with one edge that leaves a loop and one that stays in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ExitTest {
    pub stay: Edge,
    pub leave: Edge,
}

impl ExitTest {
    pub fn at(func: &Function, flow: &Flow, nest: &Nest, lp: Loop, block: Block) -> Option<Self> {
        let &[taken, not_taken] = flow.outgoing(block) else {
            return None;
        };
        if func.dfg.insts[taken.branch].opcode() != Opcode::Brif {
            return None;
        }
        match [taken, not_taken].map(|edge| nest.contains(lp, edge.to)) {
            [true, false] => Some(Self {
                stay: taken,
                leave: not_taken,
            }),
            [false, true] => Some(Self {
                stay: not_taken,
                leave: taken,
            }),
            _ => None,
        }
    }

    pub fn branch(&self) -> Inst {
        self.stay.branch
    }
}

/// The exit tests in the middle of a loop whose exit code Cranelift would put there too.
pub(crate) fn misplaced_exits<'a>(
    func: &'a Function,
    flow: &'a Flow,
    nest: &'a Nest,
    lp: Loop,
) -> impl Iterator<Item = ExitTest> + 'a {
    let own = nest
        .exits(lp)
        .iter()
        .filter(move |edge| nest.innermost(edge.from) == Some(lp));
    let tests = own.filter_map(move |edge| ExitTest::at(func, flow, nest, lp, edge.from));
    tests.filter(move |test| {
        let has_moves = test.leave.call(func).len(&func.dfg.value_lists) > 0;
        test.stay.to != nest.header(lp) && (has_moves || hides_loop(flow, test))
    })
}

/// Whether the exit's target comes between the test and the rest of the loop.
pub(crate) fn hides_loop(flow: &Flow, test: &ExitTest) -> bool {
    let [from, stay, leave] =
        [test.stay.from, test.stay.to, test.leave.to].map(|block| flow.rank(block));
    from < leave && leave < stay
}

/// The header's exit test, if the loop does not already end in one.
pub(crate) fn top_test(func: &Function, flow: &Flow, nest: &Nest, lp: Loop) -> Option<ExitTest> {
    let test = ExitTest::at(func, flow, nest, lp, nest.header(lp))?;
    let mut back_edges = nest.back_edges(flow, lp);
    (!back_edges.all(|edge| follows_test(func, flow, nest, lp, edge))).then_some(test)
}

/// Whether an edge is that of an exit test, or is reached from one by jumps alone.
fn follows_test(func: &Function, flow: &Flow, nest: &Nest, lp: Loop, mut edge: Edge) -> bool {
    while let &[previous] = flow.incoming(edge.from) {
        let only_jumps = flow.outgoing(edge.from).len() == 1
            && func.layout.block_contains_exactly_one_inst(edge.from);
        if !only_jumps {
            break;
        }
        edge = previous;
    }
    nest.innermost(edge.from) == Some(lp) && ExitTest::at(func, flow, nest, lp, edge.from).is_some()
}
