//! `jit-bench speed`: each case before and after the pass, beside the C compilers.

use crate::Common;
use crate::cases::{self, Case};
use crate::contest::{Contest, Field, Times};
use crate::table::{Table, geometric_mean};
use anyhow::{Context, Result};
use clap::Args;
use lqicm_clif::Transform;
use lqicm_clif::harness::timing::{SpeedUp, Timing};
use serde::Serialize;
use std::path::PathBuf;

/// Time each case before and after the pass, beside gcc and clang
#[derive(Args)]
pub struct Speed {
    /// Run only the cases whose `group/name` contains one of these
    filters: Vec<String>,
    /// Time the `; bench:` lines of these .clif files or folders, and not the built-in cases
    #[arg(long, value_name = "FILE")]
    clif: Vec<PathBuf>,
    /// Add a table with each transform turned off in turn
    #[arg(long)]
    ablate: bool,
    /// Leave out the C compilers
    #[arg(long)]
    no_c: bool,
    /// Write each case's CLIF, remarks and machine code below this folder
    #[arg(long, value_name = "FOLDER")]
    dump: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct Row {
    group: &'static str,
    name: String,
    call: String,
    #[serde(flatten)]
    times: Times,
    /// Before and after.
    code_bytes: [usize; 2],
    transforms: Vec<&'static str>,
}

impl Speed {
    pub fn run(&self) -> Result<()> {
        let isa = self.common.settings().default_isa()?;
        let cases = match self.clif.is_empty() {
            true => cases::all(&*isa)?,
            false => cases::from_clif("files", &self.clif, &*isa)?,
        };
        let cases = cases::select(cases, &self.filters)?;
        let mut field = self.common.field(&*isa, !self.no_c)?;
        field.ablate = self.ablate;
        let mut rows = Vec::new();
        for group in cases.chunk_by(|a, b| a.group == b.group) {
            let measured = self.run_group(group, &field)?;
            if self.ablate {
                print_ablation(&measured)?;
            }
            rows.extend(measured);
        }
        self.common.write_json(&rows)
    }

    fn run_group(&self, cases: &[Case], field: &Field) -> Result<Vec<Row>> {
        let compilers: Vec<_> = field.compilers.iter().map(|it| it.name).collect();
        let columns = [
            &["Case", "Cranelift alone", "With the pass ", "Speed-up"][..],
            &compilers,
            &["Placement ", "Code bytes  ", "Transforms"],
        ];
        let table = Table::start(cases[0].group, &columns.concat())?;
        let mut rows = Vec::new();
        for case in cases {
            let row = self.measure(case, field).context(case.name.clone())?;
            table.row(&row.cells(&compilers))?;
            rows.push(row);
        }
        let mut means = vec!["Geometric mean".into(), String::new(), String::new()];
        means.push(mean(&rows, |it| Some(it.speed_up(&it.after))));
        for compiler in compilers {
            means.push(mean(&rows, |it| Some(it.speed_up(it.c.get(compiler)?))));
        }
        table.row(&means)?;
        Ok(rows)
    }

    fn measure(&self, case: &Case, field: &Field) -> Result<Row> {
        let contest = Contest::prepare(case, field)?;
        if let Some(folder) = &self.dump {
            contest.dump(&folder.join(&case.name))?;
        }
        Ok(Row {
            group: case.group,
            name: case.name.clone(),
            call: case.call.describe(&case.functions),
            times: contest.time(&case.call.args, self.common.budget())?,
            code_bytes: contest.code_sizes(),
            transforms: contest.transforms(),
        })
    }
}

impl Row {
    fn cells(&self, compilers: &[&str]) -> Vec<String> {
        let Times {
            before, after, c, ..
        } = &self.times;
        let speed_up = |timing| SpeedUp(self.times.speed_up(timing)).to_string();
        let mut cells = vec![
            self.name.clone(),
            before.to_string(),
            after.to_string(),
            speed_up(after),
        ];
        cells.extend(
            compilers
                .iter()
                .map(|it| c.get(it).map(speed_up).unwrap_or_default()),
        );
        let range = |it: &Timing| {
            it.placements.map_or("–".into(), |(best, worst)| {
                format!("{:.0}%", 100.0 * (worst / best - 1.0))
            })
        };
        cells.push(format!("{} → {}", range(before), range(after)));
        cells.push(format!("{} → {}", self.code_bytes[0], self.code_bytes[1]));
        cells.push(self.transforms.join(", "));
        cells
    }
}

/// The speed-up without each transform. A dot marks the same machine code as with all of them.
fn print_ablation(rows: &[Row]) -> Result<()> {
    let mut names: Vec<_> = Transform::ALL.iter().map(|it| it.name()).collect();
    names.retain(|name| rows.iter().any(|row| row.times.without.contains_key(name)));
    if names.is_empty() {
        return Ok(());
    }
    let headings: Vec<_> = names.iter().map(|name| format!("No {name}")).collect();
    let columns = ["Case", "All"]
        .into_iter()
        .chain(headings.iter().map(String::as_str));
    let title = format!("{}, with one transform off", rows[0].group);
    let table = Table::start(&title, &Vec::from_iter(columns))?;
    for Row { name, times, .. } in rows {
        let speed_up = |timing| SpeedUp(times.speed_up(timing)).to_string();
        let mut cells = vec![name.clone(), speed_up(&times.after)];
        cells.extend(
            names
                .iter()
                .map(|it| times.without.get(it).map_or("·".into(), speed_up)),
        );
        table.row(&cells)?;
    }
    let mut means = vec![
        "Geometric mean".into(),
        mean(rows, |it| Some(it.speed_up(&it.after))),
    ];
    for name in names {
        means.push(mean(rows, |it| {
            Some(it.speed_up(it.without.get(name).unwrap_or(&it.after)))
        }));
    }
    table.row(&means)
}

/// The geometric mean of a speed-up, or nothing unless every row has one.
fn mean(rows: &[Row], speed_up: impl Fn(&Times) -> Option<f64>) -> String {
    let mean = geometric_mean(rows.iter().map(|row| speed_up(&row.times)));
    mean.map_or(String::new(), |it| SpeedUp(it).to_string())
}
