//! Everything that is known of a function, for the analyses of one loop and for the planners.

use crate::analysis::memory::area::is_private;
use crate::analysis::memory::slots::{Outside, Slots};
use crate::analysis::safety::speculation::{Role, Speculation};
use crate::analysis::values::code::Code;
use core::cell::OnceCell;
use core::ops::Deref;
use cranelift_codegen::ir::{Block, Inst, Value};

/// What a nest that was taken out of a function can still ask of that function.
pub(crate) trait Surroundings: Outside {
    /// The role, after the nest, of an operand of the `return` that stands for an exit.
    fn role_after(&self, exit: Block, position: usize) -> Role;
    /// Whether that is [`Role::Links`], which is quicker to tell.
    fn links_after(&self, exit: Block, position: usize) -> bool;
    /// Whether there is a `select_spectre_guard` anywhere.
    fn has_guards(&self) -> bool;

    /// Whether a loop around the nest has no call, and so may wait on something that the nest reads.
    fn may_be_polled(&self) -> bool;
}

pub(crate) struct View<'a> {
    code: Code<'a>,
    surroundings: Option<&'a dyn Surroundings>,
    // These are computed when first asked for.
    slots: OnceCell<Slots>,
    guards: OnceCell<Speculation>,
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
            guards: OnceCell::new(),
            speculation: OnceCell::new(),
            inner_speculation: OnceCell::new(),
        }
    }

    /// A view in which nothing confines an access. That is enough to tell whether a loop is worth a
    /// closer look, and spares a search of the whole function.
    pub fn hopeful(code: Code<'a>) -> Self {
        let none = || OnceCell::from(Speculation::default());
        Self {
            guards: none(),
            speculation: none(),
            inner_speculation: none(),
            ..Self::new(code, None)
        }
    }

    pub fn slots(&self) -> &Slots {
        let outside = self.surroundings.map(|outside| outside as &dyn Outside);
        self.slots.get_or_init(|| Slots::compute(self, outside))
    }

    /// Whether anything but this function could touch what an access does.
    pub fn is_shared(&self, access: Inst) -> bool {
        !is_private(self, self.slots(), access)
    }

    pub fn speculation(&self) -> &Speculation {
        let role_after = |exit, position| {
            let outside = self.surroundings;
            outside.map_or(Role::Free, |outside| outside.role_after(exit, position))
        };
        self.speculation
            .get_or_init(|| Speculation::compute(self, role_after))
    }

    /// The roles that guards give, unless nothing has [`Role::Links`].
    pub fn guards(&self) -> Option<&Speculation> {
        self.surroundings
            .is_none_or(|outside| outside.has_guards())
            .then_some(())?;
        let links_after = |exit, position| {
            self.surroundings
                .is_some_and(|outside| outside.links_after(exit, position))
        };
        Some(
            self.guards
                .get_or_init(|| Speculation::of_guards(self, links_after)),
        )
        .filter(|guards| !guards.is_empty())
    }

    /// As [`Surroundings::may_be_polled`].
    pub fn may_be_polled(&self) -> bool {
        self.surroundings
            .is_some_and(|outside| outside.may_be_polled())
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
