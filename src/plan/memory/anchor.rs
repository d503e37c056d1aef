//! Picks the place for each `can_move` load that is about to lose that flag.
//!
//! Cranelift would have hoisted the `readonly` ones as far as their addresses allow, and merged
//! equal ones. It does neither to a load without the flag, so both are done here first.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::{defining_block, hash_operation, same_operation};
use crate::analysis::ir::interner::Interner;
use crate::analysis::ir::work::OutOfWork;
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
    let block_of = |inst| {
        code.func
            .layout
            .inst_block(inst)
            .expect("it is in the layout")
    };
    let mut leaves = Leaves::new();
    let pure: Vec<Inst> = code
        .insts_of(code.flow.order())
        .filter(|&inst| code.effect(inst) == Effect::Pure)
        .collect();
    for &inst in &pure {
        leaves[inst] = outermost_to_leave(code, inst, block_of(inst), &leaves)?;
    }

    let mut anchoring = Anchoring::default();
    let mut moved = SecondaryMap::<Inst, Option<Loop>>::new();
    let mut placed = Interner::<(Inst, Block, bool)>::default();
    for &load in loose
        .iter()
        .filter(|&&load| code.effect(load) == Effect::Pure)
    {
        // A cold block is the best place for it.
        let lp = leaves[load].filter(|_| !code.func.layout.is_cold(block_of(load)));
        let block = lp.map_or(block_of(load), |lp| code.nest.header(lp));
        let hash = hash_operation(&code.func.dfg.insts[load], code.func.dfg.ctrl_typevar(load));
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
            Some((twin, ..)) => anchoring.repeats.push((load, twin)),
            None => placed.insert(hash, (load, block, lp.is_some())),
        }
        moved[load] = lp;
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

fn outermost_to_leave(
    code: &Code,
    inst: Inst,
    block: Block,
    leaves: &Leaves,
) -> Result<Option<Loop>, OutOfWork> {
    let is_outside = |lp: Loop, value: Value| {
        !defining_block(code.func, value).is_some_and(|home| code.nest.contains(lp, home))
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
        if !code.operands(inst).all(|operand| is_outside(lp, operand)) {
            break;
        }
        outermost = Some(lp);
    }
    Ok(outermost)
}
