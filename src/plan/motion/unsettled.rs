//! Says why the parts of a loop that one would most like to move have to stay.

use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::chunks::reach;
use crate::degree::{Cause, Chunk};
use crate::options::Transform;
use crate::plan::cost::prices::is_free;
use crate::plan::history::Move;
use crate::plan::site::Site;
use crate::reason::Reason;

/// Names each child loop that never settles, and the first read that only a write holds back. The
/// analysis has the cause of everything else.
pub(crate) fn explain(site: &Site, has_new_params: bool) {
    if let Some(cause @ Cause::Clobbered { reader, .. }) = site.degrees().first_clobbered() {
        site.refuse(
            Transform::Hoist,
            [Chunk::Inst(reader)],
            Reason::Varies(cause),
        );
    }
    for step in site.body().steps() {
        if let Some(cause) = step
            .child
            .and_then(|child| site.inner_loops().get(child).cause)
            // Such a parameter can vary where nothing of the input does.
            .filter(|_| !has_new_params)
        {
            site.refuse(
                Transform::Peel,
                [Chunk::Loop(step.block)],
                reason_for(site, cause),
            );
        }
    }
    if site.history.has(Move::Peel) && !site.history.has(Move::Guard) {
        explain_leftovers(site);
    }
}

/// A plain access has an effect only by the option that keeps it.
fn reason_for(site: &Site, cause: Cause) -> Reason {
    let view = site.view;
    match cause {
        Cause::Effect(inst) if view.options.keep_accesses && view.address(inst).is_some() => {
            Reason::AccessesKept
        }
        _ => Reason::Varies(cause),
    }
}

/// Says why what still settles in the remaining loop did not leave it.
fn explain_leftovers(site: &Site) {
    let (view, body, degrees) = (site.view, site.body(), site.degrees());
    for (step, reach) in body.steps().iter().zip(reach(view, site.lp, body, degrees)) {
        let reason = if reach.settles() {
            Reason::SettlesLate
        } else {
            Reason::Conditional
        };
        let refuse = |chunk| site.refuse(Transform::Peel, [chunk], reason);
        match step.child {
            Some(child) if site.inner_loops().get(child).degree.settles() => {
                refuse(Chunk::Loop(step.block))
            }
            Some(_) => {}
            None => site
                .staying(&[step.block])
                .filter(|&inst| !is_free(view, inst) && view.effect(inst) != Effect::Branch)
                .filter(|&inst| degrees.of_inst(inst).degree.settles())
                .for_each(|inst| refuse(Chunk::Inst(inst))),
        }
    }
}
