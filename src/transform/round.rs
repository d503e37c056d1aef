//! Carries out one round of plans on the bench, and brings its analyses up to date.

use crate::analysis::ir::work::OutOfWork;
use crate::analysis::values::code::{Setting, Structure};
use crate::edit::editor::Editor;
use crate::edit::lineage::Lineage;
use crate::edit::variables::Variables;
use crate::edit::{prune, straighten};
use crate::plan::edits::{Edit, Plan};
use crate::transform::control::{flatten, if_convert, layout, rotate, thread, unroll, unswitch};
use crate::transform::counters::{replace_test, strength_reduce};
use crate::transform::facts::{closed_form, version, watch};
use crate::transform::memory::{carry, promote, slow_path};
use crate::transform::motion::{guard, hoist, peel, reassociate};
use crate::transform::vectors::vectorize;
use alloc::vec::Vec;
use cranelift_codegen::ir::Function;

/// A nest on the bench, with what it takes to edit it.
pub(crate) struct Round<'a> {
    pub func: &'a mut Function,
    pub structure: &'a mut Structure,
    pub lineage: &'a mut Lineage,
    pub variables: &'a mut Variables,
    pub setting: Setting<'a>,
}

impl Round<'_> {
    /// Leaves `structure` up to date, except after layout, which comes last. A nest that runs out
    /// of work is unusable.
    pub fn apply(&mut self, plans: &[Plan]) -> Result<(), OutOfWork> {
        // Hoisting goes first, as it makes aliases.
        let (major, minor): (Vec<_>, Vec<_>) =
            plans.iter().partition(|plan| plan.edit.restructures());
        if !minor.is_empty() {
            self.apply_in_place(&minor)?;
        }
        if !major.is_empty() {
            self.restructure(&major)?;
        }
        Ok(())
    }

    /// These edits keep SSA form, and see through aliases themselves.
    fn apply_in_place(&mut self, plans: &[&Plan]) -> Result<(), OutOfWork> {
        let blocks = self.func.dfg.num_blocks();
        self.edit_all(plans);
        if matches!(plans[0].edit, Edit::Layout(_)) {
            Ok(())
        } else if self.func.dfg.num_blocks() > blocks {
            self.structure.compute(self.func, self.setting.work)
        } else {
            self.structure.compute_data(self.func, self.setting.work)
        }
    }

    fn restructure(&mut self, plans: &[&Plan]) -> Result<(), OutOfWork> {
        let (work, effects) = (self.setting.work, self.setting.effects());
        prune::resolve_names(self.func, self.structure);
        let first_new_block = self.func.dfg.num_blocks();
        self.edit_all(plans);
        let controlled = self.structure.compute_control(self.func, work);
        controlled.inspect_err(|_| self.variables.clear())?;
        self.variables
            .repair(self.func, &self.structure.flow, self.lineage, work)?;
        self.structure.compute_data(self.func, work)?;
        // A guard leaves nothing dead.
        if plans.iter().all(|plan| matches!(plan.edit, Edit::Guard(_))) {
            return Ok(());
        }
        prune::prune(self.func, self.structure, effects);
        let leaves_empty_arms = plans.iter().any(|plan| matches!(plan.edit, Edit::Peel(_)));
        if leaves_empty_arms && straighten::straighten(self.func, self.structure, first_new_block) {
            self.structure.compute(self.func, work)?;
            prune::prune(self.func, self.structure, effects);
        }
        Ok(())
    }

    fn edit_all(&mut self, plans: &[&Plan]) {
        let mut editor = Editor::new(self.func, self.variables, self.lineage);
        // One loop's exit can be another's entrance, so preheaders come before any copying.
        plans
            .iter()
            .for_each(|plan| prepare_entrances(&mut editor, plan));
        plans
            .iter()
            .for_each(|plan| edit(&mut editor, self.structure, plan));
    }
}

fn prepare_entrances(editor: &mut Editor, plan: &Plan) {
    match &plan.edit {
        Edit::Layout(_) => return,
        Edit::Guard(guards) => guard::prepare_entrances(editor, guards),
        _ => {}
    }
    editor.prepare_entrance(&plan.shape.entrance);
}

fn edit(
    editor: &mut Editor,
    structure: &Structure,
    Plan {
        shape,
        invariants,
        edit,
    }: &Plan,
) {
    hoist::move_in_front(editor, structure, shape, invariants);
    match edit {
        Edit::Hoist(hoist) => hoist::apply(editor, structure, shape, hoist),
        Edit::Promote(promotion) => promote::apply(editor, shape, promotion),
        Edit::Carry(carrying) => carry::apply(editor, shape, carrying),
        Edit::SlowPath(path) => slow_path::apply(editor, shape, path),
        Edit::ClosedForm(form) => closed_form::apply(editor, shape, form),
        Edit::Watch(watch) => watch::apply(editor, shape, watch),
        Edit::Thread(edges) => thread::apply(editor, shape, edges),
        Edit::Prove(checks) => version::remove_checks(editor, checks),
        Edit::IfConvert(choices) => choices
            .iter()
            .for_each(|choice| if_convert::apply(editor, choice)),
        Edit::Vectorize(vector) => vectorize::apply(editor, shape, vector),
        Edit::Version(version) => version::apply(editor, shape, version),
        Edit::Peel(peel) => peel::apply(editor, shape, peel),
        Edit::Guard(guards) => guards.iter().for_each(|guard| guard::apply(editor, guard)),
        Edit::Unswitch(unswitch) => unswitch::apply(editor, shape, unswitch),
        Edit::Rotate(test) => rotate::apply(editor, shape, test),
        Edit::Reassociate(chains) => reassociate::apply(editor, shape, chains),
        Edit::StrengthReduce(families) => strength_reduce::apply(editor, shape, families),
        Edit::Widen(family) => strength_reduce::apply(editor, shape, core::slice::from_ref(family)),
        Edit::ReplaceTest(test) => replace_test::apply(editor, shape, test),
        Edit::Unroll(unroll) => unroll::apply(editor, shape, unroll),
        Edit::Flatten(short) => flatten::apply(editor, shape, short),
        Edit::Layout(tests) => tests.iter().for_each(|test| layout::apply(editor, test)),
    }
}
