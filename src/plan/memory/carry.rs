//! Picks the loads that can take their values from the previous iteration.

use crate::analysis::memory::access::content_type;
use crate::analysis::memory::neighbours::{self, Neighbour};
use crate::analysis::motion::first_iteration;
use crate::degree::{Cause, Chunk};
use crate::options::Transform;
use crate::plan::cost::Change;
use crate::plan::cost::prices::Tally;
use crate::plan::edits::{Carrying, Edit};
use crate::plan::site::{Proposal, REPAIR_GROWTH, Site};
use crate::reason::Reason;
use alloc::vec::Vec;
use cranelift_codegen::ir::Inst;

pub(crate) fn plan(site: &Site) -> Option<Proposal> {
    let view = site.view;
    let mut whole = Change::growing_by(1);
    let mut pairs = Vec::new();
    for neighbour in candidates(site) {
        let Neighbour {
            load,
            source,
            ref threats,
        } = neighbour;
        let chunks = [Chunk::Inst(load)];
        if let Some(&(_, writer)) = threats
            .iter()
            .find(|&&(access, store)| !site.is_tested_apart(access, store))
        {
            site.refuse(
                Transform::Promote,
                chunks,
                Reason::Varies(Cause::Clobbered {
                    reader: load,
                    writer,
                }),
            );
        } else if site.try_adding(
            Transform::Promote,
            &chunks,
            &mut whole,
            change(site, &neighbour),
        ) {
            pairs.push((load, source));
        }
    }
    pairs.first()?;
    let recipe = first_loads(site, &pairs);
    let warms_up = recipe.is_none();
    let recipe = recipe.unwrap_or_default();
    whole.growth +=
        recipe.len() + 2 * view.nest.back_edges(view.flow, site.lp).count() * pairs.len();
    if warms_up {
        whole.growth += site.size_of(site.blocks()) + REPAIR_GROWTH;
        whole.warms_up_for(1);
    }
    Some(Proposal {
        chunks: pairs.iter().map(|&(load, _)| Chunk::Inst(load)).collect(),
        copies: warms_up.into(),
        ..Proposal::new(
            Transform::Promote,
            Edit::Carry(Carrying {
                warms_up,
                recipe,
                pairs,
            }),
            whole,
        )
    })
}

/// What carrying will change, once the body is certain to run.
pub(crate) fn after_rotation(site: &Site) -> Change {
    let has_any = site.may_use(Transform::Promote) && site.view.census(site.lp).has_store;
    let candidates = if has_any {
        candidates(site)
    } else {
        Vec::new()
    };
    let stored = candidates
        .iter()
        .filter(|it| it.threats.is_empty() && site.view.opcode(it.source).can_store());
    stored.fold(Change::default(), |whole, neighbour| {
        whole + change(site, neighbour)
    })
}

/// The loads that could be carried, were it not for their threats.
pub(crate) fn candidates(site: &Site) -> Vec<Neighbour> {
    let (view, census) = (site.view, site.view.census(site.lp));
    let induction = (census.has_read && census.barrier.is_none()).then(|| site.tunable_induction());
    induction.flatten().map_or(Vec::new(), |induction| {
        neighbours::find(view, view.slots(), site.lp, induction)
    })
}

pub(crate) fn change(site: &Site, neighbour: &Neighbour) -> Change {
    let view = site.view;
    let mut change = Change::growing_by(3);
    site.drop_from(&mut change, neighbour.load);
    content_type(view.func, neighbour.load).inspect(|&ty| change.keeps(ty));
    match view.opcode(neighbour.source).can_store() {
        true => change.saves(Tally::FORWARDING, 1.0),
        // Both values are live at once, so the back edge moves one.
        false => change.adds(Tally::OP, 1.0),
    }
    change
}

/// What it takes to run the loads of the first iteration in front of the loop, if they can be.
fn first_loads(site: &Site, pairs: &[(Inst, Inst)]) -> Option<Vec<Inst>> {
    let view = site.view;
    let mut loads = Vec::new();
    first_iteration::walk(view, site.lp, site.body(), 0, |inst, _, past| {
        let goes = pairs.iter().any(|&(load, _)| load == inst) && past.allows(view, inst);
        loads.extend(goes.then_some(inst));
        goes
    });
    let addresses = loads.iter().filter_map(|&load| view.address(load));
    let mut recipe = view
        .recipe(addresses, |value| site.is_known_on_entry(value))
        .filter(|_| loads.len() == pairs.len())?;
    recipe.extend(loads);
    Some(recipe)
}
