//! Keeps the reasons true of the input.
//!
//! Each round plans on the code that the last one left. An edit can put a join or a flag between a
//! value and its uses, after which something that settles in the input no longer seems to. Such a
//! refusal blames the edit, and not a store or a counter that the user would change in vain.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::ir::work::{OutOfWork, Work};
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::motion::polls;
use crate::analysis::values::code::{Setting, Structure};
use crate::analysis::view::View;
use crate::callees::Callees;
use crate::degree::{Cause, Chunk};
use crate::options::{Options, Transform};
use crate::reason::Reason;
use crate::report::{Outcome, Remark};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;
use core::iter::once;
use cranelift_codegen::ir::{Block, Function, Inst};

/// Gives [`Reason::Obscured`] to each refusal in an edited nest that `input` does not bear out.
/// If work runs out they all stay as they are, which is true of the edited code.
pub(super) fn mark(
    input: &Function,
    options: &Options,
    callees: &dyn Callees,
    remarks: &mut Vec<Remark>,
) {
    if remarks.iter().any(Remark::is_applied) && remarks.iter().any(is_checkable) {
        let work = &Work::for_function(input);
        let Ok(denials) = denials(input, Setting::new(options, callees, work), remarks) else {
            return;
        };
        let split = |remark: Remark| {
            let denial = denials
                .get(&remark.header)
                .filter(|_| is_checkable(&remark));
            match denial {
                Some(denial) => denial.split(remark),
                None => [Some(remark), None],
            }
        };
        *remarks = remarks.drain(..).flat_map(split).flatten().collect();
    }
}

/// What the input shows of a loop, against the refusals on it.
struct Denial {
    settled: BTreeSet<Chunk>,
    is_counted: bool,
}

impl Denial {
    /// The part of a refusal that stands, and the part that is obscured.
    fn split(&self, refusal: Remark) -> [Option<Remark>; 2] {
        let obscured = Remark {
            outcome: Outcome::Refused(Reason::Obscured),
            ..refusal.clone()
        };
        if refusal.outcome == Outcome::Refused(Reason::UnknownTripCount) {
            return [Some(if self.is_counted { obscured } else { refusal }), None];
        }
        [(refusal, false), (obscured, true)].map(|(mut part, is_settled)| {
            part.chunks
                .retain(|chunk| self.settled.contains(chunk) == is_settled);
            (!part.chunks.is_empty()).then_some(part)
        })
    }
}

/// Whether a refusal says what the analysis of the input could deny.
fn is_checkable(remark: &Remark) -> bool {
    match remark.outcome {
        // Taking a path away can make a real poll of a read.
        Outcome::Refused(Reason::Varies(Cause::Polled(_))) => false,
        Outcome::Refused(Reason::Varies(_)) => !remark.chunks.is_empty(),
        outcome => outcome == Outcome::Refused(Reason::UnknownTripCount),
    }
}

/// By loop header.
fn denials(
    input: &Function,
    setting: Setting,
    remarks: &[Remark],
) -> Result<BTreeMap<Block, Denial>, OutOfWork> {
    let mut structure = Structure::default();
    structure.compute(input, setting.work)?;
    let view = &View::new(structure.code(input, setting), None);
    let mut by_loop = vec![Vec::new(); view.nest.loops().len()];
    for remark in remarks {
        if let Some(lp) = view.nest.headed_by(remark.header) {
            by_loop[lp.index()].push(remark);
        }
    }

    let (mut degrees, mut denials) = (Degrees::default(), BTreeMap::new());
    let polls = polls::in_each_loop(view, &mut degrees);
    for lp in in_edited_nests(view, &by_loop) {
        let remarks = &by_loop[lp.index()];
        if !remarks.iter().any(|remark| is_checkable(remark)) {
            continue;
        }
        view.work.spend(view.census(lp).size)?;
        degrees.compute(
            view,
            lp,
            polls[lp.index()].map_or(Reads::MayBeWritten, Reads::Polled),
        );
        view.work.check()?;
        let refused = remarks.iter().filter(|remark| is_checkable(remark));
        let chunks = refused.flat_map(|remark| remark.chunks.iter().copied());
        let denial = Denial {
            settled: chunks
                .filter(|&chunk| settles(view, lp, &degrees, chunk))
                .collect(),
            is_counted: is_counted(view, lp, &degrees, remarks),
        };
        denials.insert(view.nest.header(lp), denial);
    }
    view.work.check().map(|()| denials)
}

fn in_edited_nests(view: &View, by_loop: &[Vec<&Remark>]) -> Vec<Loop> {
    let nest = |root: Loop| once(root).chain(view.nest.inner_loops(root));
    let is_edited = |lp: Loop| by_loop[lp.index()].iter().any(|remark| remark.is_applied());
    view.nest
        .loops()
        .filter(|&lp| view.nest.parent(lp).is_none() && nest(lp).any(is_edited))
        .flat_map(nest)
        .collect()
}

/// Dead code counts, as it does for the planner if the code after the nest names it.
fn settles(view: &View, lp: Loop, degrees: &Degrees, chunk: Chunk) -> bool {
    let is_inside = |block: Block| view.nest.contains(lp, block);
    let inst_settles = |inst: Inst| degrees.of_inst(inst).degree.settles();
    match chunk {
        Chunk::Inst(inst) => {
            view.func.layout.inst_block(inst).is_some_and(is_inside) && inst_settles(inst)
        }
        Chunk::Loop(header) => view.nest.headed_by(header).is_some_and(|inner| {
            let blocks = view.nest.blocks(inner);
            let mut params = blocks
                .iter()
                .flat_map(|&block| view.func.dfg.block_params(block));
            inner != lp
                && is_inside(header)
                && view.work.spend(view.census(inner).size).is_ok()
                && view.insts_of(blocks).all(inst_settles)
                && params.all(|&param| degrees.of_value(view.resolve(param)).degree.settles())
        }),
        Chunk::Region(_) => false,
    }
}

/// Whether a loop has a trip count that needs nothing which the pass refused to move out of it.
fn is_counted(view: &View, lp: Loop, degrees: &Degrees, remarks: &[&Remark]) -> bool {
    let stayed: BTreeSet<Chunk> = remarks
        .iter()
        .filter(|remark| matches!(remark.transform, Transform::Hoist | Transform::Peel))
        .filter(|remark| !remark.is_applied())
        .flat_map(|remark| remark.chunks.iter().copied())
        .collect();
    let induction = Induction::compute(view, lp, |value| degrees.of_value(value).degree.finite());
    let distance = CountedExit::find(view, lp, &induction).and_then(|exit| exit.distance());
    distance.is_some_and(|distance| {
        let mut sources = distance
            .atoms()
            .filter_map(|atom| view.definition(atom).inst());
        !sources.any(|inst| stayed.contains(&Chunk::Inst(inst)))
    })
}
