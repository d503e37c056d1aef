//! Picks the place for each `can_move` load that is about to lose that flag.
//!
//! Cranelift would have hoisted the `readonly` ones as far as their addresses allow, and merged
//! equal ones. It does neither to a load without the flag, so both are done here first.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{hash_operation, same_operation};
use crate::analysis::ir::interner::Interner;
use crate::analysis::ir::work::OutOfWork;
use crate::analysis::safety::late_invariants::LateInvariants;
use crate::analysis::values::code::Code;
use crate::plan::edits::Anchoring;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Inst, Value};

/// For a pure instruction, the outermost loop that it can go in front of.
type Leaves = SecondaryMap<Inst, Option<Loop>>;

/// `loose` has each load after its dominators.
pub(crate) fn plan(code: &Code, loose: Vec<Inst>) -> Result<Anchoring, OutOfWork> {
    let mut leaves = Leaves::new();
    let pure: Vec<Inst> = code
        .all_insts()
        .filter(|&inst| code.effect(inst) == Effect::Pure)
        .collect();
    for &inst in &pure {
        leaves[inst] = outermost_to_leave(code, inst, code.block_of(inst), &leaves)?;
    }

    let mut moved = Leaves::new();
    let floating = || {
        loose
            .iter()
            .copied()
            .filter(|&load| code.effect(load) == Effect::Pure)
    };
    // A cold block is the best place for a load, unless something warm needs it.
    let warm = || floating().filter(|&load| !code.func.layout.is_cold(code.block_of(load)));
    for load in warm() {
        moved[load] = leaves[load];
    }
    // What a moved instruction reads goes with it.
    for &inst in pure.iter().rev() {
        if let Some(lp) = moved[inst] {
            for operand in code
                .operands(inst)
                .filter(|&operand| code.is_defined_in(lp, operand))
            {
                code.producer(operand)
                    .inspect(|&source| moved[source] = leaves[source]);
            }
        }
    }
    let mut late = LateInvariants::new(code);
    let held_back = warm().find(|&load| {
        let own = code.nest.innermost(code.block_of(load));
        let stays_in = moved[load].map_or(own, |left| code.nest.parent(left));
        stays_in.is_some_and(|lp| late.may_leave(lp, load))
    });
    code.work.check()?;
    let mut anchoring = Anchoring {
        held_back,
        repeats: repeats(code, floating(), &moved),
        ..Anchoring::default()
    };
    let mut entrances = BTreeMap::new();
    for (inst, lp) in pure
        .into_iter()
        .filter_map(|inst| Some((inst, moved[inst]?)))
    {
        entrances.entry(lp).or_insert_with(|| code.entrance(lp));
        anchoring.moves.push((inst, code.nest.header(lp)));
    }
    anchoring.entrances = entrances.into_values().collect();
    anchoring.loads = loose;
    Ok(anchoring)
}

/// Each load that will be dominated by an equal one once all have moved, with that one.
fn repeats(code: &Code, loads: impl Iterator<Item = Inst>, moved: &Leaves) -> Vec<(Inst, Inst)> {
    let mut placed = Interner::<(Inst, Block, bool)>::default();
    let mut repeats = Vec::new();
    for load in loads {
        let lp = moved[load];
        let block = lp.map_or(code.block_of(load), |lp| code.nest.header(lp));
        let hash = hash_operation(code.data(load), code.func.dfg.ctrl_typevar(load));
        let twin = placed.find(hash).find(|&(twin, home, is_in_front)| {
            code.flow.dominates(home, block)
                && (home != block || is_in_front || lp.is_none())
                && same_operation(code.func, twin, load)
                && code
                    .operands(twin)
                    .zip(code.operands(load))
                    .all(|(a, b)| code.same_expression(a, b))
        });
        match twin {
            Some((twin, ..)) => repeats.push((load, twin)),
            None => placed.insert(hash, (load, block, lp.is_some())),
        }
    }
    repeats
}

fn outermost_to_leave(
    code: &Code,
    inst: Inst,
    block: Block,
    leaves: &Leaves,
) -> Result<Option<Loop>, OutOfWork> {
    let is_outside = |lp: Loop, value: Value| {
        !code.is_defined_in(lp, value)
            || code
                .producer(value)
                .and_then(|source| leaves[source])
                .is_some_and(|left| code.nest.depth(left) <= code.nest.depth(lp))
    };
    let mut outermost = None;
    for lp in code
        .nest
        .innermost(block)
        .into_iter()
        .flat_map(|own| code.nest.outward(own))
    {
        code.work.spend(1)?;
        if !code
            .operands_for_cranelift(inst)
            .all(|operand| is_outside(lp, operand))
        {
            break;
        }
        outermost = Some(lp);
    }
    Ok(outermost)
}
