//! Finds the inner loops and calls that would settle, if the loop's stores missed what they read.

use crate::analysis::control::nest::Loop;
use crate::analysis::counters::formulas::Formulas;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::facts::fact::Conditions;
use crate::analysis::facts::ledger::Ledger;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::access::Place;
use crate::analysis::memory::area::are_apart;
use crate::analysis::motion::chunks::InnerLoops;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::offered;
use crate::analysis::safety::speculation::Role;
use crate::analysis::view::View;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::cost::verdict::FEWEST_FAST_TRIPS;
use crate::plan::edits::{Edit, Guard, GuardedChunk, InnerLoop, Watch, WatchedCall};
use crate::plan::facts::Check;
use crate::plan::motion::guard;
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use crate::reason::Reason;
use crate::report::RunTimeTest;
use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Inst, Value};

/// Each range takes two registers, and each store is tested against each range.
const MAX_RANGES: usize = 4;
const MAX_STORES: usize = 8;
const GROWTH_PER_READ: usize = 8;
const GROWTH_PER_TEST: usize = 5;

/// Whether the loop stores, and holds a call or a loop that only reads, at places that may settle.
/// This uses `degrees` as scratch space.
pub(crate) fn is_conceivable(view: &View, lp: Loop, degrees: &mut Degrees) -> bool {
    let census = view.census(lp);
    if !census.has_store || !census.has_read || census.barrier.is_some() || view.nest.has_tangles()
    {
        return false;
    }
    let children = view
        .nest
        .steps(lp)
        .iter()
        .filter_map(|&step| view.nest.child_at(lp, step));
    let mut readers = children
        .filter(|&child| view.census(child).has_read && !view.census(child).has_store)
        .peekable();
    if readers.peek().is_none() && !census.has_warm_call {
        return false;
    }
    degrees.start_probing(view, lp, Reads::Unwritten);
    let is_read = |&inst: &Inst| matches!(view.effect(inst), Effect::Read(_));
    let mut calls = view
        .insts_of(view.nest.own_blocks(lp))
        .filter(|&inst| view.opcode(inst).is_call())
        .filter(is_read);
    readers.any(|child| {
        view.insts_of(view.nest.blocks(child))
            .filter(is_read)
            .all(|read| degrees.probe_inst(view, read))
    }) || calls.any(|call| degrees.probe_inst(view, call))
}

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let mut probe = site.probe(Reads::Unwritten);
    is_conceivable(view, site.lp, &mut probe).then_some(())?;
    probe.compute(view, site.lp, Reads::Unwritten);
    let mut found = Found::default();
    found.find_chunks(site, &probe);
    found.guards.first()?;

    let reads = probe.reads_of(view, &found.insts);
    let (reads, stores) = threatened(site, reads)?;
    let mut stores_run = 0.0;
    for &store in &stores {
        let Some(runs) = runs_per_iteration(site, store) else {
            site.refuse(Transform::Watch, [Chunk::Inst(store)], Reason::ManyStores);
            return None;
        };
        stores_run += runs;
    }
    let mut loads = Vec::new();
    for &read in &reads {
        let is_guarded = found.insts.contains(&read);
        match view.address(read) {
            // Noting each address would slow a loop that goes on running.
            Some(_) if is_guarded || view.nest.innermost(view.block_of(read)) == Some(site.lp) => {
                loads.push(read)
            }
            None if found.calls.iter().any(|known| known.call == read) => {}
            Some(_) => return None,
            None => {
                site.refuse(Transform::Watch, [Chunk::Inst(read)], Reason::NoBody);
                return None;
            }
        }
    }
    let pairs = reads.iter().flat_map(|&read| {
        stores
            .iter()
            .map(move |&store| RunTimeTest::Unwritten(read, store))
    });
    let filter = filter(site);
    let tests = filter
        .iter()
        .map(|filter| RunTimeTest::Trips(filter.min_trips))
        .chain(pairs)
        .collect();

    let Found {
        guards,
        calls,
        inner_headers,
        chunks,
        mut change,
        ..
    } = found;
    let groups = group_by_base(site, &loads);
    let ranges = groups.len() + calls.iter().map(|call| call.reads.len()).sum::<usize>();
    change.growth += site.size_of(site.blocks())
        + 2 * REPAIR_GROWTH
        + GROWTH_PER_READ * (loads.len() + stores.len() + ranges)
        + GROWTH_PER_TEST * ranges * stores.len();
    change.adds(Tally::OP, (GROWTH_PER_TEST * ranges) as f32 * stores_run);
    filter.iter().for_each(|filter| change.tests(filter));
    let watch = Watch {
        filter,
        guards,
        reads: groups,
        calls,
        stores,
        inner_headers,
    };
    Some(Proposal {
        chunks,
        tests,
        copies: 1,
        ..Proposal::new(Transform::Watch, Edit::Watch(Box::new(watch)), change)
    })
}

#[derive(Default)]
struct Found {
    guards: Vec<Guard>,
    calls: Vec<WatchedCall>,
    /// All the instructions of the guarded chunks.
    insts: BTreeSet<Inst>,
    inner_headers: Vec<Block>,
    chunks: Vec<Chunk>,
    change: Change,
}

impl Found {
    /// Takes the chunks that settle by the `hopeful` degrees, and not by the real ones.
    fn find_chunks(&mut self, site: &Site, hopeful: &Degrees) {
        let view = site.view;
        let inner_loops = InnerLoops::compute(view, site.lp, hopeful);
        for step in site
            .body()
            .steps()
            .iter()
            .filter(|step| step.frequency > 0.0)
        {
            let add = |this: &mut Self, name: Chunk, chunk: GuardedChunk, degree: u32| {
                this.change = this.change + guard::overhead(step, degree);
                this.change.warms_up_for(degree);
                this.chunks.push(name);
                this.guards.push(Guard {
                    chunk,
                    scope: view.entrance(site.lp),
                    degree,
                });
            };
            let Some(child) = step.child else {
                for call in view
                    .insts(step.block)
                    .filter(|&inst| view.opcode(inst).is_call())
                {
                    let degree = hopeful
                        .of_inst(call)
                        .degree
                        .finite()
                        .filter(|_| !site.degrees().of_inst(call).degree.settles());
                    if let Some(degree) =
                        degree.filter(|_| self.take_call(site, call, step.frequency))
                    {
                        add(
                            self,
                            Chunk::Inst(call),
                            GuardedChunk::Run(Vec::from([call])),
                            degree,
                        );
                    }
                }
                continue;
            };
            let degree = inner_loops
                .get(child)
                .degree
                .finite()
                .filter(|_| !site.inner_loops().get(child).degree.settles());
            let Some(degree) = degree else { continue };
            // A mispredicted flag would leave its results zero.
            if view.speculation().leaving_loop(view, child) != Role::Free {
                site.refuse(
                    Transform::Watch,
                    [Chunk::Loop(step.block)],
                    Reason::Speculation,
                );
                continue;
            }
            // The edit needs each back edge to stay where it is, and a guard moves its loop's exits.
            if view
                .nest
                .exits(child)
                .iter()
                .any(|exit| exit.to == site.header())
            {
                site.refuse(
                    Transform::Watch,
                    [Chunk::Loop(step.block)],
                    Reason::LoopShape,
                );
                continue;
            }
            self.change.drops_loop(view, child, step.frequency);
            self.insts.extend(
                view.insts_of(view.nest.blocks(child))
                    .filter(|&inst| view.uses().is_live(inst)),
            );
            self.inner_headers.extend(
                view.nest
                    .inner_loops(child)
                    .chain([child])
                    .map(|lp| view.nest.header(lp)),
            );
            add(
                self,
                Chunk::Loop(step.block),
                GuardedChunk::Loop(InnerLoop::of(view, site.lp, child)),
                degree,
            );
        }
    }

    fn take_call(&mut self, site: &Site, call: Inst, frequency: f32) -> bool {
        let view = site.view;
        let refuse = |reason| site.refuse(Transform::Watch, [Chunk::Inst(call)], reason);
        if view.is_confining(call) {
            refuse(Reason::Speculation);
            return false;
        }
        if view.effect(call) != Effect::MayStop {
            let Some(offer) = offered::body(view, call, site.machine.backend) else {
                refuse(Reason::NoBody);
                return false;
            };
            self.change.growth += offer.size + GROWTH_PER_READ * (offer.loads.len() + 1);
            let groups = offer
                .loads
                .chunks(offer.loads.len().div_ceil(MAX_RANGES).max(1));
            let reads = groups.map(<[Inst]>::to_vec).collect();
            self.calls.push(WatchedCall {
                call,
                body: offer.body,
                blocks: offer.blocks,
                reads,
            });
        }
        self.change.drops(view, call, frequency);
        self.insts.insert(call);
        true
    }
}

/// How often a store runs in an iteration, if that is seldom enough to test it each time.
fn runs_per_iteration(site: &Site, store: Inst) -> Option<f32> {
    let view = site.view;
    let own = view.nest.innermost(view.block_of(store))?;
    if own == site.lp {
        return Some(1.0);
    }
    (view.nest.parent(own) == Some(site.lp)).then_some(())?;
    view.work.spend(view.census(own).size).ok()?;
    let is_fixed = |value| (!view.is_defined_in(own, value)).then_some(1);
    let trips =
        CountedExit::find(view, own, &Induction::compute(view, own, is_fixed))?.constant_trips()?;
    (trips <= MAX_STORES as u128).then_some(trips as f32 + 1.0)
}

/// Those of the reads that a store may hit, and those stores, if they can all be tested.
fn threatened(site: &Site, mut reads: Vec<Inst>) -> Option<(Vec<Inst>, Vec<Inst>)> {
    let (view, formulas) = (site.view, Formulas::within(site.lp));
    let mut stores: Vec<Inst> = view
        .insts_of(site.blocks())
        .filter(|&inst| view.effect(inst) == Effect::Store)
        .collect();
    view.work.spend(reads.len() * stores.len()).ok()?;
    let may_hit = |read: Inst, store: Inst| {
        !view.is_readonly(read) && !are_apart(view, view.slots(), &formulas, site.lp, [read, store])
    };
    reads.retain(|&read| stores.iter().any(|&store| may_hit(read, store)));
    stores.retain(|&store| reads.iter().any(|&read| may_hit(read, store)));
    let is_sized =
        |&inst: &Inst| view.address(inst).is_none() || Place::of(view, &formulas, inst).is_some();
    let can_test =
        (1..=MAX_STORES).contains(&stores.len()) && stores.iter().chain(&reads).all(is_sized);
    can_test.then_some((reads, stores))
}

/// One range for two arrays would cover whatever lies between them.
fn group_by_base(site: &Site, loads: &[Inst]) -> Vec<Vec<Inst>> {
    let (view, formulas) = (site.view, Formulas::within(site.lp));
    let mut groups: Vec<(Vec<Value>, Vec<Inst>)> = Vec::new();
    for &load in loads {
        let place = Place::of(view, &formulas, load);
        let bases = place
            .iter()
            .flat_map(|place| place.start.atoms())
            .filter(|&atom| site.is_invariant(atom))
            .collect();
        match groups.iter().position(|group| group.0 == bases) {
            Some(known) => groups[known].1.push(load),
            None if groups.len() == MAX_RANGES => groups[MAX_RANGES - 1].1.push(load),
            None => groups.push((bases, Vec::from([load]))),
        }
    }
    groups.into_iter().map(|(_, loads)| loads).collect()
}

fn filter(site: &Site) -> Option<Conditions> {
    let mut ledger = Ledger::new(site.view, site.induction());
    let mut branches = site
        .view
        .nest
        .exits(site.lp)
        .iter()
        .map(|exit| exit.branch)
        .filter(|&branch| site.view.nest.innermost(site.view.block_of(branch)) == Some(site.lp));
    branches.find_map(|branch| {
        let check = Check::at(site, branch).filter(|check| check.ends_loop)?;
        ledger.require(branch, &check.claims, true)
    })?;
    let (conditions, _) = ledger.close(FEWEST_FAST_TRIPS, 1)?;
    conditions.filter.is_some().then(|| Conditions {
        preparations: Vec::new(),
        ..conditions
    })
}
