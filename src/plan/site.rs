//! The loop being planned, as each planner sees it.

use super::cost::Target;
use super::edits::Edit;
use super::progress::{Budget, History};
use super::screen::Screen;
use crate::analysis::body::Body;
use crate::analysis::facts::View;
use crate::analysis::induction::Induction;
use crate::analysis::inspect::comparison;
use crate::analysis::invariants::Invariants;
use crate::analysis::nest::Loop;
use crate::analysis::trips::CountedExit;
use crate::degree::Chunk;
use crate::options::Transform;
use crate::report::{Outcome, Reason, Remark};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell};
use cranelift_codegen::ir::{Block, Inst, InstructionData, Opcode, Value, types};

/// Room for a preheader and for the zeros that SSA repair may add.
pub(super) const REPAIR_GROWTH: usize = 16;

const FEW_EXITS: usize = 4;
const MAX_EXIT_MOVES: usize = 128;

/// An edit that is legal, and that its planner thinks worth making.
pub(super) struct Proposal {
    pub transform: Transform,
    pub edit: Edit,
    pub chunks: Vec<Chunk>,
    pub copies: u32,
    /// An upper bound on the instructions that it adds.
    pub growth: usize,
}

impl Proposal {
    pub fn new(transform: Transform, edit: Edit, growth: usize) -> Self {
        Self {
            transform,
            edit,
            chunks: Vec::new(),
            copies: 0,
            growth,
        }
    }
}

pub(super) struct Site<'a> {
    pub view: &'a View<'a>,
    pub screen: &'a Screen<'a>,
    pub lp: Loop,
    pub target: Target,
    pub history: History,
    pub invariants: &'a Invariants,
    budget: &'a Budget,
    /// Why nothing may be admitted, if the loop is planned only for its reasons.
    veto: Option<Reason>,
    body: OnceCell<Body>,
    constant_trips: OnceCell<Option<u128>>,
    refusals: RefCell<Vec<Remark>>,
}

impl<'a> Site<'a> {
    pub fn new(
        screen: &'a Screen<'a>,
        lp: Loop,
        history: History,
        invariants: &'a Invariants,
        budget: &'a Budget,
        veto: Option<Reason>,
    ) -> Self {
        Self {
            screen,
            view: screen.view,
            lp,
            target: screen.target,
            history,
            invariants,
            budget,
            veto,
            body: OnceCell::new(),
            constant_trips: OnceCell::new(),
            refusals: RefCell::default(),
        }
    }

    pub fn header(&self) -> Block {
        self.view.nest.header(self.lp)
    }

    pub fn blocks(&self) -> &'a [Block] {
        self.view.nest.blocks(self.lp)
    }

    pub fn body(&self) -> &Body {
        self.body.get_or_init(|| Body::compute(self.view, self.lp))
    }

    pub fn is_forced(&self) -> bool {
        self.view.options.force
    }

    pub fn is_cold(&self) -> bool {
        self.view.func.layout.is_cold(self.header())
    }

    pub fn has_had(&self, transform: Transform) -> bool {
        self.history.applied.contains(transform)
    }

    pub fn may_use(&self, transform: Transform) -> bool {
        self.view.options.is_enabled(transform)
    }

    pub fn can_afford(&self, growth: usize) -> bool {
        self.budget
            .covers(self.view.func, self.view.options, growth)
    }

    /// Whether a resolved value will be available in front of the loop.
    pub fn is_invariant(&self, value: Value) -> bool {
        self.invariants.provides(self.view, value)
    }

    /// The instructions of some blocks that stay once the pure invariants have moved.
    pub fn staying<'b>(&'b self, blocks: &'b [Block]) -> impl Iterator<Item = Inst> + 'b {
        self.view
            .insts_of(blocks)
            .filter(|&inst| !self.invariants.contains(inst))
    }

    /// The registers that can hold a value all the way round the loop.
    pub fn lasting_registers(&self) -> usize {
        if !self.view.census(self.lp).has_call {
            return self.target.registers;
        }
        let func = self.view.func;
        let warm = self
            .blocks()
            .iter()
            .filter(|&&block| !func.layout.is_cold(block));
        let mut insts = warm.flat_map(|&block| self.view.insts(block));
        let calls = insts.any(|inst| func.dfg.insts[inst].opcode().is_call());
        if calls {
            self.target.preserved_registers
        } else {
            self.target.registers
        }
    }

    /// Runs `plan` on the induction variables whose starts and steps can be computed in front of
    /// the loop.
    pub fn with_induction<T>(&self, plan: impl FnOnce(&Induction) -> T) -> T {
        let settled = |value| self.is_invariant(value).then_some(1);
        plan(&Induction::compute(self.view, self.lp, &settled))
    }

    /// Whether the loop is known to take its back edges at most `trips` times.
    pub fn ends_within(&self, trips: u32) -> bool {
        let count = |induction: &Induction| {
            CountedExit::find(self.view, self.lp, induction)?.constant_trips()
        };
        let known = self
            .constant_trips
            .get_or_init(|| self.with_induction(count));
        known.is_some_and(|known| known <= trips.into())
    }

    /// Records why something stays.
    pub fn refuse(
        &self,
        transform: Transform,
        chunks: impl IntoIterator<Item = Chunk>,
        reason: Reason,
    ) {
        let mut refusals = self.refusals.borrow_mut();
        let outcome = Outcome::Refused(reason);
        let same =
            |remark: &&mut Remark| remark.transform == transform && remark.outcome == outcome;
        // Only recent ones are searched, as causes can differ from chunk to chunk.
        match refusals.iter_mut().rev().take(8).find(same) {
            Some(remark) => remark.chunks.extend(chunks),
            None => refusals.push(Remark {
                header: self.header(),
                transform,
                chunks: chunks.into_iter().collect(),
                outcome,
            }),
        }
    }

    /// Applies the cost model's verdict, which `force` overrides. Returns `None` after recording
    /// an objection.
    pub fn unless(
        &self,
        transform: Transform,
        chunks: &[Chunk],
        objection: impl FnOnce() -> Option<Reason>,
    ) -> Option<()> {
        let objection = if self.is_forced() { None } else { objection() };
        let Some(reason) = objection else {
            return Some(());
        };
        self.refuse(transform, chunks.iter().copied(), reason);
        None
    }

    /// Passes a proposal through the checks that all transforms share.
    pub fn admit(&self, proposal: Option<Proposal>) -> Option<Proposal> {
        let proposal = proposal?;
        let reason = if !self.may_use(proposal.transform) {
            Reason::Disabled
        } else if let Some(veto) = self.veto {
            veto
        } else if !self.can_afford(proposal.growth) {
            Reason::OverBudget
        } else if proposal.transform != Transform::Layout && self.has_wide_select() {
            Reason::Unsupported
        } else if proposal.copies > 0
            && !self.is_forced()
            && self.exit_moves() * proposal.copies as usize > MAX_EXIT_MOVES
        {
            Reason::Unprofitable
        } else {
            return Some(proposal);
        };
        self.refuse(proposal.transform, proposal.chunks, reason);
        None
    }

    /// If an edit shows that such a `select` picks between the values that it compares, Cranelift
    /// rewrites it to an `i128` minimum or maximum, which its backends then panic on.
    fn has_wide_select(&self) -> bool {
        let (view, dfg) = (self.view, &self.view.func.dfg);
        view.insts_of(self.blocks())
            .any(|inst| match dfg.insts[inst] {
                InstructionData::Ternary {
                    opcode: Opcode::Select,
                    args: [condition, chosen, _],
                } if dfg.value_type(chosen) == types::I128 => {
                    let (_, compared, other) =
                        comparison(view.func, condition, |value| view.resolve(value));
                    other.is_some() && dfg.value_type(compared) == types::I128
                }
                _ => false,
            })
    }

    /// Once the loop has copies, each exit has to pass on each value that is used after it. That
    /// adds no instruction, but takes moves.
    fn exit_moves(&self) -> usize {
        let view = self.view;
        let exits = view.nest.exits(self.lp).len();
        if exits <= FEW_EXITS {
            return 0;
        }
        let mut uses_inside: BTreeMap<Value, u32> = BTreeMap::new();
        for value in view
            .insts_of(self.blocks())
            .flat_map(|inst| view.func.dfg.inst_values(inst))
        {
            *uses_inside.entry(view.resolve(value)).or_default() += 1;
        }
        let results = self
            .staying(self.blocks())
            .flat_map(|inst| view.func.dfg.inst_results(inst));
        let escapes = |value: &&Value| {
            view.uses().count(**value) > uses_inside.get(value).copied().unwrap_or(0)
        };
        exits * results.filter(escapes).count()
    }

    pub fn into_refusals(self) -> Vec<Remark> {
        self.refusals.into_inner()
    }
}
