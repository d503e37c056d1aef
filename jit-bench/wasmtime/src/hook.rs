//! Lets a closure see and edit each function that Wasmtime is about to compile.

use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context};
use std::cell::RefCell;
use std::rc::Rc;
use wasmtime::{Engine, Module};

type Visitor = Box<dyn FnMut(&mut Context, &dyn TargetIsa, &str) -> CodegenResult<()>>;

thread_local! {
    // Wasmtime is built without `parallel-compilation`, so it compiles on the calling thread.
    static VISITOR: RefCell<Option<Visitor>> = const { RefCell::new(None) };
}

/// Compiles `wasm`, calling `visit` with `state` on every function and its symbol name.
pub(crate) fn compile_visiting<S: 'static>(
    engine: &Engine,
    wasm: &[u8],
    state: S,
    visit: fn(&mut S, &mut Context, &dyn TargetIsa, &str) -> CodegenResult<()>,
) -> anyhow::Result<(Module, S)> {
    wasmtime_internal_cranelift::BEFORE_COMPILE.get_or_init(|| call_visitor);

    let state = Rc::new(RefCell::new(state));
    let shared = Rc::clone(&state);
    VISITOR.set(Some(Box::new(move |ctx, isa, symbol| {
        visit(&mut shared.borrow_mut(), ctx, isa, symbol)
    })));
    let module = Module::new(engine, wasm);
    VISITOR.set(None);

    let state = Rc::into_inner(state).expect("the visitor held the only other reference");
    Ok((module?, state.into_inner()))
}

fn call_visitor(ctx: &mut Context, isa: &dyn TargetIsa, symbol: &str) -> CodegenResult<()> {
    VISITOR.with_borrow_mut(|visitor| match visitor {
        Some(visit) => visit(ctx, isa, symbol),
        None => Ok(()),
    })
}
