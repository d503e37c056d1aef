//! The edges of the dependence graph, made on demand.

use crate::analysis::control::flow::Edge;
use crate::analysis::control::nest::Loop;
use crate::analysis::motion::degrees::choosers::Label;
use crate::analysis::motion::degrees::nodes::{Degrees, Input, NodeIndex, Subject};
use crate::analysis::view::View;
use crate::degree::Cause;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Block, Opcode, Value, ValueDef};
use smallvec::SmallVec;

impl Degrees {
    /// Appends the values that a node reads.
    pub(super) fn data_inputs(
        &self,
        view: &View,
        subject: Subject,
        inputs: &mut Vec<Input>,
    ) -> Result<(), Cause> {
        match subject {
            Subject::Inst(inst, _) => {
                let selects = view.opcode(inst) == Opcode::Select;
                inputs.extend(view.operands(inst).enumerate().map(|(position, operand)| {
                    if selects && position > 0 {
                        Input::Propagates(operand)
                    } else {
                        Input::DependsOn(operand)
                    }
                }));
            }
            Subject::Carried(param) | Subject::Merged(param) => {
                let (block, position) = place_of(view, param);
                view.work.charge(
                    view.nest.levels_down(self.lp, block) * usize::from(view.nest.has_tangles()),
                );
                let carried = matches!(subject, Subject::Carried(_));
                if !carried && view.nest.is_tangled(view.flow, self.lp, block) {
                    return Err(Cause::Irreducible(block));
                }
                view.work.charge(view.flow.incoming(block).len());
                for &edge in view.flow.incoming(block) {
                    if view.nest.contains(self.lp, edge.from) {
                        let arg = view
                            .argument(edge, position)
                            .ok_or(Cause::Effect(edge.branch))?;
                        inputs.push(Input::Propagates(arg));
                    }
                }
            }
            Subject::Exit(_) => {}
        }
        Ok(())
    }

    /// Appends the branches that pick a node's result. This walks the graph, so it is only asked
    /// of nodes whose data does not already vary.
    pub(super) fn control_inputs(
        &mut self,
        view: &View,
        subject: Subject,
        inputs: &mut Vec<Input>,
    ) -> Result<(), Cause> {
        let (nest, flow) = (view.nest, view.flow);
        match subject {
            Subject::Inst(inst, _) => {
                if self.may_be_forwarded(view, subject) {
                    self.stored_inputs(view, inst, inputs);
                }
                Ok(())
            }
            Subject::Carried(param) | Subject::Merged(param) => {
                let (block, position) = place_of(view, param);
                let passing = move |edge: Edge| {
                    Some((edge, Label::passing(view, view.argument(edge, position)?)))
                };
                let own = nest.innermost(block).unwrap_or(self.lp);
                if nest.header(own) != block {
                    let edges = flow.incoming(block).iter().copied().filter_map(passing);
                    return self.add_choosers(view, own, edges, inputs);
                }
                if let Some(parent) = nest.parent(own).filter(|_| own != self.lp) {
                    // Which of its instances leaves the inner loop depends on when that exits.
                    inputs.push(Input::ChosenBy(self.make_exit_node(view, own)));
                    self.add_choosers(
                        view,
                        parent,
                        nest.entries(flow, own).filter_map(passing),
                        inputs,
                    )?;
                }
                self.add_choosers(
                    view,
                    own,
                    nest.back_edges(flow, own).filter_map(passing),
                    inputs,
                )
            }
            Subject::Exit(inner) => {
                // No later iteration follows an exit that leaves the analysed loop too.
                let analysed = self.lp;
                let exits = nest.exits(inner).iter().enumerate();
                let exits = exits.filter(move |(_, edge)| nest.contains(analysed, edge.to));
                let exits = exits.map(|(position, &edge)| (edge, Label::Exits(position)));
                let repeats = nest
                    .back_edges(flow, inner)
                    .map(|edge| (edge, Label::Repeats));
                self.add_choosers(view, inner, exits.chain(repeats), inputs)
            }
        }
    }

    /// The node of the decision that ends a step of `scope`.
    pub(super) fn make_step_node(&mut self, view: &View, scope: Loop, step: Block) -> NodeIndex {
        match view.nest.child_at(scope, step) {
            Some(child) => self.make_exit_node(view, child),
            None => self.make_inst_node(view, view.terminator(step)),
        }
    }

    /// Returns `None` for a value from outside the loop.
    pub(super) fn make_source_node(&mut self, view: &View, input: Input) -> Option<NodeIndex> {
        match input {
            Input::Propagates(value) | Input::DependsOn(value) => self.make_value_node(view, value),
            Input::ChosenBy(source) => Some(source),
        }
    }

    fn add_choosers(
        &mut self,
        view: &View,
        scope: Loop,
        edges: impl Iterator<Item = (Edge, Label)> + Clone,
        inputs: &mut Vec<Input>,
    ) -> Result<(), Cause> {
        let steps = self
            .choosers
            .find(view, self.lp, scope, edges)
            .map_err(Cause::Irreducible)?;
        for step in SmallVec::<[Block; 8]>::from_slice(steps) {
            inputs.push(Input::ChosenBy(self.make_step_node(view, scope, step)));
        }
        Ok(())
    }
}

fn place_of(view: &View, param: Value) -> (Block, usize) {
    match view.definition(param) {
        ValueDef::Param(block, position) => (block, position),
        _ => unreachable!("{param} is a block parameter"),
    }
}
