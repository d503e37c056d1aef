//! Markdown tables, printed a row at a time so that a long run shows its progress.

use anyhow::Result;
use std::io::{self, Write};

pub struct Table {
    widths: Vec<usize>,
}

impl Table {
    /// Prints a title and the head of a table. The first column holds names, and the rest figures.
    pub fn start(title: &str, columns: &[&str]) -> Result<Self> {
        const NAME_WIDTH: usize = 24;
        const FIGURE_WIDTH: usize = 8;
        let width = |name: &&str| name.chars().count().max(FIGURE_WIDTH);
        let mut widths: Vec<_> = columns.iter().map(width).collect();
        widths[0] = NAME_WIDTH;
        let mut rules: Vec<_> = widths.iter().map(|it| "-".repeat(it - 1) + ":").collect();
        rules[0] = "-".repeat(NAME_WIDTH);
        writeln!(io::stdout(), "\n### {title}\n")?;
        let table = Self { widths };
        table.row(columns)?;
        table.row(&rules)?;
        Ok(table)
    }

    /// Missing cells are left empty.
    pub fn row(&self, cells: &[impl AsRef<str>]) -> Result<()> {
        let mut line = String::from("|");
        for (column, &width) in self.widths.iter().enumerate() {
            let cell = cells.get(column).map_or("", AsRef::as_ref);
            line += &match column {
                0 => format!(" {cell:<width$} |"),
                _ => format!(" {cell:>width$} |"),
            };
        }
        Ok(writeln!(io::stdout(), "{line}")?)
    }
}

/// For the last row of a column. `None` unless every row has a figure.
pub fn geometric_mean(figures: impl ExactSizeIterator<Item = Option<f64>>) -> Option<f64> {
    let count = figures.len() as f64;
    let logs: Option<f64> = figures.map(|it| it.map(f64::ln)).sum();
    logs.map(|sum| (sum / count).exp())
}
