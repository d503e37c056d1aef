//! The one SSA repair.
//!
//! A transform can treat a value as a variable: it gives the value more definitions, and every use
//! of its name then means the definition that ran last. A variable is *born* in a block that
//! dominates all of its definitions and uses, and is zero from there until it is defined.
//!
//! Repair places block parameters on the iterated dominance frontier of the definitions, but only
//! those that a use asks for. A block may define a variable only once.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::inspect::{defining_block, uses_any};
use crate::analysis::ir::work::{OutOfWork, Work};
use crate::edit::calls::update_call;
use crate::edit::emit;
use crate::edit::lineage::{Lineage, copy_labels};
use alloc::vec::Vec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{
    Block, Function, Inst, InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value, types,
};
use smallvec::SmallVec;

struct Variable {
    name: Value,
    birth: Block,
    definitions: SmallVec<[Value; 4]>,
    /// Sorted by rank, and made when the first use is met.
    sites: Option<Vec<Site>>,
}

/// A block where a variable may change.
#[derive(Clone, Copy)]
struct Site {
    rank: u32,
    definition: Option<Value>,
    /// Whether different definitions may arrive here.
    merges: bool,
    param: Option<Value>,
}

#[derive(Default)]
pub(crate) struct Variables {
    variables: Vec<Variable>,
    /// One more than the position in `variables`, or 0.
    numbers: SecondaryMap<Value, u32>,
    /// Instructions that only stand for their operands.
    stand_ins: Vec<Inst>,
}

impl Variables {
    /// Makes a value a variable. Its own definition counts for as long as it is in the layout.
    pub fn declare(&mut self, name: Value, birth: Block) {
        if self.numbers[name] == 0 {
            self.variables.push(Variable {
                name,
                birth,
                definitions: SmallVec::from_slice(&[name]),
                sites: None,
            });
            self.numbers[name] = self.variables.len() as u32;
        }
    }

    /// A new variable, which is zero from `birth` until it is defined.
    pub fn create(&mut self, func: &mut Function, ty: Type, birth: Block) -> Value {
        // Only its name is needed, so the instruction never enters the layout.
        let placeholder = func.dfg.make_inst(InstructionData::UnaryImm {
            opcode: Opcode::Iconst,
            imm: 0.into(),
        });
        func.dfg.make_inst_results(placeholder, types::I64);
        let integer = func.dfg.first_result(placeholder);
        let name = func.dfg.replace_result(integer, ty);
        self.declare(name, birth);
        name
    }

    /// Makes a new value one more definition of a variable.
    pub fn define(&mut self, name: Value, definition: Value, birth: Block) {
        self.declare(name, birth);
        self.variables[self.numbers[name] as usize - 1]
            .definitions
            .push(definition);
    }

    /// Makes an instruction of one result give `value` instead. Unlike an alias, the result is still
    /// defined where it was, as a variable's definition has to be.
    pub fn replace(&mut self, func: &mut Function, inst: Inst, value: Value) {
        let ty = func.dfg.value_type(value);
        func.replace(inst).bitcast(ty, MemFlagsData::new(), value);
        self.stand_ins.push(inst);
    }

    fn remove_stand_ins(&mut self, func: &mut Function) {
        for inst in self
            .stand_ins
            .drain(..)
            .filter(|&inst| func.layout.inst_block(inst).is_some())
            .collect::<Vec<_>>()
        {
            let (result, value) = (func.dfg.first_result(inst), func.dfg.inst_args(inst)[0]);
            func.dfg.clear_results(inst);
            func.dfg.change_to_alias(result, value);
            func.layout.remove_inst(inst);
        }
    }

    pub fn clear(&mut self) {
        self.stand_ins.clear();
        for variable in self.variables.drain(..) {
            self.numbers[variable.name] = 0;
        }
    }

    /// Restores SSA form, and forgets the variables. A function that runs out of work is unusable.
    pub fn repair(
        &mut self,
        func: &mut Function,
        flow: &Flow,
        lineage: &mut Lineage,
        work: &Work,
    ) -> Result<(), OutOfWork> {
        let outcome = match self.variables.is_empty() {
            true => Ok(()),
            false => self.repair_all(func, flow, lineage, work),
        };
        if outcome.is_ok() {
            self.remove_stand_ins(func);
        }
        self.clear();
        outcome
    }

    fn repair_all(
        &mut self,
        func: &mut Function,
        flow: &Flow,
        lineage: &mut Lineage,
        work: &Work,
    ) -> Result<(), OutOfWork> {
        let mut in_scope = SecondaryMap::<Block, bool>::new();
        self.variables
            .iter()
            .for_each(|variable| in_scope[variable.birth] = true);
        let mut blocks = Vec::new();
        for &block in flow.order() {
            if flow
                .domtree
                .idom(block)
                .is_some_and(|dominator| in_scope[dominator])
            {
                in_scope[block] = true;
                blocks.push(block);
            }
        }

        let frontiers = frontiers(flow, &blocks, work)?;
        let mut repair = Repair {
            func,
            flow,
            work,
            frontiers,
            marks: SecondaryMap::new(),
            new_params: Vec::new(),
            zeros: Vec::new(),
        };
        for &block in &blocks {
            self.repair_block(&mut repair, block)?;
        }
        // Arguments are appended in the order that their parameters were.
        let mut done = 0;
        while let Some(&(name, block, param)) = repair.new_params.get(done) {
            done += 1;
            lineage.values.record(param, name);
            let variable = &mut self.variables[self.numbers[name] as usize - 1];
            for &edge in flow.incoming(block) {
                work.spend(1)?;
                let arg = repair.read(variable, edge.from, None);
                update_call(repair.func, edge, |call, pool| {
                    call.append_argument(arg, pool)
                });
            }
        }
        Ok(())
    }

    fn repair_block(&mut self, repair: &mut Repair, block: Block) -> Result<(), OutOfWork> {
        let mut next = repair.func.layout.first_inst(block);
        while let Some(inst) = next {
            next = repair.func.layout.next_inst(inst);
            let dfg = &repair.func.dfg;
            if !uses_any(repair.func, inst, |value| {
                self.numbers[dfg.resolve_aliases(value)] != 0
            }) {
                continue;
            }
            let mut values: SmallVec<[Value; 8]> = repair.func.dfg.inst_values(inst).collect();
            for value in &mut values {
                if let Some(index) =
                    self.numbers[repair.func.dfg.resolve_aliases(*value)].checked_sub(1)
                {
                    repair.work.spend(1)?;
                    *value = repair.read(&mut self.variables[index as usize], block, Some(inst));
                }
            }
            repair
                .func
                .dfg
                .overwrite_inst_values(inst, values.into_iter());
        }
        Ok(())
    }
}

type Frontiers = SecondaryMap<Block, SmallVec<[Block; 2]>>;

/// For each block, those of `joins` that are on its dominance frontier.
fn frontiers(flow: &Flow, joins: &[Block], work: &Work) -> Result<Frontiers, OutOfWork> {
    let mut frontiers = Frontiers::new();
    for &join in joins.iter().filter(|&&join| flow.incoming(join).len() > 1) {
        for edge in flow.incoming(join) {
            let mut runner = Some(edge.from);
            while let Some(block) = runner.filter(|&block| {
                Some(block) != flow.domtree.idom(join) && frontiers[block].last() != Some(&join)
            }) {
                work.spend(1)?;
                frontiers[block].push(join);
                runner = flow.domtree.idom(block);
            }
        }
    }
    Ok(frontiers)
}

struct Repair<'a> {
    func: &'a mut Function,
    flow: &'a Flow,
    work: &'a Work,
    frontiers: Frontiers,
    /// The variable that last had a site in a block, and the site's position.
    marks: SecondaryMap<Block, Option<(Value, u32)>>,
    /// Each with its variable and its block.
    new_params: Vec<(Value, Block, Value)>,
    zeros: Vec<(Type, Value)>,
}

impl Repair<'_> {
    /// The value of a variable in front of `user`, or at the end of `block` if there is none.
    fn read(&mut self, variable: &mut Variable, block: Block, user: Option<Inst>) -> Value {
        if variable.sites.is_none() {
            variable.sites = Some(self.sites(variable));
        }
        let (name, rank) = (variable.name, self.flow.rank(block));
        let ty = self.func.dfg.value_type(name);
        let sites = variable.sites.as_deref_mut().unwrap_or_default();
        let earlier = sites.partition_point(|site| site.rank <= rank);
        for site in sites[..earlier].iter_mut().rev() {
            self.work.charge(1);
            let at = self.flow.order()[site.rank as usize];
            if !self.flow.dominates(at, block) {
                continue;
            }
            let has_run =
                |&definition: &Value| match (self.func.dfg.value_def(definition).inst(), user) {
                    (Some(inst), Some(user)) if at == block => {
                        self.func.layout.pp_cmp(inst, user).is_lt()
                    }
                    _ => true,
                };
            if let Some(value) = site.definition.filter(has_run).or(site.param) {
                return value;
            } else if site.merges {
                let param = self.func.dfg.append_block_param(at, ty);
                copy_labels(self.func, name, param);
                self.new_params.push((name, at, param));
                return *site.param.insert(param);
            }
        }
        self.zero(ty)
    }

    fn sites(&mut self, variable: &Variable) -> Vec<Site> {
        let flow = self.flow;
        let mut sites = Vec::new();
        let mut site_at = |sites: &mut Vec<Site>, block: Block| match self.marks[block] {
            Some((name, position)) if name == variable.name => position as usize,
            _ => {
                self.marks[block] = Some((variable.name, sites.len() as u32));
                sites.push(Site {
                    rank: flow.rank(block),
                    definition: None,
                    merges: false,
                    param: None,
                });
                sites.len() - 1
            }
        };
        for &definition in &variable.definitions {
            if let Some(block) = defining_block(self.func, definition)
                .filter(|&block| flow.domtree.is_reachable(block))
            {
                let position = site_at(&mut sites, block);
                debug_assert!(
                    sites[position].definition.is_none(),
                    "{block} defines {} twice",
                    variable.name
                );
                sites[position].definition = Some(definition);
            }
        }
        let mut done = 0;
        while let Some(&Site { rank, .. }) = sites.get(done) {
            done += 1;
            for &join in &self.frontiers[flow.order()[rank as usize]] {
                self.work.charge(1);
                if join != variable.birth && flow.dominates(variable.birth, join) {
                    let position = site_at(&mut sites, join);
                    sites[position].merges = true;
                }
            }
        }
        sites.sort_unstable_by_key(|site| site.rank);
        sites
    }

    fn zero(&mut self, ty: Type) -> Value {
        if let Some(&(_, zero)) = self.zeros.iter().find(|&&(known, _)| known == ty) {
            return zero;
        }
        let entry = self.flow.order()[0];
        let zero = emit::zero(
            &mut FuncCursor::new(self.func).at_first_insertion_point(entry),
            ty,
        );
        self.zeros.push((ty, zero));
        zero
    }
}
