//! Makes calls on cranelift-interpreter.

use super::{Slots, libcalls};
use crate::harness::call::{Call, Outcome};
use crate::harness::{isolate, panics};
use anyhow::Result;
use cranelift_codegen::ir::{Function, Opcode, TrapCode};
use cranelift_interpreter::environment::FunctionStore;
use cranelift_interpreter::interpreter::{Interpreter, InterpreterState};
use cranelift_interpreter::step::{ControlFlow, CraneliftTrap};
use serde::{Deserialize, Serialize};
use std::num::NonZeroU8;
use std::prelude::rust_2024::*;
use std::time::Duration;

/// What the child process says of a call.
#[derive(Serialize, Deserialize)]
enum Answer {
    Returned(Vec<u8>),
    Trapped(NonZeroU8),
    Unsupported(String),
}

pub(super) fn run(functions: &[Function], calls: &[Call], limit: Duration) -> Result<Vec<Outcome>> {
    let functions: Vec<Function> = functions.iter().map(without_sequence_points).collect();
    let endings = isolate::in_child(calls.len(), limit, &|index| {
        let answer = panics::catch(|| interpret(&functions, &calls[index]));
        serde_json::to_vec(&answer.unwrap_or_else(Answer::Unsupported)).unwrap_or_default()
    })?;
    let outcome = |(call, ending): (&Call, isolate::Ending)| {
        let returns = &functions[call.function].signature.returns;
        Ok(match ending.map(|bytes| serde_json::from_slice(&bytes)) {
            Ok(answer) => match answer? {
                Answer::Returned(bytes) => Outcome::Returned(Slots::decode(&bytes, returns)),
                Answer::Trapped(code) => Outcome::Trapped(TrapCode::from_raw(code)),
                Answer::Unsupported(why) => {
                    Outcome::NotRun(format!("the interpreter gave up: {why}"))
                }
            },
            Err(failure) => failure.into_outcome(|_| None),
        })
    };
    calls.iter().zip(endings).map(outcome).collect()
}

/// The interpreter lacks them, and they do nothing.
fn without_sequence_points(func: &Function) -> Function {
    let mut copy = func.clone();
    for inst in func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block))
    {
        if func.dfg.insts[inst].opcode() == Opcode::SequencePoint {
            copy.layout.remove_inst(inst);
        }
    }
    copy
}

fn interpret(functions: &[Function], call: &Call) -> Answer {
    let callee = &functions[call.function];
    // The first function of a name wins, so the order matches that of native code.
    let mut store = FunctionStore::default();
    for func in [callee].into_iter().chain(functions.iter().rev()) {
        let name = func.name.to_string();
        if store.index_of(&name).is_none() {
            store.add(name, func);
        }
    }
    let state = InterpreterState::default()
        .with_function_store(store)
        .with_libcall_handler(libcalls::interpret);
    match Interpreter::new(state).call_by_name(&callee.name.to_string(), &call.args) {
        Ok(ControlFlow::Return(values)) => Answer::Returned(Slots::from_values(&values).to_bytes()),
        Ok(ControlFlow::Trap(CraneliftTrap::User(code))) => Answer::Trapped(code.as_raw()),
        Ok(other) => Answer::Unsupported(format!("{other:?}")),
        Err(error) => Answer::Unsupported(format!("{:#}", anyhow::Error::from(error))),
    }
}
