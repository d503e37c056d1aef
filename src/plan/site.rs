//! The loop being planned, as each planner sees it. Each analysis runs when first asked for.

use crate::analysis::control::body::Body;
use crate::analysis::control::exits::{ExitTest, top_test};
use crate::analysis::control::nest::Loop;
use crate::analysis::counters::ceilings::most_trips;
use crate::analysis::counters::induction::Induction;
use crate::analysis::counters::poly::Poly;
use crate::analysis::counters::trips::CountedExit;
use crate::analysis::facts::ledger::Ledger;
use crate::analysis::ir::effect::Effect;
use crate::analysis::memory::cells::{self, Cell};
use crate::analysis::motion::chunks::InnerLoops;
use crate::analysis::motion::degrees::{Degrees, Reads};
use crate::analysis::motion::invariants::Invariants;
use crate::analysis::view::View;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::plan::cost::verdict::Scales;
use crate::plan::cost::{Chains, Change, EXPECTED_TRIPS, Machine, Profile};
use crate::plan::edits::Edit;
use crate::plan::history::{Budget, History};
use crate::reason::Reason;
use crate::report::{Estimate, Outcome, Remark, RunTimeTest};
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell, RefMut};
use cranelift_codegen::ir::{Block, Inst, Value, ValueDef};

/// Room for a preheader and for the zeros that SSA repair may add.
pub(super) const REPAIR_GROWTH: usize = 16;

/// What it takes to give a poll an address of its own.
pub(crate) const POLL_GROWTH: usize = 2;

/// An edit that is legal.
pub(super) struct Proposal {
    pub transform: Transform,
    pub edit: Edit,
    pub chunks: Vec<Chunk>,
    pub copies: u32,
    pub tests: Vec<RunTimeTest>,
    pub change: Change,
    /// Whether it only finishes an edit that has been judged already.
    pub is_paid_for: bool,
}

impl Proposal {
    pub fn new(transform: Transform, edit: Edit, change: Change) -> Self {
        Self {
            transform,
            edit,
            chunks: Vec::new(),
            copies: 0,
            tests: Vec::new(),
            change,
            is_paid_for: false,
        }
    }
}

/// What is the same for all the loops of a round.
#[derive(Clone, Copy)]
pub(super) struct Scene<'a> {
    pub view: &'a View<'a>,
    pub machine: Machine,
    pub budget: &'a Budget<'a>,
}

/// Memory that the planners reuse from one loop to the next.
#[derive(Default)]
pub(super) struct Scratch {
    pub degrees: Degrees,
    /// The loop that the next two are about, until the code is edited.
    pub current: Option<Loop>,
    pub invariants: Invariants,
    profile: OnceCell<Profile>,
    chains: RefCell<Chains>,
    /// For questions of the kind "what would settle if".
    probe: RefCell<Degrees>,
    /// Accesses that a test in front of the loop with this header has shown to be apart.
    pub apart: BTreeSet<(Block, Inst, Inst)>,
}

pub(super) struct Site<'a> {
    pub view: &'a View<'a>,
    pub machine: Machine,
    pub lp: Loop,
    pub history: History,
    pub invariants: &'a Invariants,
    pub chains: &'a RefCell<Chains>,
    budget: &'a Budget<'a>,
    unsolved: RefCell<Option<&'a mut Degrees>>,
    degrees: OnceCell<&'a Degrees>,
    probe: &'a RefCell<Degrees>,
    apart: &'a BTreeSet<(Block, Inst, Inst)>,
    cells: OnceCell<Vec<Cell>>,
    inner_loops: OnceCell<InnerLoops>,
    body: OnceCell<Body>,
    induction: OnceCell<Induction<'a>>,
    counted_exit: OnceCell<Option<CountedExit>>,
    trips: OnceCell<Option<u128>>,
    profile: &'a OnceCell<Profile>,
    refusals: RefCell<Vec<Remark>>,
    inquiries: RefCell<Vec<fn(&Site)>>,
}

impl<'a> Site<'a> {
    pub fn new(scene: Scene<'a>, lp: Loop, history: History, scratch: &'a mut Scratch) -> Self {
        let Scratch {
            degrees,
            current,
            invariants,
            profile,
            chains,
            probe,
            apart,
        } = scratch;
        if current.replace(lp) != Some(lp) {
            invariants.compute(scene.view, lp);
            profile.take();
        }
        Self {
            view: scene.view,
            machine: scene.machine,
            lp,
            history,
            invariants,
            budget: scene.budget,
            unsolved: RefCell::new(Some(degrees)),
            probe,
            apart,
            cells: OnceCell::new(),
            degrees: OnceCell::new(),
            inner_loops: OnceCell::new(),
            body: OnceCell::new(),
            induction: OnceCell::new(),
            counted_exit: OnceCell::new(),
            trips: OnceCell::new(),
            profile,
            chains,
            refusals: RefCell::default(),
            inquiries: RefCell::default(),
        }
    }

    pub fn header(&self) -> Block {
        self.view.nest.header(self.lp)
    }

    pub fn blocks(&self) -> &'a [Block] {
        self.view.nest.blocks(self.lp)
    }

    pub fn body(&self) -> &Body {
        self.body.get_or_init(|| self.view.body(self.lp))
    }

    pub fn degrees(&self) -> &'a Degrees {
        self.degrees.get_or_init(|| {
            let degrees = self.unsolved.take().expect("they are solved once");
            degrees.compute(self.view, self.lp, Reads::MayBeWritten);
            degrees
        })
    }

    /// Starts on the degrees that the loop would have, were its reads to behave so.
    pub fn probe(&self, reads: Reads) -> RefMut<'a, Degrees> {
        let mut probe = self.probe.borrow_mut();
        probe.start_probing(self.view, self.lp, reads);
        probe
    }

    pub fn cells(&self) -> &[Cell] {
        let view = self.view;
        self.cells.get_or_init(|| {
            let census = view.census(self.lp);
            let may_have_any =
                (census.has_store && census.barrier.is_none()) || !view.stack_slots().is_empty();
            match may_have_any && !view.nest.has_tangles() {
                true => cells::find(view, view.slots(), self.lp, |value| {
                    self.is_invariant(value)
                }),
                false => Vec::new(),
            }
        })
    }

    /// Whether a test in front of the loop keeps a store off what an access touches in the same
    /// iteration.
    pub fn is_tested_apart(&self, access: Inst, store: Inst) -> bool {
        self.apart.contains(&(self.header(), access, store))
    }

    /// The share of the iterations that run a block, or the child loop that holds it.
    pub fn frequency(&self, block: Block) -> f32 {
        let (view, steps) = (self.view, self.body().steps());
        let rank = view.flow.rank(view.nest.step_of(self.lp, block));
        let step = steps.binary_search_by_key(&rank, |step| view.flow.rank(step.block));
        step.map_or(0.0, |step| steps[step].frequency)
    }

    /// Notes that an instruction of the loop, at any depth, will no longer run.
    pub fn drop_from(&self, change: &mut Change, inst: Inst) {
        let (view, block) = (self.view, self.view.block_of(inst));
        let frequency = if view.func.layout.is_cold(block) {
            0.0
        } else {
            self.frequency(block)
        };
        match view.nest.innermost(block) == Some(self.lp) {
            true => change.drops(view, inst, frequency),
            false => change.drops_inner(view, self.lp, inst, frequency),
        }
    }

    pub fn inner_loops(&self) -> &InnerLoops {
        self.inner_loops
            .get_or_init(|| InnerLoops::compute(self.view, self.lp, self.degrees()))
    }

    /// The induction variables whose starts and steps can be computed in front of the loop.
    pub fn induction(&self) -> &Induction<'a> {
        let (view, invariants) = (self.view, self.invariants);
        let settled = move |value| invariants.provides(view, value).then_some(1);
        self.induction
            .get_or_init(|| Induction::compute(view, self.lp, settled))
    }

    /// The same, if the loop is one whose counters are edited: an innermost one, and reducible.
    pub fn tunable_induction(&self) -> Option<&Induction<'a>> {
        let nest = self.view.nest;
        (nest.is_innermost(self.lp) && !nest.has_tangle(self.lp)).then(|| self.induction())
    }

    /// An empty ledger of facts, for such a loop.
    pub fn ledger(&self) -> Option<Ledger<'_>> {
        let induction = self
            .tunable_induction()
            .filter(|induction| !induction.counters().is_empty())?;
        Some(Ledger::new(self.view, induction))
    }

    /// The header parameters that step evenly, each with its step.
    pub fn counters(&self) -> Vec<(Value, Poly)> {
        let counters = self.induction().counters().iter().filter(|(_, counter)| {
            counter.stride.from_iteration == 1 && counter.stride.step.ty.bits() <= 64
        });
        counters
            .map(|(&param, counter)| (param, counter.stride.step.clone()))
            .collect()
    }

    pub fn top_test(&self) -> Option<ExitTest> {
        top_test(self.view.func, self.view.flow, self.view.nest, self.lp)
    }

    pub fn counted_exit(&self) -> Option<&CountedExit> {
        let find = || CountedExit::find(self.view, self.lp, self.induction());
        self.counted_exit.get_or_init(find).as_ref()
    }

    /// Why there is no counted exit. Rotation hides a counter that each back edge steps by itself.
    pub fn why_uncounted(&self) -> Reason {
        match self.history.was_counted {
            true => Reason::LoopShape,
            false => Reason::UnknownTripCount,
        }
    }

    pub fn is_forced(&self) -> bool {
        self.view.options.force
    }

    pub fn may_use(&self, transform: Transform) -> bool {
        self.view.options.is_enabled(transform)
    }

    pub fn can_afford(&self, growth: usize) -> bool {
        self.budget.covers(growth)
    }

    /// Whether a resolved value will be available in front of the loop.
    pub fn is_invariant(&self, value: Value) -> bool {
        self.invariants.provides(self.view, value)
    }

    /// Whether a resolved value is that, or a parameter of the header.
    pub fn is_known_on_entry(&self, value: Value) -> bool {
        self.is_invariant(value)
            || matches!(self.view.definition(value), ValueDef::Param(block, _) if block == self.header())
    }

    /// The instructions of some blocks that stay once the pure invariants have moved.
    pub fn staying<'b>(&'b self, blocks: &'b [Block]) -> impl Iterator<Item = Inst> + 'b {
        self.view
            .insts_of(blocks)
            .filter(|&inst| !self.invariants.contains(inst))
    }

    /// What one copy of some blocks adds to the function.
    pub fn size_of(&self, blocks: &[Block]) -> usize {
        self.staying(blocks).map(|inst| self.weight(inst)).sum()
    }

    /// What one copy of an instruction adds. Each copy of a poll gets an address of its own.
    pub fn weight(&self, inst: Inst) -> usize {
        let is_poll = self.view.opcode(inst).can_load() && self.view.effect(inst) == Effect::Pinned;
        self.view.weight(inst) + POLL_GROWTH * usize::from(is_poll)
    }

    /// The cost model, for this loop.
    pub fn scales(&self) -> Scales<'_> {
        let compute = || {
            Profile::compute(
                self.view,
                self.machine,
                self.lp,
                self.body(),
                self.invariants,
                &mut self.chains.borrow_mut(),
            )
        };
        let trips = self
            .may_have_constant_trips()
            .then(|| *self.trips.get_or_init(|| self.find_trips()));
        Scales::new(self.profile.get_or_init(compute), trips.flatten())
    }

    /// The iterations that the loop runs, or at most runs if those are fewer than usual.
    fn find_trips(&self) -> Option<u128> {
        let exit = self.counted_exit()?;
        let at_most = || most_trips(self.view, exit).filter(|&most| (most as f32) < EXPECTED_TRIPS);
        Some(exit.constant_trips().or_else(at_most)?.saturating_add(1))
    }

    /// Spares most loops the search for induction variables.
    fn may_have_constant_trips(&self) -> bool {
        let view = self.view;
        let mut first_values = view
            .nest
            .entries(view.flow, self.lp)
            .take(1)
            .flat_map(|entry| view.arguments(entry).filter_map(|(_, arg)| arg));
        self.induction.get().is_some() || first_values.any(|value| view.constant(value).is_some())
    }

    /// Adds a piece to an edit if the cost model finds the edit better with it, and otherwise
    /// records why not.
    pub fn try_adding(
        &self,
        transform: Transform,
        chunks: &[Chunk],
        whole: &mut Change,
        piece: Change,
    ) -> bool {
        if !self.is_forced()
            && let Some(reason) = self.scales().objection_to_adding(whole, &piece)
        {
            self.refuse_for_profit(transform, chunks, reason, &piece);
            return false;
        }
        *whole = *whole + piece;
        true
    }

    /// Whether the cost model wants an edit. If not, this records why.
    pub fn judge(&self, transform: Transform, chunks: &[Chunk], change: &Change) -> bool {
        let objection = (!self.is_forced())
            .then(|| self.scales().objection(change))
            .flatten();
        objection
            .inspect(|&reason| self.refuse_for_profit(transform, chunks, reason, change))
            .is_none()
    }

    pub fn refuse_for_profit(
        &self,
        transform: Transform,
        chunks: &[Chunk],
        reason: Reason,
        change: &Change,
    ) {
        let estimate = self.scales().estimate(change);
        self.record(transform, chunks.iter().copied(), reason, Some(estimate));
    }

    /// Records why something stays.
    pub fn refuse(
        &self,
        transform: Transform,
        chunks: impl IntoIterator<Item = Chunk>,
        reason: Reason,
    ) {
        self.record(transform, chunks, reason, None);
    }

    fn record(
        &self,
        transform: Transform,
        chunks: impl IntoIterator<Item = Chunk>,
        reason: Reason,
        estimate: Option<Estimate>,
    ) {
        let mut refusals = self.refusals.borrow_mut();
        let outcome = Outcome::Refused(reason);
        let same = |remark: &&mut Remark| {
            (remark.transform, remark.outcome, remark.estimate) == (transform, outcome, estimate)
        };
        // Only recent ones are searched, as causes can differ from chunk to chunk.
        match refusals.iter_mut().rev().take(8).find(same) {
            Some(remark) => remark.chunks.extend(chunks),
            None => refusals.push(Remark {
                header: self.header(),
                transform,
                chunks: chunks.into_iter().collect(),
                outcome,
                estimate,
                tests: Vec::new(),
            }),
        }
    }

    /// Puts off a search for reasons until the loop's edit is chosen. The analyses remember their
    /// answers, and which of two equal values they name depends on the order of the questions.
    pub fn explain_later(&self, inquiry: fn(&Site)) {
        if self.view.options.explain {
            self.inquiries.borrow_mut().push(inquiry);
        }
    }

    /// Carries out what was put off, without counting the work.
    pub fn explain(&self) {
        let work_left = self.view.work.left();
        self.inquiries
            .take()
            .into_iter()
            .for_each(|inquiry| inquiry(self));
        self.view.work.restore(work_left);
    }

    pub fn take_refusals(&self) -> Vec<Remark> {
        self.refusals.take()
    }
}
