//! Gathers the remarks on all the copies of each loop, and makes one account of them.

use crate::analysis::control::nest::Nest;
use crate::degree::{Cause, Chunk};
use crate::edit::bench::piece::Piece;
use crate::edit::lineage::Lineage;
use crate::options::Transform;
use crate::plan::planner::Note;
use crate::reason::Reason;
use crate::report::{Outcome, Remark, RunTimeTest};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Value};

/// In the host's names.
#[derive(Default)]
pub(super) struct Remarks(Vec<Note>);

/// What a remark is about: a chunk of a loop or all of it, and a transform by its number.
type Subject = (Block, Option<Chunk>, u8);

impl Remarks {
    pub fn extend(&mut self, remarks: impl IntoIterator<Item = Remark>) {
        self.0.extend(remarks.into_iter().map(|remark| (remark, 0)));
    }

    pub fn add_from(&mut self, host: &Nest, piece: &Piece, mut notes: Vec<Note>) {
        // An edit can turn an irreducible cycle into a loop, which the input does not have.
        notes.retain(|(remark, _)| {
            let origin = piece.origin_of_block(remark.header);
            origin.is_some_and(|origin| host.headed_by(origin).is_some()) || remark.is_applied()
        });
        let origins = Origins {
            block: &|block| piece.origin_of_block(block),
            inst: &|inst| piece.origin_of_inst(inst),
            value: &|value| piece.origin_of_value(value),
        };
        let header = piece.entrance.header;
        let notes = notes.into_iter();
        self.0.extend(notes.filter_map(|(remark, depth)| {
            let mut remark = origins.translate(remark, header)?;
            remark.header = host
                .innermost(remark.header)
                .map_or(header, |lp| host.header(lp));
            Some((remark, depth))
        }));
    }

    /// Puts the remarks in the input's names, with one answer on each subject. If any copy of a
    /// loop was edited, that is the answer. Otherwise it is the last word on the deepest copy,
    /// which is the one that runs most.
    pub fn reconcile(self, lineage: &Lineage) -> Vec<Remark> {
        let origins = Origins {
            block: &|block| lineage.blocks.of(block),
            inst: &|inst| lineage.insts.of(inst),
            value: &|value| lineage.values.of(value),
        };
        let translate = |(remark, depth): Note| {
            let header = remark.header;
            Some((origins.translate(remark, header)?, depth))
        };
        let notes: Vec<Note> = self.0.into_iter().filter_map(translate).collect();
        if notes.iter().all(|(remark, _)| remark.is_applied()) {
            return notes.into_iter().map(|(remark, _)| remark).collect();
        }

        let mut last_words: BTreeMap<Subject, (u32, usize)> = BTreeMap::new();
        let refusals = notes
            .iter()
            .enumerate()
            .filter(|(_, (remark, _))| !remark.is_applied());
        for (position, (remark, depth)) in refusals {
            for subject in subjects(remark) {
                let last = last_words.entry(subject).or_insert((*depth, position));
                *last = (*last).max((*depth, position));
            }
        }
        for (done, _) in notes.iter().filter(|(remark, _)| remark.is_applied()) {
            answer(&mut last_words, done);
        }
        let stands = |subject: Subject, position: usize| {
            last_words
                .get(&subject)
                .is_some_and(|last| last.1 == position)
        };
        let mut out_of_work = BTreeSet::new();
        let remarks = notes
            .into_iter()
            .enumerate()
            .filter_map(|(position, (mut remark, _))| {
                let (header, transform) = (remark.header, remark.transform as u8);
                if remark.is_applied() {
                    Some(remark)
                } else if remark.outcome == Outcome::Refused(Reason::WorkLimit) {
                    // That is true whatever was done first.
                    out_of_work.insert(header).then_some(remark)
                } else if remark.chunks.is_empty() {
                    stands((header, None, transform), position).then_some(remark)
                } else {
                    remark
                        .chunks
                        .retain(|&chunk| stands((header, Some(chunk), transform), position));
                    (!remark.chunks.is_empty()).then_some(remark)
                }
            });
        remarks.collect()
    }
}

/// Drops the refusals that an edit has overtaken.
fn answer<T>(refusals: &mut BTreeMap<Subject, T>, done: &Remark) {
    refusals.remove(&(done.header, None, done.transform as u8));
    for &chunk in &done.chunks {
        let on_chunk = |transform: u8| (done.header, Some(chunk), transform);
        if refusals
            .range(on_chunk(0)..=on_chunk(u8::MAX))
            .next()
            .is_some()
        {
            let rivals = Transform::ALL.iter().filter(|&&rival| {
                rival == done.transform || (is_motion(rival) && is_motion(done.transform))
            });
            rivals.for_each(|&rival| _ = refusals.remove(&on_chunk(rival as u8)));
        }
    }
}

/// Whether the transform takes its chunks out of the loop, as any other of these might have.
fn is_motion(transform: Transform) -> bool {
    matches!(
        transform,
        Transform::Hoist
            | Transform::Version
            | Transform::Watch
            | Transform::Promote
            | Transform::Peel
            | Transform::Guard
            | Transform::Unswitch
    )
}

fn subjects(remark: &Remark) -> impl Iterator<Item = Subject> + '_ {
    let chunks = remark.chunks.iter().copied().map(Some);
    let chunks = chunks.chain(remark.chunks.is_empty().then_some(None));
    chunks.map(|chunk| (remark.header, chunk, remark.transform as u8))
}

/// Earlier names for things. What the pass made itself has none.
struct Origins<'a> {
    block: &'a dyn Fn(Block) -> Option<Block>,
    inst: &'a dyn Fn(Inst) -> Option<Inst>,
    value: &'a dyn Fn(Value) -> Option<Value>,
}

impl Origins<'_> {
    fn test(&self, test: RunTimeTest) -> Option<RunTimeTest> {
        let origin = self.inst;
        Some(match test {
            RunTimeTest::Trips(_) => test,
            RunTimeTest::NoWrap(inst) => RunTimeTest::NoWrap(origin(inst)?),
            RunTimeTest::InRange(inst) => RunTimeTest::InRange(origin(inst)?),
            RunTimeTest::Apart(access, store) => {
                RunTimeTest::Apart(origin(access)?, origin(store)?)
            }
            RunTimeTest::Unwritten(read, store) => {
                RunTimeTest::Unwritten(origin(read)?, origin(store)?)
            }
        })
    }

    /// Drops a refusal that is only about code of the pass's own making.
    fn translate(&self, mut remark: Remark, outermost: Block) -> Option<Remark> {
        remark.header = (self.block)(remark.header).unwrap_or(outermost);
        let had_chunks = !remark.chunks.is_empty();
        remark.chunks.retain_mut(|chunk| {
            let origin = match *chunk {
                Chunk::Inst(inst) => (self.inst)(inst).map(Chunk::Inst),
                Chunk::Region(block) => (self.block)(block).map(Chunk::Region),
                Chunk::Loop(block) => (self.block)(block).map(Chunk::Loop),
            };
            origin.inspect(|&origin| *chunk = origin).is_some()
        });
        // Only copies have the same origin, and most lists are in order.
        if !remark.chunks.is_sorted_by(|a, b| a < b) {
            let mut seen = BTreeSet::new();
            remark.chunks.retain(|&chunk| seen.insert(chunk));
        }
        let tests = remark.tests.iter().filter_map(|&test| self.test(test));
        remark.tests = tests.collect();
        if let Outcome::Refused(Reason::Varies(cause)) = &mut remark.outcome {
            *cause = match *cause {
                Cause::Cycle(param) => Cause::Cycle((self.value)(param)?),
                Cause::Effect(inst) => Cause::Effect((self.inst)(inst)?),
                Cause::Clobbered { reader, writer } => Cause::Clobbered {
                    reader: (self.inst)(reader)?,
                    writer: (self.inst)(writer)?,
                },
                Cause::Irreducible(block) => Cause::Irreducible((self.block)(block)?),
                Cause::Polled(read) => Cause::Polled((self.inst)(read)?),
            };
        }
        (remark.is_applied() || !had_chunks || !remark.chunks.is_empty()).then_some(remark)
    }
}
