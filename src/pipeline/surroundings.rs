//! What a nest on the bench can still ask of the function that it came from.

use crate::analysis::control::nest::Loop;
use crate::analysis::memory::slots::{Origin, Outside};
use crate::analysis::safety::speculation::{Role, Speculation};
use crate::analysis::values::code::Setting;
use crate::analysis::view::{Surroundings, View};
use crate::callees::{CallEffect, Callees};
use crate::edit::bench::piece::HostLinks;
use crate::plan::cost::Machine;
use alloc::vec::Vec;
use core::cell::OnceCell;
use cranelift_codegen::ir::{Block, FuncRef, Function, Inst, StackSlot, Value};

/// What is the same for all the nests of a function.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub host: &'a View<'a>,
    pub setting: Setting<'a>,
    pub machine: Machine,
    pub guards: &'a [Inst],
    /// Worked out when a nest first hands a value on.
    pub roles_across_blocks: &'a OnceCell<Speculation>,
}

impl<'a> Job<'a> {
    fn roles_across_blocks(self) -> &'a Speculation {
        self.roles_across_blocks
            .get_or_init(|| Speculation::across_blocks(self.host, self.guards))
    }
}

/// The embedder's knowledge of one function's callees. Each is asked about once.
pub(super) struct KnownCallees<'a> {
    callees: &'a dyn Callees,
    effects: Vec<OnceCell<CallEffect>>,
}

impl<'a> KnownCallees<'a> {
    pub fn new(callees: &'a dyn Callees, func: &Function) -> Self {
        Self {
            callees,
            effects: alloc::vec![OnceCell::new(); func.dfg.ext_funcs.len()],
        }
    }
}

impl Callees for KnownCallees<'_> {
    fn effect(&self, caller: &Function, callee: FuncRef) -> CallEffect {
        *self.effects[callee.as_u32() as usize].get_or_init(|| self.callees.effect(caller, callee))
    }

    fn body(&self, caller: &Function, callee: FuncRef) -> Option<&Function> {
        self.callees.body(caller, callee)
    }
}

/// The same, by the bench's names for them.
pub(super) struct HostCallees<'a> {
    pub callees: &'a dyn Callees,
    pub host: &'a Function,
    pub links: &'a HostLinks,
}

impl Callees for HostCallees<'_> {
    fn effect(&self, _: &Function, callee: FuncRef) -> CallEffect {
        self.callees
            .effect(self.host, self.links.callees.of(callee))
    }

    fn body(&self, _: &Function, callee: FuncRef) -> Option<&Function> {
        self.callees.body(self.host, self.links.callees.of(callee))
    }
}

/// The host, as a nest on the bench sees it.
pub(super) struct Around<'a> {
    pub job: Job<'a>,
    pub lp: Loop,
    pub links: &'a HostLinks,
}

impl Outside for Around<'_> {
    fn origin(&self, import: Value) -> Origin {
        let value = self.links.values.get(import).or_else(|| {
            let arguments = &self.links.arguments;
            let found = arguments.binary_search_by_key(&import, |argument| argument.0);
            Some(arguments[found.ok()?].2)
        });
        value.map_or(Origin::Unknown, |value| {
            self.job.host.slots().origin(self.job.host.resolve(value))
        })
    }

    fn has_escaped(&self, slot: StackSlot) -> bool {
        self.job.host.slots().has_escaped(slot)
    }
}

impl Surroundings for Around<'_> {
    fn has_guards(&self) -> bool {
        !self.job.guards.is_empty()
    }

    fn may_be_polled(&self) -> bool {
        let host = self.job.host;
        host.nest
            .parent(self.lp)
            .is_some_and(|parent| !host.census(parent).has_fence)
    }

    fn role_after(&self, exit: Block, position: usize) -> Role {
        let host = self.job.host;
        self.handed_over(exit, position)
            .map_or(Role::Free, |value| match host.type_of(value).bits() <= 32 {
                true => self.job.roles_across_blocks().role(value),
                false => host.role(value),
            })
    }

    fn links_after(&self, exit: Block, position: usize) -> bool {
        self.handed_over(exit, position)
            .is_some_and(|value| self.job.roles_across_blocks().role(value) == Role::Links)
    }
}

impl Around<'_> {
    /// The host's value for an operand of the `return` that stands for an exit.
    fn handed_over(&self, exit: Block, position: usize) -> Option<Value> {
        let exit = self.links.exit_at(exit)?;
        let params = self.job.host.func.dfg.block_params(exit.target);
        let value = params
            .get(position)
            .unwrap_or_else(|| &exit.live[position - params.len()]);
        Some(self.job.host.resolve(*value))
    }
}
