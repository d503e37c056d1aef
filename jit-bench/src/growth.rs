//! `jit-bench growth`: how the time of a case grows with n.

use crate::Common;
use crate::cases::{self, Case};
use crate::contest::{Contest, Field};
use crate::plot::{self, Panel, Series};
use crate::table::Table;
use anyhow::{Context, Result, bail};
use clap::Args;
use cranelift_codegen::data_value::DataValue;
use lqicm_clif::harness::files;
use lqicm_clif::harness::timing::Seconds;
use std::path::PathBuf;

/// How many times n is halved from the case's own.
const HALVINGS: u32 = 6;

/// Show how time grows with n, before and after the pass
///
/// n is a case's first argument, and every other argument that starts out equal to it.
#[derive(Args)]
pub struct Growth {
    /// Run the cases whose `group/name` contains one of these
    #[arg(default_values = ["kernels/factorial", "kernels/degree_three", "kernels/early_exits", "kernels/cubic"])]
    filters: Vec<String>,
    /// Also draw the curves in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Leave out the C compilers
    #[arg(long)]
    no_c: bool,
    #[command(flatten)]
    common: Common,
}

impl Growth {
    pub fn run(&self) -> Result<()> {
        let isa = self.common.settings().default_isa()?;
        let cases = cases::select(cases::all(&*isa)?, &self.filters)?;
        let field = self.common.field(&*isa, !self.no_c)?;
        let mut panels = Vec::new();
        for case in &cases {
            let panel = self.measure(case, &field).context(case.name.clone())?;
            print(&panel)?;
            panels.push(panel);
        }
        if let Some(path) = &self.svg {
            files::write_whole(path, plot::draw(&panels).as_bytes())?;
        }
        self.common.write_json(&panels)
    }

    fn measure(&self, case: &Case, field: &Field) -> Result<Panel> {
        let Some(original @ &DataValue::I64(largest @ 2..)) = case.call.args.first() else {
            bail!("the first argument is not an i64 above 1");
        };
        let sizes = (0..=HALVINGS).rev().map(|halvings| largest >> halvings);
        let n: Vec<_> = sizes.filter(|&n| n > 0).collect();
        let contest = Contest::prepare(case, field)?;
        let mut series: Vec<Series> = Vec::new();
        for &n in &n {
            let resize = |arg: &DataValue| {
                if arg == original {
                    n.into()
                } else {
                    arg.clone()
                }
            };
            let args: Vec<_> = case.call.args.iter().map(resize).collect();
            let times = contest.time(&args, self.common.budget() / 4)?;
            let ours = [
                ("Cranelift alone", times.before),
                ("With the pass", times.after),
            ];
            for (index, (name, timing)) in ours.into_iter().chain(times.c).enumerate() {
                if index == series.len() {
                    let seconds = Vec::new();
                    series.push(Series { name, seconds });
                }
                series[index].seconds.push(timing.median);
            }
        }
        let name = case.name.clone();
        Ok(Panel { name, n, series })
    }
}

fn print(Panel { name, n, series }: &Panel) -> Result<()> {
    let columns = ["n"].into_iter().chain(series.iter().map(|it| it.name));
    let table = Table::start(name, &Vec::from_iter(columns))?;
    for (index, n) in n.iter().enumerate() {
        let times = series
            .iter()
            .map(|it| Seconds(it.seconds[index]).to_string());
        table.row(&Vec::from_iter([n.to_string()].into_iter().chain(times)))?;
    }
    // Small n measure the fixed cost of a call, so the slope is that of the upper half.
    let (middle, last) = ((n.len() - 1) / 2, n.len() - 1);
    let exponents = series.iter().map(|it| {
        let factor = it.seconds[last] / it.seconds[middle];
        format!("n^{:.2}", factor.log(n[last] as f64 / n[middle] as f64))
    });
    table.row(&Vec::from_iter(
        ["Grows as".into()].into_iter().chain(exponents),
    ))
}
