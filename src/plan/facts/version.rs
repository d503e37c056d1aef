//! Finds the checks, extensions and loads that a fast loop could do without, and the facts that
//! this needs.

use crate::analysis::counters::poly::Poly;
use crate::analysis::facts::ledger::Ledger;
use crate::analysis::facts::paces::Linear;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::same_operation;
use crate::analysis::memory::access::{Place, read_alike};
use crate::analysis::memory::area::are_apart;
use crate::analysis::memory::cells::is_plain;
use crate::analysis::motion::first_iteration::{self, Past};
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::control::unroll;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::cost::verdict::FEWEST_FAST_TRIPS;
use crate::plan::edits::{Checks, Edit, Version};
use crate::plan::facts::Check;
use crate::plan::memory::carry;
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use crate::reason::Reason;
use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode, Value, types};

/// A load that turns out not to be testable starts the search over, at most this often.
const MAX_ATTEMPTS: usize = 4;
/// Beyond this many stores, or loads to hoist, the tests would outweigh the gain.
const MAX_ACCESSES: usize = 12;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let mut stuck = BTreeSet::new();
    if !may_gain(site) {
        return None;
    }
    for attempt in 1..=MAX_ATTEMPTS {
        site.view.work.spend(site.view.census(site.lp).size).ok()?;
        let mut search = Search::new(site, stuck, attempt < MAX_ATTEMPTS)?;
        first_iteration::walk(site.view, site.lp, site.body(), 0, |inst, _, past| {
            site.invariants.contains(inst) || search.visit(inst, past)
        });
        if !search.is_void {
            return search.finish();
        }
        stuck = search.stuck;
    }
    None
}

/// Whether the loop has an extension, a load or a second check that might go.
fn may_gain(site: &Site) -> bool {
    let view = site.view;
    let (census, mut checks, mut has_cold_arm) = (view.census(site.lp), 0, false);
    view.nest.is_innermost(site.lp)
        && site
            .staying(site.blocks())
            .any(|inst| match view.opcode(inst) {
                Opcode::Sextend | Opcode::Uextend => !census.is_sandboxed(),
                Opcode::Brif => {
                    let mut edges = view.flow.outgoing(view.block_of(inst)).iter();
                    checks += 1;
                    let may_fail = edges.any(|edge| view.func.layout.is_cold(edge.to));
                    has_cold_arm |= may_fail;
                    checks > 1 && (has_cold_arm || view.nest.exits(site.lp).len() > 1)
                }
                Opcode::Trapz | Opcode::Trapnz | Opcode::UaddOverflowTrap => true,
                opcode => {
                    opcode.can_load()
                        && census.barrier.is_none()
                        && view
                            .operands(inst)
                            .all(|address| site.is_invariant(address))
                }
            })
}

/// An access whose address steps evenly.
#[derive(Clone)]
struct Stream {
    inst: Inst,
    start: Linear,
    size: i128,
}

struct Search<'a, 'b> {
    site: &'a Site<'b>,
    ledger: Ledger<'a>,
    checks: Checks,
    /// Whether an ordinary exit is among the checks.
    has_own_test: bool,
    widened: Vec<(Inst, Linear)>,
    may_hoist: bool,
    hoisted: Vec<Stream>,
    /// The stores so far, each with its stream if it has one.
    stores: Vec<(Inst, Option<Stream>)>,
    /// The loads at fixed places that have to stay, and those that did in an earlier attempt.
    staying: Vec<Stream>,
    stuck: BTreeSet<Inst>,
    /// Whether a load was hoisted that should not have been.
    is_void: bool,
    apart: Vec<(Inst, Inst)>,
    chunks: Vec<Chunk>,
    change: Change,
}

impl<'a, 'b> Search<'a, 'b> {
    fn new(site: &'a Site<'b>, stuck: BTreeSet<Inst>, may_hoist: bool) -> Option<Self> {
        Some(Self {
            site,
            ledger: site.ledger()?,
            checks: Checks::default(),
            has_own_test: false,
            widened: Vec::new(),
            may_hoist: may_hoist
                && site.view.census(site.lp).barrier.is_none()
                && site.view.census(site.lp).has_read,
            hoisted: Vec::new(),
            stores: Vec::new(),
            staying: Vec::new(),
            stuck,
            is_void: false,
            apart: Vec::new(),
            chunks: Vec::new(),
            change: Change::default(),
        })
    }

    /// Returns whether the instruction leaves the fast loop.
    fn visit(&mut self, inst: Inst, past: Past) -> bool {
        let view = self.site.view;
        let is_fixed = || {
            view.operands(inst)
                .all(|operand| self.ledger.paces.is_fixed(operand))
        };
        if view.effect(inst) == Effect::Store {
            self.note_store(inst);
            return false;
        } else if view.func.layout.is_cold(view.block_of(inst)) {
            return false;
        }
        match view.effect(inst) {
            Effect::Pure if is_fixed() => {
                self.ledger.hoist(inst);
                self.site.drop_from(&mut self.change, inst);
                true
            }
            Effect::Pure => self.widen(inst).is_some(),
            Effect::Read(_) if self.may_hoist && is_fixed() => self.hoist(inst, past).is_some(),
            _ => self.remove_check(inst).is_some(),
        }
    }

    fn remove_check(&mut self, inst: Inst) -> Option<()> {
        let check = Check::at(self.site, inst)?;
        self.ledger.require(inst, &check.claims, check.ends_loop)?;
        // A hoisted sum runs in front of the test that rules its overflow out.
        let (dfg, paces) = (&self.site.view.func.dfg, &self.ledger.paces);
        let stays = |sum| !paces.is_hoisted(dfg.first_result(sum));
        // The fast loop has one test of its own.
        if check.ends_loop && !core::mem::replace(&mut self.has_own_test, true) {
            check.remove(self.site, &mut self.checks, &mut Change::default(), stays);
        } else {
            check.remove(self.site, &mut self.checks, &mut self.change, stays);
            self.chunks.push(Chunk::Inst(inst));
        }
        Some(())
    }

    fn widen(&mut self, inst: Inst) -> Option<()> {
        let view = self.site.view;
        let extends = matches!(view.opcode(inst), Opcode::Sextend | Opcode::Uextend);
        let result = extends
            .then(|| view.first_result(inst))
            .filter(|&result| view.type_of(result) == types::I64)?;
        let is_sandboxed = view.census(self.site.lp).is_sandboxed();
        let linear = (!is_sandboxed).then(|| self.ledger.paces.of_value(result))??;
        if view.is_confining(inst) {
            self.site
                .refuse(Transform::Version, [Chunk::Inst(inst)], Reason::Speculation);
            return None;
        }
        self.ledger.rely_on(&linear)?;
        // The narrow arithmetic goes too, and the rest folds into an address.
        let frequency = self.site.frequency(view.block_of(inst));
        let narrow = view
            .operands(inst)
            .filter_map(|operand| view.producer(operand));
        narrow
            .filter(|&sum| {
                view.effect(sum) == Effect::Pure
                    && view.nest.contains(self.site.lp, view.block_of(sum))
            })
            .for_each(|sum| self.site.drop_from(&mut self.change, sum));
        self.change.saves(Tally::OP * 1.5, frequency);
        self.change
            .grows_by_at_most(linear.formula.size() + linear.step.size() + 3);
        self.chunks.push(Chunk::Inst(inst));
        self.widened.push((inst, linear));
        Some(())
    }

    fn stream(&mut self, inst: Inst) -> Option<Stream> {
        let Place { start, size } =
            Place::of(self.site.view, &self.site.induction().formulas, inst)?;
        Some(Stream {
            inst,
            start: self.ledger.paces.of(&start)?,
            size,
        })
    }

    fn hoist(&mut self, load: Inst, past: Past) -> Option<()> {
        let view = self.site.view;
        view.address(load)?;
        let stream = self.stream(load)?;
        let is_same = |known: &&Stream| {
            known.start.formula == stream.start.formula
                && same_operation(view.func, known.inst, load)
        };
        if let Some(original) = self.hoisted.iter().find(is_same) {
            // The two formulas say the same only while their extensions do not wrap.
            self.ledger.rely_on(&original.start)?;
            self.ledger.rely_on(&stream.start)?;
            self.ledger.repeat(load, original.inst);
        } else if self.stuck.contains(&load)
            || !past.allows(view, load)
            || self.hoisted.len() == MAX_ACCESSES
        {
            self.staying.push(stream);
            return None;
        } else {
            // An earlier store could change it, so that is ruled out before anything is read.
            for position in 0..self.stores.len() {
                self.shield_hoisted(&stream, position);
            }
            self.ledger.hoist(load);
            self.change.keeps(view.type_of(view.first_result(load)));
            self.hoisted.push(stream);
        }
        self.site.drop_from(&mut self.change, load);
        self.chunks.push(Chunk::Inst(load));
        Some(())
    }

    fn note_store(&mut self, store: Inst) {
        let stream = (self.may_hoist && self.stores.len() < MAX_ACCESSES)
            .then(|| self.stream(store))
            .flatten();
        self.stores.push((store, stream));
        for position in 0..self.hoisted.len() {
            self.shield_hoisted(&self.hoisted[position].clone(), self.stores.len() - 1);
        }
    }

    fn shield_hoisted(&mut self, load: &Stream, store: usize) {
        if !self.stuck.contains(&load.inst) && self.shield(load, store).is_none() {
            self.is_void = true;
            let view = self.site.view;
            let twins = view.insts_of(self.site.blocks()).filter(|&inst| {
                view.opcode(inst) == view.opcode(load.inst)
                    && view.operands(inst).eq(view.operands(load.inst))
                    && same_operation(view.func, inst, load.inst)
            });
            self.stuck.extend(twins);
        }
    }

    /// Whether one of the stores is apart from an access already, or a test is likely to find so.
    fn can_shield(&self, access: &Stream, store: usize) -> Option<Option<Linear>> {
        let (site, (store, stream)) = (self.site, &self.stores[store]);
        if are_apart(
            site.view,
            site.view.slots(),
            &site.induction().formulas,
            site.lp,
            [access.inst, *store],
        ) {
            return Some(None);
        }
        let stream = stream.as_ref().filter(|stream| {
            !self.are_of_one_array(&access.start.formula, &stream.start.formula)
        })?;
        Some(Some(stream.start.minus(&access.start)?))
    }

    /// Asks that one of the stores stay off an access.
    fn shield(&mut self, access: &Stream, store: usize) -> Option<()> {
        let (Some(distance), (store, Some(stream))) =
            (self.can_shield(access, store)?, &self.stores[store])
        else {
            return Some(());
        };
        self.ledger.keep_apart(
            (access.inst, *store),
            &distance,
            1 - stream.size..=access.size - 1,
        )
    }

    /// Whether an element and a store have one base. They tend to meet, which ends the fast loop.
    fn are_of_one_array(&self, element: &Poly, store: &Poly) -> bool {
        let site = self.site;
        let bases = |address: &Poly| -> Vec<Value> {
            let plain = address
                .terms
                .iter()
                .filter(|term| term.coefficient == 1 && term.factors.len() == 1)
                .map(|term| term.factors[0]);
            plain
                .filter(|&atom| {
                    self.ledger.paces.is_fixed(atom)
                        && site
                            .induction()
                            .formulas
                            .extension(site.view, atom)
                            .is_none()
                })
                .collect()
        };
        let own = bases(element);
        element.terms != store.terms && element.terms.len() > own.len() && own == bases(store)
    }

    /// Asks for what lets a later round keep cells in registers.
    fn shield_cells(&mut self) {
        let view = self.site.view;
        let mut done: Vec<Poly> = Vec::new();
        for load in core::mem::take(&mut self.staying)
            .into_iter()
            .filter(|load| is_plain(view, load.inst))
        {
            let is_own = |position: &usize| {
                let stream = self.stores[*position].1.as_ref();
                stream.is_some_and(|store| {
                    store.start.formula == load.start.formula
                        && read_alike(view.func, store.inst, load.inst)
                })
            };
            let (own, others): (Vec<usize>, Vec<usize>) = (0..self.stores.len()).partition(is_own);
            if own.is_empty()
                || others
                    .iter()
                    .any(|&store| self.can_shield(&load, store).is_none())
            {
                continue;
            }
            if others
                .iter()
                .all(|&store| self.shield(&load, store).is_some())
            {
                self.apart.extend(
                    others
                        .iter()
                        .map(|&store| (load.inst, self.stores[store].0)),
                );
                self.site.drop_from(&mut self.change, load.inst);
                self.chunks.push(Chunk::Inst(load.inst));
                if !done.contains(&load.start.formula) {
                    self.change.saves(
                        Tally::FORWARDING,
                        self.site.frequency(view.block_of(load.inst)),
                    );
                    done.push(load.start.formula);
                }
            }
        }
    }

    /// The same for what one iteration stores and the next one loads.
    fn shield_neighbours(&mut self) {
        let view = self.site.view;
        let stored = carry::candidates(self.site)
            .into_iter()
            .filter(|neighbour| view.opcode(neighbour.source).can_store());
        for neighbour in stored {
            let is_safe = neighbour.threats.iter().all(|&(access, store)| {
                let position = self.stores.iter().position(|known| known.0 == store);
                self.stream(access)
                    .zip(position)
                    .is_some_and(|(access, store)| self.shield(&access, store).is_some())
            });
            if is_safe {
                self.change.enables(&carry::change(self.site, &neighbour));
                self.chunks.push(Chunk::Inst(neighbour.load));
                self.apart.extend(neighbour.threats);
            }
        }
    }

    fn finish(mut self) -> Option<Proposal> {
        let site = self.site;
        // Without another gain, rotation does as much for less.
        self.chunks.first()?;
        if site.may_use(Transform::Promote) && self.may_hoist {
            self.shield_cells();
            self.shield_neighbours();
        }
        let Self {
            ledger,
            checks,
            widened,
            apart,
            chunks,
            mut change,
            has_own_test,
            ..
        } = self;
        let unrolls = site.may_use(Transform::Unroll);
        let (conditions, tests) = ledger.close(
            FEWEST_FAST_TRIPS,
            if unrolls { unroll::FACTORS[0] } else { 1 },
        )?;
        let counters = site.counters();
        change.tests(&conditions);
        change.growth += site.size_of(site.blocks());
        change.grows_by_at_most(
            REPAIR_GROWTH
                + 8
                + counters
                    .iter()
                    .map(|(_, step)| step.size() + 3)
                    .sum::<usize>(),
        );
        if !has_own_test {
            change.adds(Tally::OP, 2.0);
            // That test is what lets the loop be unrolled, which then spares most of them.
            if unrolls && site.counted_exit().is_none() {
                change.enables(&unroll::saving(unroll::FACTORS[0], 0));
            }
        }
        let version = Version {
            conditions,
            checks,
            widened,
            counters,
            apart,
        };
        Some(Proposal {
            chunks,
            tests,
            copies: 1,
            ..Proposal::new(Transform::Version, Edit::Version(Box::new(version)), change)
        })
    }
}
