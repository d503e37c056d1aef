//! Copies a nest from its function to the bench.
//!
//! The copy has no aliases and hardly a redundant parameter. Its constants are in the entry, and a
//! pure instruction that repeats a dominating one is left out, as Cranelift will leave it out. So
//! the planners count the instructions that will really run.

use crate::analysis::control::nest::{Entrance, Loop};
use crate::analysis::ir::effect::Effect;
use crate::analysis::ir::inspect::hash_operation;
use crate::analysis::ir::interner::{Interner, mix};
use crate::analysis::ir::work::OutOfWork;
use crate::analysis::values::code::Code;
use crate::analysis::values::exports::Exports;
use crate::edit::bench::piece::{Exit, Links, Piece};
use crate::edit::bench::transplant::{Args, Names, make_like, translate};
use alloc::vec::Vec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{
    AbiParam, ArgumentPurpose, Block, BlockArg, ExtFuncData, FuncRef, Inst, InstBuilder,
    InstructionData, SigRef, Type, Value,
};

/// The arithmetic in front of a nest is copied this many instructions deep.
const CONTEXT_DEPTH: u32 = 6;

/// The bench's names for the host's entities. It is empty between nests.
#[derive(Default)]
pub(crate) struct Extractor {
    values: Links<Value>,
    /// The values that have a name.
    named: Vec<Value>,
    blocks: Links<Block>,
    callees: Links<FuncRef>,
    signatures: Links<SigRef>,
    /// Pure instructions of the bench, each with its block in the host, or none for the entry.
    pure: Interner<(Inst, Option<Block>)>,
    /// The position of each block in the host's layout.
    positions: SecondaryMap<Block, u32>,
}

impl Extractor {
    pub fn start_function(&mut self, host: &Code) {
        for (block, position) in host.func.layout.blocks().zip(0..) {
            self.positions[block] = position;
        }
    }

    pub fn extract(
        &mut self,
        host: &Code,
        exports: &Exports,
        lp: Loop,
        piece: &mut Piece,
    ) -> Result<(), OutOfWork> {
        let live = exports.live_at_exits(host, lp)?;
        piece.func.clear();
        piece.func.dfg.exception_tables.clear();
        piece
            .func
            .params
            .ensure_base_srcloc(host.func.params.base_srcloc());
        piece.links.clear();
        piece.entrance = Entrance::of(host.flow, host.nest, lp);
        piece.host_blocks = host.nest.blocks_in_order(host.flow, lp);
        let entry = piece.func.dfg.make_block();
        piece.func.layout.append_block(entry);

        let mut copy = Extraction {
            names: self,
            host,
            exports,
            lp,
            piece,
            entry,
        };
        copy.make_blocks();
        copy.make_exits();
        for index in 0..copy.piece.host_blocks.len() {
            let block = copy.piece.host_blocks[index];
            host.insts(block)
                .for_each(|inst| copy.copy_inst(inst, block));
        }
        copy.finish_exits(live.into_iter());
        copy.finish_entry();
        piece.lineage.start(&piece.func);
        self.forget(piece);
        Ok(())
    }

    fn forget(&mut self, piece: &Piece) {
        let Self {
            values,
            named,
            blocks,
            callees,
            signatures,
            pure,
            positions: _,
        } = self;
        named.drain(..).for_each(|value| values.unset(value));
        let targets = piece.links.exits.iter().map(|exit| &exit.target);
        piece
            .host_blocks
            .iter()
            .chain(targets)
            .for_each(|&block| blocks.unset(block));
        piece
            .links
            .callees
            .counterparts()
            .for_each(|callee| callees.unset(callee));
        piece
            .links
            .signatures
            .counterparts()
            .for_each(|signature| signatures.unset(signature));
        pure.clear();
    }
}

struct Extraction<'a> {
    names: &'a mut Extractor,
    host: &'a Code<'a>,
    exports: &'a Exports,
    lp: Loop,
    piece: &'a mut Piece,
    entry: Block,
}

/// The value behind a name. Another nest's values are known to be live only where they are used,
/// so no new use of one is made.
fn source(host: &Code, exports: &Exports, lp: Loop, name: Value) -> Value {
    let resolved = host.resolve(name);
    if resolved == name
        || exports
            .owner(host, resolved)
            .is_none_or(|owner| owner == lp)
    {
        resolved
    } else {
        host.unaliased(name)
    }
}

impl Extraction<'_> {
    fn source(&self, name: Value) -> Value {
        source(self.host, self.exports, self.lp, name)
    }

    fn name(&mut self, host: Value, own: Value) {
        self.names.values.set(host, own);
        self.names.named.push(host);
    }

    /// Names a value, and remembers that the bench's is the host's own.
    fn link(&mut self, host: Value, own: Value) {
        self.name(host, own);
        self.piece.links.values.set(own, host);
    }

    fn append_block(&mut self, model: Block) -> Block {
        let func = &mut self.piece.func;
        let block = func.dfg.make_block();
        func.layout.append_block(block);
        if self.host.func.layout.is_cold(model) {
            func.layout.set_cold(block);
        }
        self.names.blocks.set(model, block);
        block
    }

    fn make_blocks(&mut self) {
        let dfg = &self.host.func.dfg;
        let mut blocks = self.piece.host_blocks.clone();
        blocks.sort_unstable_by_key(|&block| self.names.positions[block]);
        for model in blocks {
            let block = self.append_block(model);
            self.piece.links.blocks.set(block, model);
            for &param in dfg.block_params(model) {
                if self.source(param) == param {
                    let own = self
                        .piece
                        .func
                        .dfg
                        .append_block_param(block, dfg.value_type(param));
                    self.link(param, own);
                }
            }
        }
    }

    fn make_exits(&mut self) {
        for edge in self.host.nest.exits(self.lp) {
            if self.names.blocks.get(edge.to).is_none() {
                let block = self.append_block(edge.to);
                for ty in self.host.func.dfg.block_param_types(edge.to) {
                    self.piece.func.dfg.append_block_param(block, ty);
                }
                self.piece.links.exits.push(Exit {
                    block,
                    target: edge.to,
                    live: Vec::new(),
                });
            }
        }
    }

    fn finish_exits(&mut self, live: impl Iterator<Item = (Block, Value)>) {
        let mut exits = core::mem::take(&mut self.piece.links.exits);
        for (target, value) in live {
            let position = self.names.blocks.of(target).as_u32() - exits[0].block.as_u32();
            exits[position as usize].live.push(value);
        }
        for exit in &exits {
            let mut values = self.piece.func.dfg.block_params(exit.block).to_vec();
            values.extend(
                exit.live
                    .iter()
                    .map(|&value| self.import(value, CONTEXT_DEPTH)),
            );
            FuncCursor::new(&mut self.piece.func)
                .at_bottom(exit.block)
                .ins()
                .return_(&values);
        }
        self.piece.links.exits = exits;
    }

    fn finish_entry(&mut self) {
        let (host, header) = (self.host, self.piece.entrance.header);
        let mut args: Vec<BlockArg> = Vec::new();
        for (position, &param) in host.func.dfg.block_params(header).iter().enumerate() {
            if self.source(param) != param {
                continue;
            }
            let mut passed = (self.piece.entrance.edges.iter())
                .map(|edge| Some(self.source(edge.arg(host.func, position).as_value()?)));
            // What another nest passes straight from an exit is not live anywhere else.
            let comes_from = |lp| {
                self.piece
                    .entrance
                    .edges
                    .iter()
                    .any(|edge| host.nest.contains(lp, edge.from))
            };
            let first = passed
                .next()
                .flatten()
                .filter(|&value| !self.exports.owner(self.host, value).is_some_and(comes_from));
            let arg = match first.filter(|_| passed.all(|other| other == first)) {
                Some(only) => self.import(only, CONTEXT_DEPTH),
                None => {
                    let arg = self.add_param(host.type_of(param), ArgumentPurpose::Normal);
                    self.piece.links.arguments.push((arg, position, param));
                    arg
                }
            };
            args.push(arg.into());
        }
        let header = self.names.blocks.of(header);
        FuncCursor::new(&mut self.piece.func)
            .at_bottom(self.entry)
            .ins()
            .jump(header, &args);
    }

    fn add_param(&mut self, ty: Type, purpose: ArgumentPurpose) -> Value {
        self.piece
            .func
            .signature
            .params
            .push(AbiParam::special(ty, purpose));
        self.piece.func.dfg.append_block_param(self.entry, ty)
    }

    /// The bench's name for a value of the host.
    fn import(&mut self, name: Value, depth: u32) -> Value {
        if let Some(own) = self.names.values.get(name) {
            return own;
        }
        let (host, value) = (self.host, self.source(name));
        if self.names.values.get(value).is_none() {
            let inst = host.definition(value).inst().filter(|&inst| {
                (host.is_constant(inst)
                    || (depth > 0 && self.exports.owner(self.host, value).is_none()))
                    && host.results(inst).len() == 1
                    && host.effect(inst) == Effect::Pure
            });
            match inst {
                Some(inst) => self.borrow(inst, depth),
                None => {
                    let is_vmctx =
                        host.func.special_param(ArgumentPurpose::VMContext) == Some(value);
                    let purpose = if is_vmctx {
                        ArgumentPurpose::VMContext
                    } else {
                        ArgumentPurpose::Normal
                    };
                    let param = self.add_param(host.type_of(value), purpose);
                    self.link(value, param);
                }
            }
        }
        let own = self.names.values.of(value);
        if value != name {
            self.name(name, own);
        }
        own
    }

    /// Copies a pure instruction from in front of the nest, for the analyses to see.
    fn borrow(&mut self, inst: Inst, depth: u32) {
        let data = self.translate(inst, depth.saturating_sub(1));
        if let Some(own) = self.add_pure(inst, data, None) {
            let links = &mut self.piece.links;
            if self
                .exports
                .owner(self.host, self.host.first_result(inst))
                .is_none()
            {
                links.borrowed.insert(own);
            } else {
                // Another nest may renumber its constant, so this one gets its own.
                links.insts.unset(own);
                links.values.unset(self.piece.func.dfg.first_result(own));
                links.borrowed_constants += 1;
            }
        }
    }

    fn copy_inst(&mut self, inst: Inst, block: Block) {
        let host = self.host;
        let data = self.translate(inst, CONTEXT_DEPTH);
        if host.results(inst).len() == 1 && host.effect(inst) == Effect::Pure {
            self.add_pure(inst, data, (!host.is_constant(inst)).then_some(block));
        } else {
            self.add(inst, data, Some(block));
        }
    }

    /// Returns `None` if an earlier instruction serves as well.
    fn add_pure(
        &mut self,
        model: Inst,
        data: InstructionData,
        block: Option<Block>,
    ) -> Option<Inst> {
        let (host, dfg) = (self.host, &self.piece.func.dfg);
        let result = host.first_result(model);
        let ty = host.type_of(result);
        let operands = data.arguments(&dfg.value_lists).iter();
        let hash = operands.fold(hash_operation(&data, ty), |hash, operand| {
            mix(hash, operand.as_u32().into())
        });
        let twin = self.names.pure.find(hash).find(|&(twin, home)| {
            let dominates =
                home.is_none_or(|home| block.is_some_and(|block| host.flow.dominates(home, block)));
            dominates && dfg.insts[twin] == data && dfg.value_type(dfg.first_result(twin)) == ty
        });
        if let Some((twin, _)) = twin {
            self.name(result, dfg.first_result(twin));
            return None;
        }
        let inst = self.add(model, data, block);
        self.names.pure.insert(hash, (inst, block));
        Some(inst)
    }

    fn add(&mut self, model: Inst, data: InstructionData, block: Option<Block>) -> Inst {
        let host = self.host.func;
        let inst = make_like(host, model, &mut self.piece.func, data);
        let block = block.map_or(self.entry, |block| self.names.blocks.of(block));
        self.piece.func.layout.append_inst(inst, block);
        self.piece.links.insts.set(inst, model);
        for (position, &result) in self.host.results(model).iter().enumerate() {
            self.link(result, self.piece.func.dfg.inst_results(inst)[position]);
        }
        inst
    }

    fn translate(&mut self, inst: Inst, depth: u32) -> InstructionData {
        let host = self.host;
        host.for_each_use(inst, |value| _ = self.import(value, depth));
        if let InstructionData::Call { func_ref, .. }
        | InstructionData::TryCall { func_ref, .. }
        | InstructionData::FuncAddr { func_ref, .. } = *host.data(inst)
        {
            self.import_callee(func_ref);
        }
        match *host.data(inst) {
            InstructionData::CallIndirect { sig_ref, .. } => _ = self.import_signature(sig_ref),
            InstructionData::TryCall { exception, .. }
            | InstructionData::TryCallIndirect { exception, .. } => {
                self.import_signature(host.func.dfg.exception_tables[exception].signature());
            }
            _ => {}
        }
        let names = BenchNames {
            names: self.names,
            host,
            exports: self.exports,
            lp: self.lp,
        };
        translate(host.func, inst, &mut self.piece.func, &names)
    }

    fn import_callee(&mut self, callee: FuncRef) {
        if self.names.callees.get(callee).is_none() {
            let data = self.host.func.dfg.ext_funcs[callee].clone();
            let signature = self.import_signature(data.signature);
            let own = self
                .piece
                .func
                .import_function(ExtFuncData { signature, ..data });
            self.names.callees.set(callee, own);
            self.piece.links.callees.set(own, callee);
        }
    }

    fn import_signature(&mut self, signature: SigRef) -> SigRef {
        self.names.signatures.get(signature).unwrap_or_else(|| {
            let own = self
                .piece
                .func
                .import_signature(self.host.func.dfg.signatures[signature].clone());
            self.names.signatures.set(signature, own);
            self.piece.links.signatures.set(own, signature);
            own
        })
    }
}

struct BenchNames<'a> {
    names: &'a Extractor,
    host: &'a Code<'a>,
    exports: &'a Exports,
    lp: Loop,
}

impl Names for BenchNames<'_> {
    fn value(&self, value: Value) -> Value {
        self.names.values.of(value)
    }

    fn target(&self, block: Block, args: &mut Args) -> Block {
        if self.host.nest.contains(self.lp, block) {
            let mut params = self.host.func.dfg.block_params(block).iter();
            let is_kept = |&param: &Value| source(self.host, self.exports, self.lp, param) == param;
            args.retain(|_| params.next().is_some_and(is_kept));
        }
        self.names.blocks.of(block)
    }

    fn callee(&self, callee: FuncRef) -> FuncRef {
        self.names.callees.of(callee)
    }

    fn signature(&self, signature: SigRef) -> SigRef {
        self.names.signatures.of(signature)
    }
}
