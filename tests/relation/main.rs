//! The papers' relation: its algebra, its form for CLIF, and the fast analysis held against it.

#![cfg(feature = "harness")]

mod algebra;
mod chunks;
mod degrees;
mod lower;
mod program;

use cranelift_codegen::ir::Function;
use cranelift_codegen::settings;

/// The one function of `text`, verified.
fn parse(text: &str) -> Function {
    let func = match cranelift_reader::parse_functions(text) {
        Ok(mut functions) => functions.remove(0),
        Err(error) => panic!("{error}\n{text}"),
    };
    let flags = settings::Flags::new(settings::builder());
    if let Err(errors) = cranelift_codegen::verify_function(&func, &flags) {
        panic!("{errors}\n{text}");
    }
    func
}
