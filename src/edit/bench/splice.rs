//! Puts finished nests back into their function.
//!
//! Whatever a nest still has of its original keeps its number, but for blocks that join the one
//! before. A value that the rest of the function uses, and that the edits have replaced, becomes an
//! alias of its replacement. If that differs from one exit to another, it becomes a variable, and
//! the host needs SSA repair.

use crate::analysis::control::flow::Flow;
use crate::analysis::ir::inspect::terminator;
use crate::edit::bench::piece::{Exit, Links, Piece};
use crate::edit::bench::seams;
use crate::edit::bench::transplant::{Args, Names, make_like, translate};
use crate::edit::calls::update_call;
use crate::edit::lineage::{Lineage, copy_labels};
use crate::edit::prune::remove_unreachable_blocks;
use crate::edit::variables::Variables;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, FuncRef, Function, Inst, InstBuilder, Opcode, SigRef, Value,
    ValueDef,
};
use cranelift_codegen::traversals::Dfs;

/// The block that now stands in front of a nest.
#[derive(Clone, Copy)]
struct Door {
    block: Block,
    /// Whether it has the parameters of the old header, or none.
    takes_arguments: bool,
}

/// By the old header.
type Doors = BTreeMap<Block, Door>;

/// What becomes of a value that is used after its nest.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    /// It is this value of the bench at every exit.
    Becomes(Value),
    Varies,
}

fn fates(piece: &Piece) -> BTreeMap<Value, Fate> {
    let mut fates = BTreeMap::new();
    for exit in reachable_exits(piece) {
        for (&value, &now) in exit.live.iter().zip(handed_over(piece, exit).1) {
            let now = Fate::Becomes(piece.func.dfg.resolve_aliases(now));
            let fate = fates.entry(value).or_insert(now);
            *fate = if *fate == now { now } else { Fate::Varies };
        }
    }
    // The code that uses any other can no longer be reached.
    for &value in piece.links.exits.iter().flat_map(|exit| &exit.live) {
        fates.entry(value).or_insert(Fate::Varies);
    }
    fates
}

fn reachable_exits(piece: &Piece) -> impl Iterator<Item = &Exit> {
    let exits = piece.links.exits.iter();
    exits.filter(|exit| piece.func.layout.is_block_inserted(exit.block))
}

/// The arguments of an exit's target, and the values that are live there.
fn handed_over<'a>(piece: &'a Piece, exit: &Exit) -> (&'a [Value], &'a [Value]) {
    let values = piece
        .func
        .dfg
        .inst_args(terminator(&piece.func, exit.block));
    values.split_at(values.len() - exit.live.len())
}

/// Whether [`splice`] will leave the host in need of repair.
pub(crate) fn needs_repair(piece: &Piece) -> bool {
    let is_cut_off = reachable_exits(piece).count() < piece.links.exits.len();
    is_cut_off || fates(piece).values().any(|&fate| fate == Fate::Varies)
}

/// `flow` is that of the host as it was when the nests were taken out. Returns the nests' polls.
pub(crate) fn splice(
    host: &mut Function,
    flow: &Flow,
    pieces: &[Piece],
    variables: &mut Variables,
    lineage: &mut Lineage,
) -> Vec<Inst> {
    let mut polls = Vec::new();
    remove_unreachable_blocks(host, flow);
    let doors: Doors = pieces
        .iter()
        .map(|piece| (piece.entrance.header, open_door(host, piece)))
        .collect();
    let mut dfs = Dfs::new();
    for piece in pieces {
        let mut splice = Splice {
            host,
            lineage,
            fates: fates(piece),
            names: HostNames {
                piece,
                doors: &doors,
                blocks: Links::with_room(piece.func.dfg.num_blocks()),
                values: Links::with_room(piece.func.dfg.num_values()),
            },
            displaced: EntitySet::new(),
            polls: &mut polls,
        };
        // In this order, a continuation comes straight after the block that it goes on from.
        let reachable: Vec<Block> = dfs.pre_order_iter(&piece.func).collect();
        let continuations = seams::continuations(piece, &reachable);
        splice.replace_blocks(&reachable, &continuations);
        let mut own = splice.names.blocks.of(reachable[0]);
        for (position, &block) in reachable.iter().enumerate() {
            if piece.links.exit_at(block).is_some() {
                continue;
            }
            own = splice.names.blocks.get(block).unwrap_or(own);
            let goes_on = reachable
                .get(position + 1)
                .is_some_and(|&next| continuations.contains(next));
            let mut insts = piece.func.layout.block_insts(block);
            if goes_on {
                insts.next_back();
            }
            insts.for_each(|inst| splice.place(inst, own));
        }
        splice.hand_over(variables);
    }
    polls
}

/// Leaves one block, without a terminator, on every way into a nest.
fn open_door(host: &mut Function, piece: &Piece) -> Door {
    let header = piece.entrance.header;
    if let [only] = piece.entrance.edges[..]
        && host.dfg.insts[only.branch].opcode() == Opcode::Jump
    {
        host.layout.remove_inst(only.branch);
        return Door {
            block: only.from,
            takes_arguments: false,
        };
    }
    let block = host.dfg.make_block();
    host.layout.insert_block(block, header);
    if host.layout.is_cold(header) {
        host.layout.set_cold(block);
    }
    let takes_arguments = !piece.links.arguments.is_empty();
    for position in (0..host.dfg.num_block_params(header)).filter(|_| takes_arguments) {
        let ty = host.dfg.value_type(host.dfg.block_params(header)[position]);
        host.dfg.append_block_param(block, ty);
    }
    for &edge in &piece.entrance.edges {
        update_call(host, edge, |call, pool| match takes_arguments {
            true => call.set_block(block, pool),
            false => *call = BlockCall::new(block, [], pool),
        });
    }
    Door {
        block,
        takes_arguments,
    }
}

struct HostNames<'a> {
    piece: &'a Piece,
    doors: &'a Doors,
    /// An exit has a block only if it hands over a value of its own.
    blocks: Links<Block>,
    values: Links<Value>,
}

struct Splice<'a> {
    host: &'a mut Function,
    lineage: &'a mut Lineage,
    fates: BTreeMap<Value, Fate>,
    names: HostNames<'a>,
    /// The bench's values whose number in the host is needed for an alias.
    displaced: EntitySet<Value>,
    polls: &'a mut Vec<Inst>,
}

impl Splice<'_> {
    fn replace_blocks(&mut self, reachable: &[Block], continuations: &EntitySet<Block>) {
        let piece = self.names.piece;
        let (func, header) = (&piece.func, piece.entrance.header);
        let door = self.names.doors[&header].block;
        let anchor = self.host.dfg.make_block();
        self.host.layout.insert_block(anchor, header);
        for &block in &piece.host_blocks {
            self.host.dfg.detach_block_params(block);
            self.host.layout.remove_block_and_insts(block);
        }
        for value in func.dfg.values().filter(|_| !self.fates.is_empty()) {
            let fate = piece
                .links
                .values
                .get(value)
                .and_then(|host| self.fates.get(&host));
            if fate.is_some_and(|&fate| fate != Fate::Becomes(value)) {
                self.displaced.insert(value);
            }
        }

        let mut kept = EntitySet::new();
        kept.extend(
            reachable
                .iter()
                .copied()
                .filter(|&block| !continuations.contains(block)),
        );
        let mut blocks = func.layout.blocks().filter(|&block| kept.contains(block));
        if let Some(entry) = blocks.next() {
            self.names.blocks.set(entry, door);
            for &param in func.dfg.block_params(entry) {
                piece
                    .links
                    .values
                    .get(param)
                    .inspect(|&host| self.names.values.set(param, host));
            }
            for &(param, position, _) in &piece.links.arguments {
                self.names
                    .values
                    .set(param, self.host.dfg.block_params(door)[position]);
            }
        }
        for block in blocks {
            if piece
                .links
                .exit_at(block)
                .is_none_or(|exit| self.needs_block(exit))
            {
                self.make_block(block, anchor);
            }
        }
        self.host.layout.remove_block(anchor);
    }

    fn needs_block(&self, exit: &Exit) -> bool {
        let dfg = &self.names.piece.func.dfg;
        exit.live.iter().any(|value| match self.fates[value] {
            Fate::Becomes(now) => {
                matches!(dfg.value_def(now), ValueDef::Param(block, _) if block == exit.block)
            }
            Fate::Varies => true,
        })
    }

    fn make_block(&mut self, block: Block, anchor: Block) {
        let piece = self.names.piece;
        let own = piece
            .links
            .blocks
            .get(block)
            .unwrap_or_else(|| self.host.dfg.make_block());
        self.host.layout.insert_block(own, anchor);
        if piece.func.layout.is_cold(block) {
            self.host.layout.set_cold(own);
        }
        self.names.blocks.set(block, own);
        for &param in piece.func.dfg.block_params(block) {
            match self.reusable(param) {
                Some(old) => {
                    self.host.dfg.attach_block_param(own, old);
                    self.names.values.set(param, old);
                }
                None => {
                    let new = self
                        .host
                        .dfg
                        .append_block_param(own, piece.func.dfg.value_type(param));
                    self.name_new(param, new);
                }
            }
        }
    }

    fn reusable(&self, value: Value) -> Option<Value> {
        self.names
            .piece
            .links
            .values
            .get(value)
            .filter(|_| !self.displaced.contains(value))
    }

    fn name_new(&mut self, value: Value, new: Value) {
        self.names.values.set(value, new);
        if let Some(origin) = self.names.piece.origin_of_value(value) {
            self.lineage.values.record(new, origin);
            copy_labels(self.host, origin, new);
        }
    }

    /// Appends an instruction of the bench to a block of the host.
    fn place(&mut self, inst: Inst, block: Block) {
        let piece = self.names.piece;
        let results = piece.func.dfg.inst_results(inst);
        if piece.links.borrowed.contains(inst) {
            return self
                .names
                .values
                .set(results[0], piece.links.values.of(results[0]));
        }
        let data = translate(&piece.func, inst, self.host, &self.names);
        let is_reusable = results
            .iter()
            .all(|&result| self.reusable(result).is_some());
        let own = match piece.links.insts.get(inst).filter(|_| is_reusable) {
            Some(old) => {
                self.host.dfg.insts[old] = data;
                for &result in results {
                    self.names.values.set(result, piece.links.values.of(result));
                }
                old
            }
            None => {
                let new = make_like(&piece.func, inst, self.host, data);
                for (position, &result) in results.iter().enumerate() {
                    self.name_new(result, self.host.dfg.inst_results(new)[position]);
                }
                new
            }
        };
        self.polls.extend(piece.polls.contains(inst).then_some(own));
        self.host.layout.append_inst(own, block);
    }

    fn hand_over(&mut self, variables: &mut Variables) {
        let piece = self.names.piece;
        let birth = self.names.doors[&piece.entrance.header].block;
        let mut names = BTreeMap::new();
        for (&value, &fate) in &self.fates {
            let now = match fate {
                Fate::Becomes(now) => self.names.value(now),
                Fate::Varies => {
                    let name = variables.create(self.host, self.host.dfg.value_type(value), birth);
                    self.lineage.values.record(name, value);
                    copy_labels(self.host, value, name);
                    *names.entry(value).or_insert(name)
                }
            };
            if now != value {
                if let Some(inst) = self.host.dfg.value_def(value).inst() {
                    self.host.dfg.clear_results(inst);
                }
                self.host.dfg.change_to_alias(value, now);
            }
        }
        for exit in &piece.links.exits {
            if let Some(block) = self.names.blocks.get(exit.block) {
                self.finish_exit(exit, block, &names, variables, birth);
            }
        }
    }

    /// Defines the variables that an exit hands over, in a second block that takes them as
    /// parameters, since a variable has one definition to a block.
    fn finish_exit(
        &mut self,
        exit: &Exit,
        mut block: Block,
        names: &BTreeMap<Value, Value>,
        variables: &mut Variables,
        birth: Block,
    ) {
        let (args, live) = handed_over(self.names.piece, exit);
        let mut passed: Vec<BlockArg> = Vec::new();
        let definitions = exit
            .live
            .iter()
            .zip(live)
            .filter_map(|(value, &now)| Some((*names.get(value)?, now)));
        let mut second = None;
        for (name, now) in definitions {
            let second = *second.get_or_insert_with(|| self.host.dfg.make_block());
            let ty = self.host.dfg.value_type(name);
            let param = self.host.dfg.append_block_param(second, ty);
            variables.define(name, param, birth);
            passed.push(self.names.value(now).into());
        }
        if let Some(second) = second {
            self.host.layout.insert_block_after(second, block);
            if self.host.layout.is_cold(block) {
                self.host.layout.set_cold(second);
            }
            FuncCursor::new(self.host)
                .at_bottom(block)
                .ins()
                .jump(second, &passed);
            block = second;
        }
        let mut args: Args = args
            .iter()
            .map(|&arg| self.names.value(arg).into())
            .collect();
        let target = self.names.through_door(exit.target, &mut args);
        FuncCursor::new(self.host)
            .at_bottom(block)
            .ins()
            .jump(target, &args);
    }
}

impl HostNames<'_> {
    fn through_door(&self, target: Block, args: &mut Args) -> Block {
        let Some(door) = self.doors.get(&target) else {
            return target;
        };
        if !door.takes_arguments {
            args.clear();
        }
        door.block
    }
}

impl Names for HostNames<'_> {
    fn value(&self, value: Value) -> Value {
        self.values.of(self.piece.func.dfg.resolve_aliases(value))
    }

    fn target(&self, block: Block, args: &mut Args) -> Block {
        let (None, Some(exit)) = (self.blocks.get(block), self.piece.links.exit_at(block)) else {
            return self.blocks.of(block);
        };
        let dfg = &self.piece.func.dfg;
        let onward =
            handed_over(self.piece, exit)
                .0
                .iter()
                .map(|&value| match dfg.value_def(value) {
                    ValueDef::Param(owner, position) if owner == block => args[position],
                    _ => value.into(),
                });
        *args = onward.collect();
        self.through_door(exit.target, args)
    }

    fn callee(&self, callee: FuncRef) -> FuncRef {
        self.piece.links.callees.of(callee)
    }

    fn signature(&self, signature: SigRef) -> SigRef {
        self.piece.links.signatures.of(signature)
    }
}
