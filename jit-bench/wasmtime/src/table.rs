//! The results as Markdown.

use crate::compile::Bounds;
use crate::estimate::{Estimate, median};
use crate::results::{Group, Ratios, Results, Row};

const COLUMNS: [&str; 14] = [
    "Program",
    "Speed-up",
    "Interval",
    "Best",
    "Instructions",
    "Code",
    "Compile",
    "In pass",
    "Off (ms)",
    "On (ms)",
    "Rounds",
    "Output",
    "Loops",
    "Applied",
];

pub fn markdown(results: &Results) -> String {
    let mut sections: Vec<_> = results.groups.iter().map(section).collect();
    sections.extend(results.explicit_check_cost.map(|cost| {
        let (value, interval) = (cost.value, interval(cost));
        format!("Without the pass, explicit checks cost {value:.3}× ({interval}).\n")
    }));
    sections.join("\n")
}

fn section(group: &Group) -> String {
    let title = match group.bounds {
        Bounds::Guard => "Guard pages",
        Bounds::Explicit => "Explicit bounds checks",
        Bounds::Trapping => "Explicit bounds checks without Spectre guards",
        Bounds::Epochs => "Guard pages and epochs",
    };
    let mut rows: Vec<_> = group.programs.iter().map(program_cells).collect();
    rows.push(ratio_cells("Geometric mean", &group.geometric_mean));
    format!("### {title}\n\n{}", aligned(&rows))
}

fn ratio_cells(name: &str, ratios: &Ratios) -> Vec<String> {
    let times = |ratio: f64| format!("{ratio:.3}×");
    vec![
        escape(name),
        times(ratios.speedup.value),
        interval(ratios.speedup),
        times(ratios.best_speedup),
        ratios.instructions.map(times).unwrap_or_default(),
        times(ratios.code_size),
        times(ratios.compile_time),
        format!("{:.1}%", ratios.pass_time * 100.0),
    ]
}

fn program_cells(&Row { comparison, ratios }: &Row) -> Vec<String> {
    let applied = comparison.applied.iter().filter(|(_, count)| **count > 0);
    let applied: Vec<_> = applied.map(|(name, n)| format!("{name} {n}")).collect();
    let same = comparison.same_output;
    let mut cells = ratio_cells(&comparison.program, &ratios);
    cells.extend([
        format!("{:.2}", median(&comparison.off.run_ms)),
        format!("{:.2}", median(&comparison.on.run_ms)),
        comparison.on.run_ms.len().to_string(),
        (if same { "same" } else { "DIFFERENT" }).to_owned(),
        comparison.loops.to_string(),
        applied.join(", "),
    ]);
    cells
}

fn interval(estimate: Estimate) -> String {
    format!("{:.3} to {:.3}", estimate.low, estimate.high)
}

/// Keeps a file's name from being read as Markdown.
fn escape(name: &str) -> String {
    let escaped = name.chars().map(|c| match c {
        _ if c.is_control() => " ".to_owned(),
        _ if r"\`*_[]<>|&~".contains(c) => format!("\\{c}"),
        _ => c.to_string(),
    });
    escaped.collect()
}

/// Pads the cells so that the table reads well in a terminal, and drops empty columns.
fn aligned<'a>(rows: &'a [Vec<String>]) -> String {
    let mut lines = vec![String::from("|"); rows.len() + 2];
    for (index, title) in COLUMNS.into_iter().enumerate() {
        let cell = |row: &'a Vec<String>| row.get(index).map_or("", String::as_str);
        let cells: Vec<_> = rows.iter().map(cell).collect();
        let widest = cells.iter().map(|cell| cell.chars().count()).max();
        let Some(widest @ 1..) = widest else { continue };
        let width = widest.max(title.len());
        let rule = "-".repeat(width);
        let column = [vec![title, &rule], cells].concat();
        for (line, cell) in lines.iter_mut().zip(column) {
            *line += &format!(" {cell:width$} |");
        }
    }
    lines.join("\n") + "\n"
}
