//! Random modules from wasm-smith do the same with the pass as without.
//!
//! `LQICM_SMITH_SEEDS=1000..50000` runs other seeds.

use crate::support::{engines, forced};
use arbitrary::Unstructured;
use lqicm_clif::Transform::{Guard, Hoist, Peel, Rotate, Unroll, Unswitch};
use lqicm_clif::{Options, Transform};
use lqicm_wasmtime::compile::Compiled;
use std::collections::BTreeMap;
use std::ops::Range;
use std::{env, fs};
use wasm_encoder::{BlockType, CodeSection, Encode, InstructionSink, RawSection, ValType};
use wasmparser::{CompositeInnerType, FunctionBody, Parser, Payload};
use wasmtime::{Extern, Instance, Module, Store, StoreLimits, StoreLimitsBuilder, Trap, Val};

const DEFAULT_SEEDS: Range<u64> = 0..300;

pub fn seeds() -> Range<u64> {
    let Ok(range) = env::var("LQICM_SMITH_SEEDS") else {
        return DEFAULT_SEEDS;
    };
    let (start, end) = range.split_once("..").expect("a range such as 0..1000");
    start.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn random_modules_behave_the_same() {
    let engines = engines(|config| {
        config.cranelift_nan_canonicalization(true);
        config.wasm_gc(true).wasm_function_references(true);
        config.wasm_exceptions(true);
    });
    let mut modules_with = BTreeMap::<Transform, usize>::new();
    let mut calls_returned = 0;
    for seed in seeds() {
        let (checks, engine) = &engines[seed as usize % engines.len()];
        let wasm = module(seed);
        let expected = observe(&Compiled::baseline(engine, &wasm).unwrap().module, seed);
        calls_returned += expected.iter().filter(|call| call.result.is_ok()).count();

        for options in [forced(), Options::default()] {
            let fail = |what: String| -> ! {
                let path = format!("{}/smith-{seed}.wasm", env!("CARGO_TARGET_TMPDIR"));
                fs::write(&path, &wasm).unwrap();
                panic!("{path} with {checks}, force = {}: {what}", options.force)
            };
            let compiled = Compiled::optimized(engine, &wasm, &options);
            let compiled = compiled.unwrap_or_else(|error| fail(format!("{error:#}")));
            if observe(&compiled.module, seed) != expected {
                fail("it behaves differently".into());
            }
            for &transform in Transform::ALL.iter().filter(|_| options.force) {
                *modules_with.entry(transform).or_default() += compiled.applied(transform).min(1);
            }
        }
    }

    println!("{calls_returned} calls returned; modules with each transform: {modules_with:?}");
    let modules = seeds().count();
    assert!(calls_returned >= modules, "too few calls get anywhere");
    for transform in [Hoist, Peel, Guard, Unswitch, Rotate, Unroll] {
        assert!(modules_with[&transform] >= modules / 20, "{transform}");
    }
}

pub fn module(seed: u64) -> Vec<u8> {
    repeat_each_body(&generate(seed))
}

fn generate(seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let references = rng.u8(..4) == 0;
    let config = wasm_smith::Config {
        min_types: 2,
        max_types: 8,
        max_imports: 0,
        min_funcs: 3,
        max_funcs: 5,
        max_instructions: rng.usize(10..150),
        min_memories: 1,
        max_memories: 2,
        max_memory32_bytes: 1 << 17,
        max_memory64_bytes: 1 << 17,
        max_table_elements: 100,
        max_data_segments: 2,
        max_element_segments: 2,
        max_globals: 6,
        max_tags: 3,
        export_everything: true,
        allow_start_export: false,
        disallow_traps: !references && rng.bool(),
        gc_enabled: references,
        exceptions_enabled: references,
        reference_types_enabled: references,
        simd_enabled: rng.u8(..4) == 0,
        relaxed_simd_enabled: false,
        threads_enabled: false,
        limit_arrays_in_const_exprs: true,
        ..wasm_smith::Config::default()
    };
    let mut bytes = vec![0; 8192];
    rng.fill(&mut bytes);
    let mut module = wasm_smith::Module::new(config, &mut Unstructured::new(&bytes)).unwrap();
    module.ensure_termination(500).unwrap();
    module.to_bytes()
}

/// Puts the body of every function in a counted loop. Few of wasm-smith's own loops ever branch
/// back, whereas here its assignments to locals become chains of every degree.
fn repeat_each_body(wasm: &[u8]) -> Vec<u8> {
    let mut module = wasm_encoder::Module::new();
    let mut param_counts = Vec::new();
    let mut function_types = Vec::new();
    let mut code = CodeSection::new();
    for payload in Parser::new(0).parse_all(wasm).map(Result::unwrap) {
        match &payload {
            Payload::TypeSection(groups) => {
                let types = groups.clone().into_iter();
                let types = types.flat_map(|group| group.unwrap().into_types());
                param_counts.extend(types.map(|ty| match ty.composite_type.inner {
                    CompositeInnerType::Func(ty) => ty.params().len() as u32,
                    _ => 0,
                }));
            }
            Payload::FunctionSection(types) => {
                function_types.extend(types.clone().into_iter().map(Result::unwrap));
            }
            Payload::CodeSectionStart { .. } => continue,
            Payload::CodeSectionEntry(body) => {
                let ty = function_types[code.len() as usize];
                code.raw(&repeated(body, ty, param_counts[ty as usize]));
                if code.len() as usize == function_types.len() {
                    module.section(&code);
                }
            }
            _ => {}
        }
        if let Some((id, range)) = payload.as_section() {
            let data = &wasm[range];
            module.section(&RawSection { id, data });
        }
    }
    module.finish()
}

fn repeated(body: &FunctionBody, ty: u32, params: u32) -> Vec<u8> {
    const TRIPS: i32 = 6;
    let mut locals = body.get_locals_reader().unwrap();
    let (groups, groups_start) = (locals.get_count(), locals.original_position());
    let counter = params + (0..groups).map(|_| locals.read().unwrap().0).sum::<u32>();
    let offset = |position| position - body.range().start;
    let (declarations, instructions) = body.as_bytes().split_at(offset(locals.original_position()));

    let mut bytes = Vec::new();
    (groups + 1).encode(&mut bytes);
    bytes.extend(&declarations[offset(groups_start)..]);
    1_u32.encode(&mut bytes);
    ValType::I32.encode(&mut bytes);

    // A block of the function's own type stands in for the function as the target of branches.
    let mut sink = InstructionSink::new(&mut bytes);
    sink.loop_(BlockType::Empty);
    (0..params).for_each(|param| _ = sink.local_get(param));
    sink.block(BlockType::FunctionType(ty));
    (0..params).for_each(|_| _ = sink.drop());
    bytes.extend(instructions);
    let mut sink = InstructionSink::new(&mut bytes);
    sink.local_get(counter).i32_const(1).i32_add();
    sink.local_tee(counter).i32_const(TRIPS).i32_lt_u().br_if(0);
    sink.return_().end().unreachable().end();
    bytes
}

/// What one call gave, and the state that it left.
#[derive(PartialEq)]
struct Call {
    /// `Err(None)` is an error other than a trap, such as an uncaught exception.
    result: Result<Vec<u128>, Option<Trap>>,
    globals: Vec<u128>,
    memories: Vec<Vec<u8>>,
}

/// Calls each exported function in an instance of its own, which gives each all of the fuel.
fn observe(module: &Module, seed: u64) -> Vec<Call> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let functions = module.exports().filter(|e| e.ty().func().is_some());
    let calls = functions.filter_map(|export| call(module, export.name(), &mut rng));
    calls.collect()
}

fn call(module: &Module, name: &str, rng: &mut fastrand::Rng) -> Option<Call> {
    let limits = StoreLimitsBuilder::new().memory_size(1 << 20);
    let mut store = Store::new(module.engine(), limits.table_elements(1000).build());
    store.limiter(|limits: &mut StoreLimits| limits);
    let instance = Instance::new(&mut store, module, &[]).ok()?;
    let function = instance.get_func(&mut store, name)?;
    let ty = function.ty(&store);
    let args: Option<Vec<_>> = ty.params().map(|ty| argument(&ty, rng)).collect();
    let mut results = vec![Val::I32(0); ty.results().len()];
    let result = function.call(&mut store, &args?, &mut results);

    let exports: Vec<_> = (instance.exports(&mut store).map(|e| e.into_extern())).collect();
    let globals = exports.iter().cloned().filter_map(Extern::into_global);
    let globals = globals
        .map(|global| bits(&global.get(&mut store)))
        .collect();
    let memories = exports.into_iter().filter_map(Extern::into_memory);
    Some(Call {
        result: match result {
            Ok(()) => Ok(results.iter().map(bits).collect()),
            Err(error) => Err(error.downcast().ok()),
        },
        globals,
        memories: memories.map(|m| m.data(&store).to_vec()).collect(),
    })
}

fn argument(ty: &wasmtime::ValType, rng: &mut fastrand::Rng) -> Option<Val> {
    let small = rng.i16(-2..100);
    Some(match Val::default_for_ty(ty)? {
        Val::I32(_) => i32::from(small).into(),
        Val::I64(_) => i64::from(small).into(),
        Val::F32(_) => f32::from(small).into(),
        Val::F64(_) => f64::from(small).into(),
        Val::V128(_) => rng.u128(..).into(),
        null => null,
    })
}

/// A reference counts only as null or not, since it means nothing outside its store.
fn bits(value: &Val) -> u128 {
    match *value {
        Val::I32(n) => n as u128,
        Val::I64(n) => n as u128,
        Val::F32(bits) => bits.into(),
        Val::F64(bits) => bits.into(),
        Val::V128(vector) => vector.as_u128(),
        reference => reference.ref_().is_some_and(|r| r.is_non_null()).into(),
    }
}
