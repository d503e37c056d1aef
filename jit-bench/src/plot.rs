//! Draws time against n as SVG, on logarithmic axes, with a panel for each case.

use lqicm_clif::harness::timing::Seconds;
use serde::Serialize;
use std::ops::RangeInclusive;

const COLUMNS: usize = 4;
const LEGEND_HEIGHT: f64 = 36.0;
const PANEL_WIDTH: f64 = 230.0;
const PANEL_HEIGHT: f64 = 260.0;
/// The edges of the plotting area in a panel.
const LEFT: f64 = 54.0;
const RIGHT: f64 = 214.0;
const TOP: f64 = 28.0;
const BOTTOM: f64 = 218.0;

/// The colour and dashes of each series. The C compilers often lie on top of Cranelift.
const STROKES: [&str; 4] = [
    r##"stroke="#555555" stroke-width="2.5""##,
    r##"stroke="#0072b2" stroke-width="3""##,
    r##"stroke="#009e73" stroke-width="2" stroke-dasharray="2 3""##,
    r##"stroke="#d55e00" stroke-width="2" stroke-dasharray="7 4""##,
];

/// One case, at two or more sizes.
#[derive(Serialize)]
pub struct Panel {
    pub name: String,
    pub n: Vec<i64>,
    pub series: Vec<Series>,
}

#[derive(Serialize)]
pub struct Series {
    pub name: &'static str,
    /// One time for each n.
    pub seconds: Vec<f64>,
}

pub fn draw(panels: &[Panel]) -> String {
    let width = PANEL_WIDTH * COLUMNS as f64;
    let height = LEGEND_HEIGHT + PANEL_HEIGHT * panels.len().div_ceil(COLUMNS) as f64;
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" font-family="sans-serif" font-size="12">"#
        ),
        "<title>Time of one call against n</title>".into(),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
    ];
    let fullest = panels.iter().max_by_key(|panel| panel.series.len());
    let legend = fullest.into_iter().flat_map(|panel| &panel.series);
    for (index, (series, stroke)) in legend.zip(STROKES).enumerate() {
        let x = LEFT + 170.0 * index as f64;
        lines.push(format!(r#"<path d="M{x} 20h30" {stroke}/>"#));
        lines.push(text(x + 38.0, 24.0, "start", series.name));
    }
    let decades = decades(panels);
    for (index, panel) in panels.iter().enumerate() {
        let x = PANEL_WIDTH * (index % COLUMNS) as f64;
        let y = LEGEND_HEIGHT + PANEL_HEIGHT * (index / COLUMNS) as f64;
        lines.push(format!(r#"<g transform="translate({x} {y})">"#));
        draw_panel(panel, &decades, &mut lines);
        lines.push("</g>".into());
    }
    lines.join("\n") + "\n</svg>\n"
}

/// The powers of ten that enclose every time, so that all panels share one scale.
fn decades(panels: &[Panel]) -> RangeInclusive<i32> {
    let series = panels.iter().flat_map(|panel| &panel.series);
    let floors = series
        .flat_map(|it| &it.seconds)
        .map(|it| it.log10().floor() as i32);
    floors.clone().min().unwrap_or(0)..=floors.max().unwrap_or(0) + 1
}

fn draw_panel(panel: &Panel, decades: &RangeInclusive<i32>, lines: &mut Vec<String>) {
    let (first, last) = (panel.n[0] as f64, panel.n[panel.n.len() - 1] as f64);
    let x = |n: i64| LEFT + (RIGHT - LEFT) * (n as f64 / first).log(last / first);
    let (low, high) = (f64::from(*decades.start()), f64::from(*decades.end()));
    let y = |seconds: f64| BOTTOM - (BOTTOM - TOP) * (seconds.log10() - low) / (high - low);

    let middle = LEFT.midpoint(RIGHT);
    lines.push(text(middle, TOP - 10.0, "middle", &panel.name));
    lines.push(text(middle, BOTTOM + 32.0, "middle", "n"));
    for seconds in decades.clone().map(|power| 10f64.powi(power)) {
        let y = y(seconds);
        let label = Seconds(seconds * 1.0001).to_string();
        let label = label.replace(".00", "").replace(".0", "");
        lines.push(format!(
            r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#dddddd"/>"##
        ));
        lines.push(text(LEFT - 6.0, y + 4.0, "end", &label));
    }
    for &n in panel.n.iter().rev().step_by(2) {
        lines.push(text(x(n), BOTTOM + 16.0, "middle", &n.to_string()));
    }
    for (series, stroke) in panel.series.iter().zip(STROKES) {
        let points = panel.n.iter().zip(&series.seconds);
        let points = points.map(|(&n, &seconds)| format!("{:.1},{:.1}", x(n), y(seconds)));
        let points = Vec::from_iter(points).join(" ");
        lines.push(format!(
            r#"<polyline points="{points}" fill="none" {stroke}/>"#
        ));
    }
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_law_is_a_straight_line_across_the_panel() {
        let svg = draw(&[Panel {
            name: "a<b".into(),
            n: vec![1, 10, 100],
            series: vec![Series {
                name: "linear",
                seconds: vec![1.0, 10.0, 100.0],
            }],
        }]);
        assert!(
            svg.contains(r#"points="54.0,218.0 134.0,154.7 214.0,91.3""#),
            "{svg}"
        );
        assert!(svg.contains(">a&lt;b<") && svg.contains(">10 s<"), "{svg}");
    }
}
