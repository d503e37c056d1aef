//! The comments that ask for a call: `; run:`, `; print:`, `; trap:` and `; bench:`.

use super::{Comment, Source, SourceError};
use crate::harness::call::{Call, Outcome, Values};
use crate::harness::panics;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{TrapCode, UserFuncName};
use cranelift_reader::{Comparison, RunCommand};
use std::collections::HashMap;
use std::fmt;
use std::prelude::rust_2024::*;

/// A call to make, and what should come of it.
#[derive(Clone, Debug)]
pub struct CallLine {
    /// 0 for a call that is not in the file.
    pub line: usize,
    pub call: Call,
    pub expectation: Expectation,
}

/// What a [`CallLine`] should do.
#[derive(Clone, Debug)]
pub enum Expectation {
    /// `; run: %f(1) == 2`
    Equals(Vec<DataValue>),
    /// `; run: %f(1) != 2`, or a bare `; run`.
    Differs(Vec<DataValue>),
    /// `; trap: %f(0) == int_divz`
    Traps(TrapCode),
    /// `; print: %f(1)`: it returns, and the results are shown.
    Print,
    /// `; bench: %f(1)`: it returns, and is timed.
    Bench,
}

impl Expectation {
    pub fn is_met_by(&self, outcome: &Outcome) -> bool {
        match (self, outcome) {
            (Self::Equals(wanted), Outcome::Returned(got)) => Values(wanted).same_bits(got),
            (Self::Differs(wanted), Outcome::Returned(got)) => !Values(wanted).same_bits(got),
            (Self::Traps(wanted), Outcome::Trapped(got)) => wanted == got,
            (Self::Print | Self::Bench, Outcome::Returned(_)) => true,
            _ => false,
        }
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Equals(values) => write!(f, "{}", Values(values)),
            Self::Differs(values) => write!(f, "anything but {}", Values(values)),
            Self::Traps(code) => write!(f, "the trap {code}"),
            Self::Print | Self::Bench => f.write_str("a result"),
        }
    }
}

/// The calls that a file asks for.
#[derive(Default)]
pub struct CallLines {
    pub lines: Vec<CallLine>,
    /// Lines that call another function than the one they name.
    pub warnings: Vec<SourceError>,
}

/// A call line, split but not yet parsed.
#[derive(Clone, Copy)]
struct Request<'a> {
    keyword: &'a str,
    /// Empty for a bare `run` or `print`.
    rest: &'a str,
}

impl<'a> Request<'a> {
    fn of(comment: Comment<'a>) -> Option<Self> {
        let (keyword, rest) = comment.directive().unwrap_or((comment.body(), ""));
        let is_call = match keyword {
            "run" | "print" => true,
            "bench" => comment.directive().is_some(),
            "trap" => rest.starts_with('%'),
            _ => false,
        };
        is_call.then_some(Self { keyword, rest })
    }

    fn callee(&self) -> &'a str {
        self.rest.split('(').next().unwrap_or("").trim_end()
    }
}

pub(super) fn is_call_line(comment: Comment) -> bool {
    Request::of(comment).is_some()
}

impl Source {
    /// Parses every call line.
    ///
    /// A line calls the function that it names. Cranelift's `test run` ignores the name and calls
    /// the function above the line, and some of its tests rely on that: a function is copied with
    /// its run lines, and they keep the old name. So if the named function has lines of its own, a
    /// line calls the function above it, unless it comes after all of that function's own lines.
    /// So does a run or print line whose name is not in the file.
    pub fn call_lines(&self) -> Result<CallLines, SourceError> {
        let names: Vec<_> = self.functions.iter().map(|f| f.name.to_string()).collect();
        let by_name: HashMap<_, _> = names.iter().map(String::as_str).zip(0..).collect();
        let preamble = self.preamble().map(|comment| (None, comment));
        let owned = (0..names.len()).flat_map(|f| self.comments(f).map(move |it| (Some(f), it)));
        let requests: Vec<_> = (preamble.chain(owned))
            .filter_map(|(above, comment)| Some((above, comment.line, Request::of(comment)?)))
            .filter(|(above, _, request)| above.is_some() || request.rest.starts_with('%'))
            .collect();
        let last_own_line: HashMap<usize, usize> = (requests.iter())
            .filter_map(|&(above, line, request)| {
                Some((above.filter(|&f| names[f] == request.callee())?, line))
            })
            .collect();

        let mut calls = CallLines::default();
        for (above, line, request) in requests {
            let callee = request.callee();
            let function = match (above, by_name.get(callee).copied()) {
                (Some(above), _) if names[above] == callee || !callee.starts_with('%') => above,
                (Some(above), Some(named))
                    if request.keyword == "run"
                        && last_own_line.contains_key(&named)
                        && last_own_line.get(&above).is_none_or(|&last| last > line) =>
                {
                    let above_name = &names[above];
                    let message =
                        format!("taken to call {above_name}, which it follows, and not {callee}");
                    calls.warnings.push(self.text.error(line, message));
                    above
                }
                (_, Some(named)) => named,
                // The syntax of a run line has no way to name `u0:1`.
                (Some(above), None)
                    if matches!(self.functions[above].name, UserFuncName::User(_)) =>
                {
                    above
                }
                (Some(above), None) if matches!(request.keyword, "run" | "print") => {
                    let (missing, above_name) = (no_such_function(callee), &names[above]);
                    let message =
                        format!("{missing}; taken to call {above_name}, which it follows");
                    calls.warnings.push(self.text.error(line, message));
                    above
                }
                _ => return Err(self.text.error(line, no_such_function(callee))),
            };
            let parsed = self.parse_request(line, function, request);
            let parsed = parsed.map_err(|message| self.text.error(line, message))?;
            calls.lines.push(parsed);
        }
        Ok(calls)
    }

    /// Parses a call such as `%f(1, 2)` or `%f(1, 2) == 3`, or returns `None` if the file has no
    /// function of that name.
    pub fn parse_call(&self, text: &str) -> Option<Result<CallLine, String>> {
        let rest = text.trim();
        let keyword = if rest.contains('=') { "run" } else { "bench" };
        let name = Request { keyword, rest }.callee();
        let function = self.functions.iter().position(|func| {
            func.name.to_string().trim_start_matches('%') == name.trim_start_matches('%')
        })?;
        let rest = &format!("%f{}", &rest[name.len()..]);
        Some(self.parse_request(0, function, Request { keyword, rest }))
    }

    fn parse_request(
        &self,
        line: usize,
        function: usize,
        Request { keyword, rest }: Request,
    ) -> Result<CallLine, String> {
        let func = &self.functions[function];
        let command = match (keyword, rest) {
            ("run" | "print", "") => keyword.into(),
            ("run", _) => format!("run: {rest}"),
            _ => format!("print: {rest}"),
        };
        let command =
            panics::catch(|| cranelift_reader::parse_run_command(&command, &func.signature))?
                .map_err(|error| {
                    format!(
                        "{}, in a call to {}{}",
                        error.message, func.name, func.signature
                    )
                })?
                .ok_or("expected a call, such as %f(1, 2)")?;
        let (invocation, expectation) = match command {
            // The reader compares with an i8, which no wider zero equals.
            RunCommand::Run(call, ..) if rest.is_empty() => {
                let zero = DataValue::from_integer(0, func.signature.returns[0].value_type);
                (call, Expectation::Differs(zero.into_iter().collect()))
            }
            RunCommand::Run(call, Comparison::Equals, it) => (call, Expectation::Equals(it)),
            RunCommand::Run(call, Comparison::NotEquals, it) => (call, Expectation::Differs(it)),
            RunCommand::Print(call) => match keyword {
                "trap" => (call, Expectation::Traps(trap_code(rest)?)),
                "bench" => (call, Expectation::Bench),
                _ => (call, Expectation::Print),
            },
        };
        let args = invocation.args;
        Ok(CallLine {
            line,
            call: Call { function, args },
            expectation,
        })
    }
}

fn no_such_function(name: &str) -> String {
    let name = name.escape_debug().take(80).collect::<String>();
    format!("there is no function {name} in this file")
}

fn trap_code(call: &str) -> Result<TrapCode, &'static str> {
    let code = call.split_once("==").map(|(_, code)| code.trim().parse());
    code.and_then(Result::ok)
        .ok_or("expected `== CODE` after the call, with a trap code such as int_divz or user1")
}
