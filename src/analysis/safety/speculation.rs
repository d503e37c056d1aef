//! Finds the values that keep an access in bounds while the processor speculates.
//!
//! Two things do that by data flow alone. A `select_spectre_guard` tests the index that its address
//! is made from. And an access that may trap can lie at a base plus an extended 32-bit index, in
//! front of a guard region. An edit that is right on every real path can still break either:
//!
//! - It may give a value a zero on a path that only a mispredicted branch takes.
//! - It may compute the address from something other than what is tested or extended, and rely on
//!   a branch for the two being equal.

use crate::analysis::control::nest::Loop;
use crate::analysis::ir::effect::Effect;
use crate::analysis::values::code::Code;
use alloc::vec::Vec;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Inst, InstructionData, Opcode, Value, ValueDef};
use smallvec::SmallVec;

/// What an edit may do to a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    #[default]
    Free,
    /// It goes into a confined address or its test. Every path must compute it, and an extension
    /// must stay one.
    Feeds,
    /// It lies between a guard and its index. It must also be computed from the same operands, and
    /// reach its user through no new parameter.
    Links,
}

/// A value of some loop that plays its role in another block.
struct Crossing {
    from: Block,
    to: Block,
    role: Role,
}

#[derive(Default)]
pub(crate) struct Speculation {
    roles: SecondaryMap<Value, Role>,
    crossings: Vec<Crossing>,
}

/// A guard's operands are searched this far for the index that they share.
const MAX_CONE: usize = 48;
type Cone = SmallVec<[Value; 12]>;

impl Speculation {
    /// `role_after` gives the role of each operand of a `return`.
    pub fn compute(code: &Code, role_after: impl Fn(Block, usize) -> Role) -> Self {
        let mut this = Self::default();
        let mut trapping = Vec::new();
        let mut has_extension = false;
        for &block in code.flow.order() {
            for inst in code.insts(block) {
                let data = code.data(inst);
                has_extension |= confines(code, inst);
                match data.opcode() {
                    Opcode::SelectSpectreGuard => this.mark_guard(code, inst, block),
                    Opcode::Return => {
                        for (position, value) in code.operands(inst).enumerate() {
                            this.mark(code, value, block, role_after(block, position));
                        }
                    }
                    _ if data.memflags_trap_code(&code.func.dfg).is_some() => {
                        trapping.extend(accessed(code, inst).map(|address| (address, block)));
                    }
                    _ => {}
                }
            }
        }
        if has_extension {
            let extended = extended_values(code);
            for (address, block) in trapping
                .into_iter()
                .filter(|&(at, _)| extended.as_ref().is_none_or(|extended| extended[at]))
            {
                this.mark(code, address, block, Role::Feeds);
            }
        }
        this
    }

    /// Only what guards give, which is every [`Role::Links`]. `links_after` says whether an operand
    /// of a `return` has that role.
    pub fn of_guards(code: &Code, links_after: impl Fn(Block, usize) -> bool) -> Self {
        let mut this = Self::default();
        for &block in code.flow.order() {
            for inst in code.insts(block) {
                match code.opcode(inst) {
                    Opcode::SelectSpectreGuard => this.mark_guard(code, inst, block),
                    Opcode::Return => {
                        let operands = code.operands(inst).enumerate();
                        for (_, value) in
                            operands.filter(|&(position, _)| links_after(block, position))
                        {
                            this.mark(code, value, block, Role::Links);
                        }
                    }
                    _ => {}
                }
            }
        }
        this
    }

    /// The roles of the values of up to 32 bits, which only guards can give, and each
    /// [`Role::Links`] that is played in another block.
    pub fn across_blocks(code: &Code, guards: &[Inst]) -> Self {
        let mut this = Self::default();
        for &guard in guards.iter().filter(|&&guard| !is_local(code, guard)) {
            this.mark_guard(code, guard, code.block_of(guard));
        }
        this
    }

    fn mark_guard(&mut self, code: &Code, guard: Inst, block: Block) {
        let operands: Cone = code.operands(guard).collect();
        // Most guards test the very extension that their address is made from.
        let indices =
            shared_extensions(code, &operands).unwrap_or_else(|| shared_values(code, &operands));
        for operand in operands {
            if indices.is_empty() {
                self.mark(code, operand, block, Role::Links);
            } else {
                self.mark_down_to(code, operand, block, &indices, &mut SmallVec::new());
            }
        }
    }

    /// Marks one side of a guard, and returns whether the value is made from one of the `indices`.
    /// The recursion stays within a cone.
    fn mark_down_to(
        &mut self,
        code: &Code,
        value: Value,
        user: Block,
        indices: &[Value],
        seen: &mut SmallVec<[(Value, bool); 12]>,
    ) -> bool {
        if indices.contains(&value) {
            // Both sides may share a base as well, which is never narrow.
            if code.type_of(value).bits() > 32 {
                self.mark(code, value, user, Role::Feeds);
            }
            return true;
        }
        let known = seen
            .iter()
            .find(|(known, _)| *known == value)
            .map(|seen| seen.1);
        let is_link = known.unwrap_or_else(|| {
            let inst = arithmetic(code, value);
            let block = inst.map(|inst| code.block_of(inst));
            let is_link = inst.zip(block).is_some_and(|(inst, block)| {
                code.operands(inst).fold(false, |is_link, operand| {
                    self.mark_down_to(code, operand, block, indices, seen) | is_link
                })
            });
            seen.push((value, is_link));
            is_link
        });
        if is_link {
            self.set(code, value, user, Role::Links);
        } else {
            self.mark(code, value, user, Role::Feeds);
        }
        is_link
    }

    /// Gives a role to a value and to all that it is computed from.
    fn mark(&mut self, code: &Code, value: Value, user: Block, role: Role) {
        let mut pending: SmallVec<[(Value, Block); 8]> = SmallVec::from_slice(&[(value, user)]);
        while let Some((value, user)) = pending.pop() {
            if !self.set(code, value, user, role) {
                continue;
            }
            match code.definition(value) {
                ValueDef::Param(block, position) => {
                    let edges = code.flow.incoming(block).iter();
                    pending.extend(
                        edges.filter_map(|&edge| Some((code.argument(edge, position)?, block))),
                    );
                }
                // Whatever is extended, the result is confined.
                ValueDef::Result(inst, _) if role == Role::Feeds && confines(code, inst) => {}
                _ => {
                    let inst = arithmetic(code, value);
                    let block = inst.map(|inst| code.block_of(inst));
                    if let Some((inst, block)) = inst.zip(block) {
                        pending.extend(code.operands(inst).map(|operand| (operand, block)));
                    }
                }
            }
        }
    }

    /// Returns whether the role is news.
    fn set(&mut self, code: &Code, value: Value, user: Block, role: Role) -> bool {
        if role == Role::Free || is_literal(code, value) {
            return false;
        }
        let from = code.defining_block(value);
        if let Some(from) = from.filter(|&from| from != user && code.nest.innermost(from).is_some())
        {
            self.crossings.push(Crossing {
                from,
                to: user,
                role,
            });
        }
        let old = self.roles[value];
        self.roles[value] = old.max(role);
        role > old
    }

    pub fn is_empty(&self) -> bool {
        self.roles.is_empty()
    }

    pub fn role(&self, value: Value) -> Role {
        self.roles[value]
    }

    /// The greatest role of any of an instruction's results.
    pub fn role_of_inst(&self, code: &Code, inst: Inst) -> Role {
        let results = code.results(inst).iter();
        results
            .map(|&result| self.role(result))
            .max()
            .unwrap_or_default()
    }

    /// The greatest role that a value of a loop plays outside it.
    pub fn leaving_loop(&self, code: &Code, lp: Loop) -> Role {
        self.leaving(code, |block| code.nest.contains(lp, block))
    }

    /// The greatest role that a value of a loop plays in any block but its own.
    pub fn between_blocks_of(&self, code: &Code, lp: Loop) -> Role {
        code.work.charge(self.crossings.len());
        let crossings = self
            .crossings
            .iter()
            .filter(|crossing| code.nest.contains(lp, crossing.from));
        crossings
            .map(|crossing| crossing.role)
            .max()
            .unwrap_or_default()
    }

    /// The greatest role that a value of some blocks plays in others.
    pub fn leaving(&self, code: &Code, is_inside: impl Fn(Block) -> bool) -> Role {
        code.work.charge(self.crossings.len());
        let crossings = self.crossings.iter();
        let leaving =
            crossings.filter(|crossing| is_inside(crossing.from) && !is_inside(crossing.to));
        leaving
            .map(|crossing| crossing.role)
            .max()
            .unwrap_or_default()
    }
}

/// Whether a guard tests an extension that is in its own block, as is then all that links the two.
fn is_local(code: &Code, guard: Inst) -> bool {
    let operands: Cone = code.operands(guard).collect();
    shared_extensions(code, &operands)
        .is_some_and(|shared| code.defining_block(shared[0]) == Some(code.block_of(guard)))
}

/// The address of a load, a store or an atomic.
fn accessed(code: &Code, inst: Inst) -> Option<Value> {
    let address = match *code.data(inst) {
        InstructionData::AtomicRmw { args, .. } => args[0],
        InstructionData::AtomicCas { args, .. } => args[0],
        InstructionData::StoreNoOffset { args, .. } => args[1],
        InstructionData::LoadNoOffset {
            opcode: Opcode::AtomicLoad,
            arg,
            ..
        } => arg,
        _ => code.address(inst)?,
    };
    Some(code.resolve(address))
}

/// Whether an instruction extends an index of at most 32 bits to more, as a load can too.
#[inline]
fn confines(code: &Code, inst: Inst) -> bool {
    use Opcode::*;
    let bits = |value| code.type_of(value).bits();
    let is_narrow = match *code.data(inst) {
        InstructionData::Unary {
            opcode: Uextend | Sextend,
            arg,
        } => bits(arg) <= 32,
        InstructionData::Load { opcode, .. } => {
            matches!(
                opcode,
                Uload8 | Uload16 | Uload32 | Sload8 | Sload16 | Sload32
            )
        }
        _ => false,
    };
    is_narrow && bits(code.first_result(inst)) > 32
}

fn is_literal(code: &Code, value: Value) -> bool {
    code.producer(value)
        .is_some_and(|inst| code.is_constant(inst) || code.constant(value).is_some())
}

/// The instruction that computes a value from its operands alone.
fn arithmetic(code: &Code, value: Value) -> Option<Inst> {
    code.producer(value).filter(|&inst| {
        let opcode = code.opcode(inst);
        !opcode.can_load()
            && !opcode.is_call()
            && matches!(code.effect(inst), Effect::Pure | Effect::MayStop)
    })
}

/// The values that both a guard's condition and its addresses are computed from.
fn shared_values(code: &Code, operands: &[Value]) -> Cone {
    let tested = cone(code, &operands[..1], &[]).unwrap_or_default();
    let mut used = cone(code, &operands[1..], &tested).unwrap_or_default();
    used.retain(|value| tested.contains(value));
    used
}

/// The extension that both are computed from, if neither has any other narrow value in it.
fn shared_extensions(code: &Code, operands: &[Value]) -> Option<Cone> {
    const MAX_STEPS: usize = 12;
    let comparison = code
        .producer(operands[0])
        .filter(|&inst| code.opcode(inst) == Opcode::Icmp)?;
    let only_extension = |mut pending: Cone| {
        let mut found = None;
        for _ in 0..MAX_STEPS {
            let Some(value) = pending.pop() else {
                return found;
            };
            (code.type_of(value).bits() > 32).then_some(())?;
            match code.definition(value).inst() {
                Some(inst) if confines(code, inst) => {
                    (*found.get_or_insert(value) == value).then_some(())?
                }
                Some(inst) if !code.opcode(inst).can_load() => code
                    .operands(inst)
                    .for_each(|operand| pending.push(operand)),
                _ => {}
            }
        }
        None
    };
    let tested = only_extension(code.operands(comparison).collect())?;
    (only_extension(Cone::from_slice(&operands[1..]))? == tested && !is_literal(code, tested))
        .then(|| Cone::from_slice(&[tested]))
}

/// Some values with all that they are computed from, down to any of `ends`, unless that is a lot.
fn cone(code: &Code, roots: &[Value], ends: &[Value]) -> Option<Cone> {
    let mut cone: Cone = roots
        .iter()
        .copied()
        .filter(|&root| !is_literal(code, root))
        .collect();
    let mut done = 0;
    while let Some(&value) = cone.get(done) {
        done += 1;
        let inst = arithmetic(code, value).filter(|_| !ends.contains(&value));
        for operand in inst.into_iter().flat_map(|inst| code.operands(inst)) {
            if !cone.contains(&operand) && !is_literal(code, operand) {
                cone.push(operand);
            }
        }
        if cone.len() > MAX_CONE {
            return None;
        }
    }
    Some(cone)
}

/// The values that may have an extended index in them, unless it takes too long to tell.
fn extended_values(code: &Code) -> Option<SecondaryMap<Value, bool>> {
    let mut extended = SecondaryMap::new();
    extended.resize(code.func.dfg.num_values());
    loop {
        let mut is_stale = false;
        for &block in code.flow.order() {
            for inst in code.insts(block) {
                for &result in code.results(inst) {
                    extended[result] |= confines(code, inst) && !is_literal(code, result)
                        || code.operands(inst).any(|operand| extended[operand])
                            && arithmetic(code, result).is_some();
                }
            }
            for &edge in code.flow.outgoing(block) {
                for (param, arg) in code.arguments(edge) {
                    if !extended[param] && arg.is_some_and(|arg| extended[arg]) {
                        extended[param] = true;
                        is_stale |= code.flow.rank(edge.to) <= code.flow.rank(block);
                    }
                }
            }
        }
        if !is_stale {
            return Some(extended);
        }
        code.work.spend(code.func.dfg.num_insts()).ok()?;
    }
}
