//! A call to one of a set of functions, and what came of it.

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{Function, TrapCode};
use std::fmt;
use std::prelude::rust_2024::*;
use std::time::Duration;

/// A function, by its index in a set, and its arguments.
#[derive(Clone, Debug)]
pub struct Call {
    pub function: usize,
    pub args: Vec<DataValue>,
}

impl Call {
    /// The call as a run line has it, such as `%f(1, 2)`.
    pub fn describe(&self, functions: &[Function]) -> String {
        let args: Vec<_> = self.args.iter().map(ToString::to_string).collect();
        format!("{}({})", functions[self.function].name, args.join(", "))
    }
}

/// How a call ended.
#[derive(Clone, Debug)]
pub enum Outcome {
    Returned(Vec<DataValue>),
    Trapped(TrapCode),
    /// Native code touched memory that it may not.
    Faulted,
    OverflowedStack,
    TimedOut(Duration),
    /// The process ended in some other way.
    Crashed(String),
    /// The call was never made, or the interpreter gave up on it, for this reason.
    NotRun(String),
}

impl Outcome {
    /// Whether two calls ended alike. Cranelift leaves open which NaN an operation gives.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let agree = |(a, b): (&DataValue, &DataValue)| a.bitwise_eq(b) || is_nan(a) && is_nan(b);
        match (self, other) {
            (Self::Returned(a), Self::Returned(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(agree)
            }
            (Self::Trapped(a), Self::Trapped(b)) => a == b,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

fn is_nan(value: &DataValue) -> bool {
    match value {
        DataValue::F16(it) => it.is_nan(),
        DataValue::F32(it) => it.is_nan(),
        DataValue::F64(it) => it.is_nan(),
        DataValue::F128(it) => it.is_nan(),
        _ => false,
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Returned(values) => write!(f, "returned {}", Values(values)),
            Self::Trapped(code) => write!(f, "trapped with {code}"),
            Self::Faulted => f.write_str("hit a memory fault"),
            Self::OverflowedStack => f.write_str("ended in a stack overflow"),
            Self::TimedOut(limit) => write!(f, "timed out after {limit:?}"),
            Self::Crashed(how) => write!(f, "crashed: {how}"),
            Self::NotRun(why) => write!(f, "cannot run: {why}"),
        }
    }
}

/// The results of a call, shown as a run line has them.
pub struct Values<'a>(pub &'a [DataValue]);

impl Values<'_> {
    pub fn same_bits(&self, other: &[DataValue]) -> bool {
        self.0.len() == other.len() && self.0.iter().zip(other).all(|(a, b)| a.bitwise_eq(b))
    }
}

impl fmt::Display for Values<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [single] = self.0 {
            return single.fmt(f);
        }
        f.write_str("[")?;
        cranelift_codegen::data_value::write_data_value_list(f, self.0)?;
        f.write_str("]")
    }
}
