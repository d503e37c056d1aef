//! The explanation as a compiler's remarks on the user's own lines.

use super::wording::{self, Causes};
use super::{Study, listing};
use clap::builder::styling::{AnsiColor, Style};
use lqicm_clif::analysis::LoopSummary;
use lqicm_clif::harness::source;
use lqicm_clif::{Cause, Chunk, Degree, Remark};
use std::fmt::Display;

const BOLD: Style = Style::new().bold();
const FAINT: Style = Style::new().dimmed();
const DONE: Style = AnsiColor::Green.on_default().bold();
const MISSED: Style = AnsiColor::Yellow.on_default().bold();

/// The width of the column of degrees.
const DEGREE_WIDTH: usize = 7;
/// The most chunks that are quoted under one remark.
const QUOTED_CHUNKS: usize = 8;

pub fn document(functions: Vec<String>) -> String {
    match functions.concat() {
        text if text.is_empty() => "no loops\n".into(),
        text => format!("{}\n", text.trim_end()),
    }
}

pub fn function(study: &Study, colored: bool) -> String {
    let last_line = study.source.function_end_line(study.index);
    let mut writer = Writer {
        study,
        colored,
        number_width: last_line.to_string().len().max("line".len()) + 1,
        out: String::new(),
    };
    for summary in &study.loops {
        writer.one_loop(summary);
    }
    writer.out
}

struct Writer<'a> {
    study: &'a Study<'a>,
    colored: bool,
    number_width: usize,
    out: String,
}

impl Writer<'_> {
    fn one_loop(&mut self, summary: &LoopSummary) {
        let study = self.study;
        let title = format!("loop {} in {}", summary.header, study.func.name);
        self.heading(
            study.line(summary.header),
            BOLD,
            &title,
            &wording::shape(summary),
        );

        let mut causes = Causes::default();
        self.listing(summary, &mut causes);
        for (number, &cause) in causes.in_order.iter().enumerate() {
            self.note(&format!("[{}] {}", number + 1, study.cause(cause)));
        }
        for sentence in wording::counting(summary) {
            self.note(&sentence);
        }
        for remark in study.remarks(summary) {
            self.remark(remark);
        }
        self.out.push('\n');
    }

    fn listing(&mut self, summary: &LoopSummary, causes: &mut Causes) {
        let mut degree = |degree: Degree, cause: Option<Cause>| match causes.number(cause) {
            Some(number) => (style_of(degree), format!("{degree} [{}]", number + 1)),
            None => (style_of(degree), degree.to_string()),
        };
        self.row("line", (FAINT, "degree".into()), "");
        for (number, line) in listing::lines(self.study, summary) {
            let cell = line.instruction.map(|(d, cause)| degree(d, cause));
            let source = listing::without_margin(self.study.source.text().line(number));
            self.row(number, cell.unwrap_or_default(), &printable(&source));

            let parameters = line.parameters.iter().map(|parameter| {
                let (style, text) = degree(parameter.degree, parameter.cause);
                format!("{}: {}", parameter.value, self.paint(style, text))
            });
            let parameters = parameters.collect::<Vec<_>>().join(", ");
            if !parameters.is_empty() {
                self.row("", Default::default(), &format!("    ^ {parameters}"));
            }
            for chunk in line.chunks {
                let label = match chunk.join {
                    Some(join) => format!("    ^ {}, up to {join}", chunk.chunk),
                    None => format!("    ^ {}", chunk.chunk),
                };
                let cell = degree(chunk.degree, chunk.cause);
                let label = self.paint(cell.0, label);
                self.row("", cell, &label);
            }
        }
    }

    fn remark(&mut self, remark: &Remark) {
        let study = self.study;
        let chunks = study.chunks_of(remark);
        let line = chunks.first().map_or(study.line(remark.header), |c| c.0);
        let (style, label) = match remark.is_applied() {
            true => (DONE, "done"),
            false => (MISSED, "missed"),
        };
        self.heading(line, style, label, &study.decision(remark));
        for &(line, chunk) in chunks.iter().take(QUOTED_CHUNKS) {
            let code = printable(&study.code(line));
            let text = match chunk {
                Chunk::Inst(_) => code,
                _ => format!("{code}  {}", self.paint(FAINT, format!("<- {chunk}"))),
            };
            let number = self.paint(FAINT, format!("{line:>0$} |", self.number_width));
            self.out += &format!("{number} {text}\n");
        }
        if chunks.len() > QUOTED_CHUNKS {
            self.note(&format!("and {} more", chunks.len() - QUOTED_CHUNKS));
        }
        for &test in &remark.tests {
            self.note(&format!("tested: {}", study.test(test)));
        }
        if let Some(advice) = wording::advice(remark) {
            self.note(&format!("help: {advice}"));
        }
    }

    fn heading(&mut self, line: usize, style: Style, label: &str, message: &str) {
        let place = printable(&format!("{}:{line}:", self.study.source.name()));
        let (place, label) = (self.paint(BOLD, place), self.paint(style, label));
        self.out += &format!("{place} {label}: {}\n", printable(message));
    }

    fn row(&mut self, number: impl Display, (style, degree): (Style, String), text: &str) {
        let number = self.paint(FAINT, format!("{number:>0$} |", self.number_width));
        let degree = self.paint(style, format!("{degree:DEGREE_WIDTH$}"));
        let row = format!("{number} {degree}{} {text}", self.paint(FAINT, "|"));
        self.out.extend([row.trim_end(), "\n"]);
    }

    fn note(&mut self, text: &str) {
        let margin = self.paint(FAINT, format!("{:1$} =", "", self.number_width));
        self.out += &format!("{margin} {}\n", printable(text));
    }

    fn paint(&self, style: Style, text: impl Display) -> String {
        let style = if self.colored { style } else { Style::new() };
        format!("{style}{text}{style:#}")
    }
}

fn style_of(degree: Degree) -> Style {
    match degree.finite() {
        Some(1) => AnsiColor::Green.on_default(),
        Some(2) => AnsiColor::Cyan.on_default(),
        Some(3) => AnsiColor::Magenta.on_default(),
        Some(_) => AnsiColor::Yellow.on_default(),
        None => Style::new(),
    }
}

/// A line as it is shown: with no tabs, and nothing that a terminal would act on.
fn printable(text: &str) -> String {
    source::printable(&text.replace('\t', "    "))
}
