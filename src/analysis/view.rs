//! Everything that is known of a function, for the analyses of one loop and for the planners.

use crate::analysis::ir::inspect::terminator;
use crate::analysis::memory::slots::{Outside, Slots};
use crate::analysis::safety::speculation::{Role, Speculation};
use crate::analysis::values::code::Code;
use core::cell::OnceCell;
use core::ops::Deref;
use cranelift_codegen::ir::{Block, Inst, Opcode, Value};

/// What a nest that was taken out of a function can still ask of that function.
pub(crate) trait Surroundings: Outside {
    /// The role, after the nest, of an operand of the `return` that stands for an exit.
    fn role_after(&self, exit: Block, position: usize) -> Role;
    /// Whether there is a `select_spectre_guard` anywhere.
    fn has_guards(&self) -> bool;
}

pub(crate) struct View<'a> {
    code: Code<'a>,
    surroundings: Option<&'a dyn Surroundings>,
    // These are computed when first asked for.
    slots: OnceCell<Slots>,
    has_links: OnceCell<bool>,
    speculation: OnceCell<Speculation>,
    inner_speculation: OnceCell<Speculation>,
}

impl<'a> Deref for View<'a> {
    type Target = Code<'a>;

    fn deref(&self) -> &Code<'a> {
        &self.code
    }
}

impl<'a> View<'a> {
    pub fn new(code: Code<'a>, surroundings: Option<&'a dyn Surroundings>) -> Self {
        Self {
            code,
            surroundings,
            slots: OnceCell::new(),
            has_links: OnceCell::new(),
            speculation: OnceCell::new(),
            inner_speculation: OnceCell::new(),
        }
    }

    pub fn slots(&self) -> &Slots {
        let outside = self.surroundings.map(|outside| outside as &dyn Outside);
        self.slots.get_or_init(|| Slots::compute(self, outside))
    }

    pub fn speculation(&self) -> &Speculation {
        let role_after = |exit, position| {
            let outside = self.surroundings;
            outside.map_or(Role::Free, |outside| outside.role_after(exit, position))
        };
        self.speculation
            .get_or_init(|| Speculation::compute(self, role_after))
    }

    /// [`speculation`](Self::speculation), unless it is plain that nothing has [`Role::Links`].
    pub fn guards(&self) -> Option<&Speculation> {
        let may_have_guards = self.surroundings.is_none_or(|outside| outside.has_guards());
        let exits_link = |outside: &dyn Surroundings| {
            let mut exits = self
                .flow
                .order()
                .iter()
                .filter(|&&block| self.flow.outgoing(block).is_empty());
            exits.any(|&exit| {
                (0..self.operands(terminator(self.func, exit)).count())
                    .any(|position| outside.role_after(exit, position) == Role::Links)
            })
        };
        let has_own = || {
            self.insts_of(self.flow.order())
                .any(|inst| self.opcode(inst) == Opcode::SelectSpectreGuard)
        };
        let has_links = *self.has_links.get_or_init(|| {
            may_have_guards && (has_own() || self.surroundings.is_some_and(exits_link))
        });
        has_links.then(|| self.speculation())
    }

    /// Whether an instruction plays any part in confining an access.
    pub fn is_confining(&self, inst: Inst) -> bool {
        // What a nest shows by itself spares a look at all of its function.
        let inside = self
            .inner_speculation
            .get_or_init(|| Speculation::compute(self, |_, _| Role::Free));
        let is_confining = |roles: &Speculation| roles.role_of_inst(self, inst) != Role::Free;
        is_confining(inside) || (self.surroundings.is_some() && is_confining(self.speculation()))
    }

    /// The part that a resolved value plays in confining an access.
    pub fn role(&self, value: Value) -> Role {
        self.speculation().role(value)
    }
}
