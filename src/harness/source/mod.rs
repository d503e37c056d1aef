//! A .clif file: its text, its functions, and the line that each thing in them is on.

mod calls;
mod decode;
mod header;
mod print;
mod scan;
mod text;
mod upgrade;

pub use calls::{CallLine, CallLines, Expectation};
pub use header::{Header, TargetLine};
pub use text::{SourceError, Text, printable};

use super::{files, panics};
use anyhow::{Context, Result};
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::ir::{ExternalName, Function, Opcode};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::settings::FlagsOrIsa;
use cranelift_reader::{ParseOptions, SourceMap};
use decode::Encoding;
use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::prelude::rust_2024::*;
use std::sync::Arc;
use target_lexicon::Triple;

/// The size of the largest file that is read.
const MAX_MEGABYTES: u64 = 200;

/// A parsed file. Functions are referred to by their index in [`functions`](Self::functions).
pub struct Source {
    text: Arc<Text>,
    encoding: Encoding,
    upgrades: BTreeSet<String>,
    header: Header,
    /// The reader counts lines from the end of the header.
    header_lines: usize,
    functions: Vec<Function>,
    origins: Vec<Origin>,
}

/// Where a function is in the text.
struct Origin {
    /// From the word `function` to the closing brace.
    span: Range<usize>,
    map: SourceMap,
    comments: Vec<Range<usize>>,
}

/// A comment, from its semicolon to the end of its line.
#[derive(Clone, Copy, Debug)]
pub struct Comment<'a> {
    pub line: usize,
    pub text: &'a str,
}

impl<'a> Comment<'a> {
    /// The text without its semicolons and the space around it.
    pub fn body(&self) -> &'a str {
        self.text.trim_start_matches([';', ' ', '\t']).trim_end()
    }

    /// The two halves of a comment such as `; key: value`.
    pub fn directive(&self) -> Option<(&'a str, &'a str)> {
        let (key, value) = self.body().split_once(':')?;
        Some((key.trim_end(), value.trim_start()))
    }
}

impl Source {
    /// Reads and parses a file, or standard input for `-`.
    pub fn read(path: &Path) -> Result<Self> {
        let (name, reader): (String, Box<dyn Read>) = if files::is_standard_stream(path) {
            ("<stdin>".into(), Box::new(io::stdin()))
        } else {
            let name = path.display().to_string();
            let file = fs::File::open(path).with_context(|| name.clone())?;
            (name, Box::new(file))
        };
        let limit = MAX_MEGABYTES * 1_000_000;
        let mut bytes = Vec::new();
        let size = reader.take(limit + 1).read_to_end(&mut bytes);
        anyhow::ensure!(
            size.with_context(|| name.clone())? as u64 <= limit,
            "{name}: larger than the limit of {MAX_MEGABYTES} MB"
        );
        Ok(Self::parse(&name, bytes)?)
    }

    /// Decodes and parses the contents of a file. `name` is for messages.
    pub fn parse(name: &str, contents: impl Into<Vec<u8>>) -> Result<Self, SourceError> {
        let (contents, encoding) = decode::decode(contents.into());
        let written = Arc::new(Text::new(name, contents));
        let mut draft = Vec::new();
        while let Some(upgraded) = upgrade::upgrade(&written, &draft)? {
            let text = Arc::new(Text::upgraded(&written, upgraded.contents));
            let mut source = Self::parse_text(text, encoding)?;
            if !upgraded.is_draft || !draft.is_empty() {
                source.upgrades = upgraded.changes;
                return Ok(source);
            }
            draft = source.functions;
        }
        Self::parse_text(written, encoding)
    }

    fn parse_text(text: Arc<Text>, encoding: Encoding) -> Result<Self, SourceError> {
        let mut header = Header::parse(&text)?;
        let spans = scan::function_spans(&text, header.end)?;
        let mut options = ParseOptions::default();
        // As in Cranelift, where such functions are called from the host.
        if header.test_run {
            options.default_calling_convention = CallConv::triple_default(&Triple::host());
        }
        let header_lines = text.line_at(header.end) - 1;
        let parse = || cranelift_reader::parse_test(&text.as_str()[header.end..], options);
        let file = panics::catch(parse)
            .map_err(|message| reader_failure(&text, &spans, &message))?
            .map_err(|error| {
                let line = header_lines + error.location.line_number;
                text.error(line, error.message)
            })?;
        if file.functions.is_empty() || file.functions.len() != spans.len() {
            let message = "expected a function, such as `function %f() { ... }`";
            return Err(text.error(0, message));
        }

        let ranges = |comments: &[cranelift_reader::Comment]| -> Vec<_> {
            comments.iter().map(|it| text.range_of(it.text)).collect()
        };

        let (mut functions, mut origins) = (Vec::new(), Vec::new());
        for ((func, details), span) in file.functions.into_iter().zip(spans) {
            functions.push(func);
            origins.push(Origin {
                span,
                comments: ranges(&details.comments),
                map: details.map,
            });
        }
        if functions.iter().any(needs_frame_pointers) {
            header.require("preserve_frame_pointers");
        }
        Ok(Self {
            text,
            encoding,
            upgrades: BTreeSet::new(),
            header,
            header_lines,
            functions,
            origins,
        })
    }

    /// Runs Cranelift's verifier on every function, and returns its first complaint.
    pub fn verify<'a>(&self, isa: impl Into<FlagsOrIsa<'a>>) -> Result<(), SourceError> {
        let isa = isa.into();
        for (index, func) in self.functions.iter().enumerate() {
            let (entity, message) = match panics::catch(|| first_fault(func, isa)) {
                Ok(None) => continue,
                Ok(Some(fault)) => fault,
                Err(message) => (AnyEntity::Function, format!("invalid function: {message}")),
            };
            let line = self.line_of(index, entity);
            let line = line.unwrap_or_else(|| self.function_line(index));
            let message = format!("in {}: {message}", func.name);
            return Err(self.text.error(line, message));
        }
        Ok(())
    }

    /// The file's name in messages.
    pub fn name(&self) -> &str {
        self.text.name()
    }

    pub fn text(&self) -> &Text {
        &self.text
    }

    /// The kinds of older syntax that were upgraded while reading the file.
    pub fn upgrades(&self) -> &BTreeSet<String> {
        &self.upgrades
    }

    /// The bytes for a new version of the file: UTF-8, unless it came in a legacy code page.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        self.encoding.encode(text)
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    pub fn functions(&self) -> &[Function] {
        &self.functions
    }

    /// The line, counting from 1, that defines a value, block, instruction or other entity.
    pub fn line_of(&self, function: usize, entity: impl Into<AnyEntity>) -> Option<usize> {
        let location = self.origins[function].map.location(entity.into());
        location.map(|location| self.header_lines + location.line_number)
    }

    /// The line that a function starts on.
    pub fn function_line(&self, function: usize) -> usize {
        self.text.line_at(self.origins[function].span.start)
    }

    /// The line of a function's closing brace.
    pub fn function_end_line(&self, function: usize) -> usize {
        self.text.line_at(self.origins[function].span.end - 1)
    }

    /// The comments before the first function.
    pub fn preamble(&self) -> impl Iterator<Item = Comment<'_>> {
        self.header.comments.iter().map(|range| self.comment(range))
    }

    /// The comments in a function and after it, up to the next.
    pub fn comments(&self, function: usize) -> impl Iterator<Item = Comment<'_>> {
        let ranges = self.origins[function].comments.iter();
        ranges.map(|range| self.comment(range))
    }

    fn comment(&self, range: &Range<usize>) -> Comment<'_> {
        Comment {
            line: self.text.line_at(range.start),
            text: &self.text.as_str()[range.clone()],
        }
    }
}

/// Whether Cranelift would refuse to compile this without frame pointers. A dump of a function does
/// not say that its compiler kept them.
fn needs_frame_pointers(func: &Function) -> bool {
    let mut insts = func
        .layout
        .blocks()
        .flat_map(|it| func.layout.block_insts(it));
    insts.any(|inst| {
        let opcode = func.dfg.insts[inst].opcode();
        matches!(
            opcode,
            Opcode::ReturnCall
                | Opcode::ReturnCallIndirect
                | Opcode::GetFramePointer
                | Opcode::GetReturnAddress
        )
    })
}

/// The verifier's first error, or else one of the faults that it lets through.
fn first_fault(func: &Function, isa: FlagsOrIsa) -> Option<(AnyEntity, String)> {
    if func.layout.entry_block().is_none() {
        return Some((AnyEntity::Function, "there are no blocks".into()));
    }
    for (callee, data) in &func.dfg.ext_funcs {
        if let ExternalName::User(name) = data.name
            && !func.params.user_named_funcs().is_valid(name)
        {
            let message = format!("{name} is not declared; write the name as uN:M");
            return Some((callee.into(), message));
        }
    }
    let errors = cranelift_codegen::verify_function(func, isa).err()?;
    let error = errors.0.into_iter().next()?;
    Some((error.location, error.message))
}

/// A panic has no location, so this finds the function that causes it.
fn reader_failure(text: &Text, spans: &[Range<usize>], message: &str) -> SourceError {
    let culprit = spans.iter().find(|&span| {
        panics::catch(|| cranelift_reader::parse_functions(&text.as_str()[span.clone()])).is_err()
    });
    let line = culprit.map_or(0, |span| text.line_at(span.start));
    text.error(line, format!("Cranelift cannot read this: {message}"))
}
