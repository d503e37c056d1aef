//! The figures of each program, as JSON and as a table.

use super::version::Version;
use crate::llvm::Untranslated;
use crate::table::{Table, geometric_mean};
use anyhow::Result;
use lqicm_clif::harness::timing::{Seconds, SpeedUp};
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub struct Row {
    pub group: &'static str,
    pub name: String,
    pub versions: BTreeMap<Version, Figures>,
    /// How many functions went through Cranelift.
    pub translated: usize,
    pub untranslated: Vec<Untranslated>,
}

#[derive(Serialize)]
pub struct Figures {
    /// The mean over the placements.
    pub seconds: f64,
    pub speed_up: f64,
    /// The seconds of the quickest run at each.
    pub placements: Vec<f64>,
    pub code_bytes: Option<usize>,
}

impl Row {
    /// The machine code with the pass, as a multiple of that without.
    fn growth(&self) -> Option<f64> {
        let bytes = |version| Some(self.versions.get(&version)?.code_bytes? as f64);
        Some(bytes(Version::Pass)? / bytes(Version::Cranelift)?)
    }
}

/// One table.
pub struct Report<'a> {
    table: Table,
    /// Those that are compared with Cranelift alone.
    versions: &'a [Version],
    /// If not, the table says only that the outputs agree.
    timed: bool,
}

impl<'a> Report<'a> {
    pub fn start(title: &str, versions: &'a [Version], timed: bool) -> Result<Self> {
        let mut columns = vec!["Program", Version::Cranelift.title()];
        columns.extend(versions.iter().map(|it| it.title()));
        columns.extend(["Code", "Functions in CLIF"]);
        Ok(Self {
            table: Table::start(title, &columns)?,
            versions,
            timed,
        })
    }

    pub fn row(&self, row: &Row) -> Result<()> {
        let mut cells = vec![row.name.clone()];
        cells.push(match self.timed {
            true => Seconds(row.versions[&Version::Cranelift].seconds).to_string(),
            false => "runs".into(),
        });
        cells.extend(self.versions.iter().map(|version| match self.timed {
            true => SpeedUp(row.versions[version].speed_up).to_string(),
            false => "same".into(),
        }));
        cells.push(percentage(row.growth()));
        let all = row.translated + row.untranslated.len();
        cells.push(format!("{} of {all}", row.translated));
        self.table.row(&cells)
    }

    pub fn failure(&self, name: &str) -> Result<()> {
        self.table.row(&[name, "failed"])
    }

    pub fn finish(self, rows: &[Row]) -> Result<()> {
        if !self.timed || rows.is_empty() {
            return Ok(());
        }
        let mut cells = vec!["Geometric mean".into(), String::new()];
        for version in self.versions {
            let mean = geometric_mean(rows.iter().map(|it| Some(it.versions[version].speed_up)));
            cells.push(mean.map_or(String::new(), |it| SpeedUp(it).to_string()));
        }
        cells.push(percentage(geometric_mean(rows.iter().map(Row::growth))));
        self.table.row(&cells)
    }
}

fn percentage(factor: Option<f64>) -> String {
    factor.map_or(String::new(), |it| format!("{:+.1}%", 100.0 * (it - 1.0)))
}
