//! Tarjan's algorithm over the dependence graph, giving each component its degree as it closes.
//!
//! Let d be the largest degree that a component reads from outside itself.
//!
//! - With no parameter of the header in it, the component has degree d. Any cycle in it belongs to
//!   an inner loop, which does the same work on the same inputs.
//! - With one such parameter, and no cycle or only propagation on its cycles, each iteration from
//!   the d-th on either keeps the parameter or gives it the same new value. The degree is d + 1.
//! - The same holds when the parameter helps to decide whether it is kept, if there is only one
//!   value that can replace it: once kept it is kept for ever, and once replaced it has nothing
//!   else to become.
//! - Anything else never settles.

use crate::analysis::ir::effect::Effect;
use crate::analysis::motion::degrees::choosers::Label;
use crate::analysis::motion::degrees::nodes::{
    Degrees, Frame, Input, NodeIndex, OpenNode, Reads, Search, Subject, Verdict, Visit,
};
use crate::analysis::view::View;
use crate::degree::Cause;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use cranelift_codegen::ir::{Inst, Opcode, Value};

/// A longer chain of instructions takes the search, which needs no stack.
const MAX_RECURSION: u32 = 8;

impl Degrees {
    /// Solves a node and all that it depends on. Returns whether it settles.
    pub(super) fn solve(&mut self, view: &View, root: NodeIndex) -> bool {
        if self.node(root).visit == Visit::New && !self.solve_at_once(view, root, MAX_RECURSION) {
            let mut search = core::mem::take(&mut self.search);
            self.open(view, &mut search, root);
            while let Some(&frame) = search.frames.last() {
                self.advance(view, &mut search, frame);
            }
            self.search = search;
        }
        self.node(root).verdict.degree.settles()
    }

    /// The common case of an instruction that is computed from solved nodes, which needs no search.
    fn solve_at_once(&mut self, view: &View, node: NodeIndex, depth: u32) -> bool {
        let Subject::Inst(inst, _) = self.node(node).subject else {
            return false;
        };
        for operand in view.operands(inst) {
            let Some(source) = self.make_value_node(view, operand) else {
                continue;
            };
            if self.node(source).visit != Visit::Closed
                && !(depth > 0 && self.solve_at_once(view, source, depth - 1))
            {
                return false;
            }
            self.absorb(node, source);
            if !self.node(node).verdict.degree.settles() {
                break;
            }
        }
        if self.node(node).verdict.degree.settles()
            && self.may_be_forwarded(view, self.node(node).subject)
        {
            return false;
        }
        self.check_memory(view, node);
        self.node_mut(node).visit = Visit::Closed;
        true
    }

    /// Unsettles an access whose operands settle, if something else in the loop may write there.
    #[inline]
    fn check_memory(&mut self, view: &View, node: NodeIndex) {
        let (subject, settles) = (
            self.node(node).subject,
            self.node(node).verdict.degree.settles(),
        );
        let cause = match subject {
            Subject::Inst(store, Effect::Store) if !settles || self.is_spoiled(view, store) => {
                Cause::Effect(store)
            }
            Subject::Inst(reader, Effect::Read(_)) if settles => {
                let Some(writer) = self.writer_of(view, reader) else {
                    return;
                };
                let cause = Cause::Clobbered { reader, writer };
                self.first_clobbered.get_or_insert(cause);
                cause
            }
            _ => return,
        };
        self.node_mut(node).verdict = Verdict::never(cause);
    }

    fn is_spoiled(&mut self, view: &View, store: Inst) -> bool {
        self.writers
            .spoiler(view, view.slots(), self.lp, store, |other| other == store)
            .is_some()
    }

    fn writer_of(&mut self, view: &View, reader: Inst) -> Option<Inst> {
        if view.is_readonly(reader) || matches!(self.reads, Reads::Unwritten | Reads::MustBeWritten)
        {
            None
        } else {
            self.writers.clobberer(view, view.slots(), self.lp, reader)
        }
    }

    fn open(&mut self, view: &View, search: &mut Search, node: NodeIndex) {
        let position = search.open.len() as u32;
        let first_input = search.inputs.len();
        let subject = self.node(node).subject;
        let has_control_inputs =
            matches!(subject, Subject::Inst(..)) && !self.may_be_forwarded(view, subject);
        search.open.push(OpenNode {
            node,
            reaches: position,
            reads_outside: false,
            depends_within: false,
        });
        search.frames.push(Frame {
            position,
            first_input,
            next_input: first_input,
            has_control_inputs,
        });
        self.node_mut(node).visit = Visit::Open(position);
        if let Err(cause) = self.data_inputs(view, subject, &mut search.inputs) {
            self.node_mut(node).verdict = Verdict::never(cause);
        }
    }

    /// Works on the top frame until it is finished or needs another node first.
    fn advance(&mut self, view: &View, search: &mut Search, mut frame: Frame) {
        let position = frame.position as usize;
        let node = search.open[position].node;
        // One input that varies decides the node, and so everything that reaches it.
        while self.node(node).verdict.degree.settles() {
            let Some(&input) = search.inputs.get(frame.next_input) else {
                if core::mem::replace(&mut frame.has_control_inputs, true) {
                    break;
                }
                if let Err(cause) =
                    self.control_inputs(view, self.node(node).subject, &mut search.inputs)
                {
                    self.node_mut(node).verdict = Verdict::never(cause);
                }
                continue;
            };
            let source = self.make_source_node(view, input);
            match source.map(|source| (source, self.node(source).visit)) {
                Some((source, Visit::New)) => {
                    let top = search.frames.len() - 1;
                    search.frames[top] = frame;
                    return self.open(view, search, source);
                }
                Some((source, Visit::Open(at))) => {
                    let reaches = search.open[at as usize].reaches;
                    let open = &mut search.open[position];
                    open.reaches = open.reaches.min(reaches);
                    open.depends_within |= !matches!(input, Input::Propagates(_));
                    self.absorb(node, source);
                }
                Some((source, Visit::Closed)) => {
                    search.open[position].reads_outside = true;
                    self.absorb(node, source);
                }
                None => search.open[position].reads_outside = true,
            }
            frame.next_input += 1;
        }
        search.frames.pop();
        search.inputs.truncate(frame.first_input);
        if search.open[position].reaches == frame.position {
            self.close(view, &search.open[position..]);
            search.open.truncate(position);
        }
    }

    fn absorb(&mut self, node: NodeIndex, source: NodeIndex) {
        let verdict = self.node(source).verdict;
        let node = self.node_mut(node);
        if verdict.degree > node.verdict.degree {
            node.verdict = verdict;
            node.blame = verdict.cause.map(|_| source);
        }
    }

    fn close(&mut self, view: &View, component: &[OpenNode]) {
        let decider = self.decide(view, component);
        for member in component {
            self.absorb(member.node, decider);
            self.node_mut(member.node).visit = Visit::Closed;
        }
    }

    /// Gives one member the verdict of the whole component, and returns it.
    fn decide(&mut self, view: &View, component: &[OpenNode]) -> NodeIndex {
        let mut latest = component[0].node;
        let mut carried = None;
        let mut carries_several = false;
        for &OpenNode { node, .. } in component {
            self.check_memory(view, node);
            if !self.node(node).verdict.degree.settles() {
                return node;
            }
            if let Subject::Carried(param) = self.node(node).subject {
                carries_several |= carried.replace((node, param)).is_some();
            }
            if self.node(node).verdict.degree > self.node(latest).verdict.degree {
                latest = node;
            }
        }
        if self.reads == Reads::MustBeWritten && component.len() > 1 {
            let mut members = component.iter().map(|member| member.node);
            if self.is_idle(view, component) && !carries_several {
                return latest;
            } else if let Some(node) = members.find(|node| self.forwarded.contains(node))
                && let Subject::Inst(read, _) = self.node(node).subject
            {
                self.node_mut(node).verdict = Verdict::never(Cause::Effect(read));
                return node;
            }
        }
        let Some((node, param)) = carried else {
            return latest;
        };

        let depends_on_itself = component.iter().any(|member| member.depends_within);
        let mut verdict = self.node(latest).verdict;
        if carries_several || (depends_on_itself && !self.has_one_replacement(view, node, param)) {
            verdict = Verdict::never(Cause::Cycle(param));
        } else if component.iter().any(|member| member.reads_outside) {
            verdict.degree = verdict.degree.next();
        }
        self.node_mut(node).verdict = verdict;
        node
    }

    /// Whether the back edges pass only `param` itself or one other value, which is not computed
    /// from it. The open nodes that `node` reaches are its component.
    fn has_one_replacement(&self, view: &View, node: NodeIndex, param: Value) -> bool {
        let mut replacement = None;
        let mut seen = BTreeSet::new();
        let mut inputs = Vec::new();
        let mut passes_on = self
            .data_inputs(view, self.node(node).subject, &mut inputs)
            .is_ok();
        while let Some(input) = inputs.pop().filter(|_| passes_on) {
            let Input::Propagates(value) = input else {
                continue;
            };
            let source = self.value_node(value).map(|source| self.node(source));
            passes_on = match source.filter(|source| source.visit != Visit::Closed) {
                _ if value == param => true,
                None => {
                    let label = Label::passing(view, value);
                    *replacement.get_or_insert(label) == label
                        && !view.is_defined_deeper(self.lp, value)
                }
                Some(source) => {
                    let computes = matches!(source.subject, Subject::Inst(inst, _)
                        if view.opcode(inst) != Opcode::Select);
                    !computes
                        && (!seen.insert(value)
                            || self.data_inputs(view, source.subject, &mut inputs).is_ok())
                }
            };
        }
        passes_on
    }
}
