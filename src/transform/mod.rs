//! Carries out plans. Each transform's file opens with the argument for its safety.
//!
//! A transform need not keep SSA form. It may define a value several times, or leave a definition
//! out, and tell [`Variables`], which then gives each use the definition that ran last.

mod copier;
mod editor;
mod emit;
mod guard;
mod hoist;
mod layout;
pub(crate) mod lineage;
mod peel;
mod prune;
mod reassociate;
mod replace_test;
mod replay;
mod rotate;
mod straighten;
mod strength_reduce;
mod unroll;
mod unswitch;
mod variables;
pub(crate) mod weaken;

use crate::analysis::facts::Facts;
use crate::plan::edits::{Edit, GuardedChunk, Plan};
use alloc::vec::Vec;
use cranelift_codegen::ir::Function;
use editor::Editor;
use lineage::Lineage;
use variables::Variables;

#[derive(Default)]
pub(crate) struct Transformer {
    pub lineage: Lineage,
    variables: Variables,
    /// Whether the function is known to use no aliases or redundant parameters.
    has_plain_names: bool,
    has_own_tables: bool,
}

impl Transformer {
    pub fn start_function(&mut self, func: &Function) {
        self.lineage.start(func);
        self.has_own_tables = false;
        self.has_plain_names = false;
    }

    /// Carries out one round of plans, and brings `facts` up to date, except after layout, which
    /// comes last.
    pub fn apply(&mut self, func: &mut Function, facts: &mut Facts, plans: &[Plan]) {
        if !core::mem::replace(&mut self.has_own_tables, true) {
            prune::unshare_tables(func);
        }
        // Hoisting goes first, as it makes aliases.
        let (major, minor): (Vec<_>, Vec<_>) =
            plans.iter().partition(|plan| plan.edit.restructures());
        if !minor.is_empty() {
            self.apply_in_place(func, facts, &minor);
        }
        if !major.is_empty() {
            self.restructure(func, facts, &major);
        }
    }

    /// These edits keep SSA form, and see through aliases themselves.
    fn apply_in_place(&mut self, func: &mut Function, facts: &mut Facts, plans: &[&Plan]) {
        let blocks = func.dfg.num_blocks();
        self.edit_all(func, facts, plans);
        self.has_plain_names = false;
        if matches!(plans[0].edit, Edit::Layout(_)) {
            return;
        }
        if func.dfg.num_blocks() > blocks {
            facts.compute(func);
        } else {
            for Plan { shape, edit, .. } in plans {
                if let Edit::Hoist(hoist) = edit {
                    facts.note_hoisting(shape.header(), &hoist.aliases);
                }
            }
        }
    }

    fn restructure(&mut self, func: &mut Function, facts: &mut Facts, plans: &[&Plan]) {
        if !core::mem::replace(&mut self.has_plain_names, true) {
            prune::resolve_names(func, facts);
        }
        let first_new_block = func.dfg.num_blocks();
        self.edit_all(func, facts, plans);
        facts.compute_control(func);
        self.variables.repair(func, &facts.flow, &mut self.lineage);
        facts.compute_data(func);
        // A guard leaves nothing dead.
        if plans.iter().all(|plan| matches!(plan.edit, Edit::Guard(_))) {
            self.has_plain_names = false;
            return;
        }
        prune::prune(func, facts);
        let leaves_empty_arms = plans.iter().any(|plan| matches!(plan.edit, Edit::Peel(_)));
        if leaves_empty_arms && straighten::straighten(func, facts, first_new_block) {
            facts.compute(func);
            prune::prune(func, facts);
        }
    }

    fn edit_all(&mut self, func: &mut Function, facts: &Facts, plans: &[&Plan]) {
        let mut editor = Editor::new(func, &mut self.variables, &mut self.lineage);
        // One loop's exit can be another's entrance, so preheaders come before any copying.
        plans
            .iter()
            .for_each(|plan| prepare_entrances(&mut editor, plan));
        plans.iter().for_each(|plan| edit(&mut editor, facts, plan));
    }
}

fn prepare_entrances(editor: &mut Editor, plan: &Plan) {
    match &plan.edit {
        Edit::Layout(_) => return,
        Edit::Guard(guards) => {
            for guard in guards {
                editor.prepare_entrance(&guard.scope);
                if let GuardedChunk::Loop(inner) = &guard.chunk {
                    editor.prepare_entrance(&inner.entrance);
                }
            }
        }
        _ => {}
    }
    editor.prepare_entrance(&plan.shape.entrance);
}

fn edit(
    editor: &mut Editor,
    facts: &Facts,
    Plan {
        shape,
        invariants,
        edit,
    }: &Plan,
) {
    hoist::move_in_front(editor, facts, shape, invariants);
    if matches!(
        edit,
        Edit::Peel(_) | Edit::Unswitch(_) | Edit::Rotate(_) | Edit::Unroll(_)
    ) {
        weaken::pin_loads(editor.func, &shape.blocks);
    }
    match edit {
        Edit::Hoist(hoist) => hoist::apply(editor, facts, shape, hoist),
        Edit::Peel(peel) => peel::apply(editor, shape, peel),
        Edit::Guard(guards) => guards.iter().for_each(|guard| guard::apply(editor, guard)),
        Edit::Unswitch(unswitch) => unswitch::apply(editor, shape, unswitch),
        Edit::Rotate(test) => rotate::apply(editor, shape, test),
        Edit::Reassociate(chains) => reassociate::apply(editor, shape, chains),
        Edit::StrengthReduce(families) => strength_reduce::apply(editor, shape, families),
        Edit::Widen(family) => strength_reduce::apply(editor, shape, core::slice::from_ref(family)),
        Edit::ReplaceTest(test) => replace_test::apply(editor, shape, test),
        Edit::Unroll(unroll) => unroll::apply(editor, shape, unroll),
        Edit::Layout(tests) => tests.iter().for_each(|test| layout::apply(editor, test)),
    }
}
