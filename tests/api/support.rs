//! What the tests share.

use cranelift_codegen::ir::{Block, Function, Value};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use lqicm_clif::harness::files;
use lqicm_clif::{Callees, LoopOptimizer, Options, Report, UnknownCallees};
use std::fs;

/// An invariant inner loop, `block3`, in the loop at `block1`.
pub const NEST: &str = "
function %nest(i64, i64) -> i64 {
block0(v0: i64, v1: i64):
    v2 = iconst.i64 0
    v3 = iconst.i64 1
    jump block1(v2, v2)

block1(v4: i64, v5: i64):
    v6 = icmp slt v4, v0
    brif v6, block2, block5

block2:
    jump block3(v3, v3)

block3(v7: i64, v8: i64):
    v9 = imul v8, v7
    v10 = iadd v7, v3
    v11 = icmp sle v10, v1
    brif v11, block3(v10, v9), block4

block4:
    v12 = iadd v5, v9
    v13 = iadd v4, v3
    jump block1(v13, v12)

block5:
    return v5
}";

/// One target on every host, so that the cost model decides alike.
pub fn isa() -> OwnedTargetIsa {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed").unwrap();
    flags.enable("enable_llvm_abi_extensions").unwrap();
    flags.enable("enable_pinned_reg").unwrap();
    let builder = isa::lookup_by_name("x86_64").unwrap();
    builder.finish(settings::Flags::new(flags)).unwrap()
}

pub fn parse_all(text: &str) -> Vec<Function> {
    cranelift_reader::parse_functions(text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

pub fn parse(text: &str) -> Function {
    parse_all(text).remove(0)
}

pub fn value(number: u32) -> Value {
    Value::from_u32(number)
}

pub fn block(number: u32) -> Block {
    Block::from_u32(number)
}

/// Every function of the filetests.
pub fn corpus() -> Vec<Function> {
    let paths = files::expand(&["filetests".into()]).unwrap();
    let texts = paths.iter().map(|path| fs::read_to_string(path).unwrap());
    let functions: Vec<_> = texts.flat_map(|text| parse_all(&text)).collect();
    assert!(!functions.is_empty());
    functions
}

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

/// What a new optimiser makes of a function.
pub fn optimized(func: &Function, options: &Options) -> (Function, Report) {
    optimized_with(func, options, &UnknownCallees)
}

pub fn optimized_with(
    func: &Function,
    options: &Options,
    callees: &dyn Callees,
) -> (Function, Report) {
    let mut func = func.clone();
    let report = LoopOptimizer::new(options.clone()).run_on_function(&mut func, &*isa(), callees);
    (func, report.unwrap())
}
