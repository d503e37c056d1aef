//! `; output:` blocks, which hold a whole optimised function, and their blessing.

use lqicm_clif::harness::source::Source;
use std::ops::Range;

const PREFIX: &str = "; |";

/// New text for a block.
pub struct Blessing {
    /// The lines to replace, counting from 1.
    lines: Range<usize>,
    replacement: String,
}

/// Compares the block under the `; output:` on `line` with `actual`, and returns what would mend it.
pub fn compare(source: &Source, line: usize, actual: &str) -> Option<Blessing> {
    let following = (line + 1..).map(|number| source.text().line(number).trim());
    let expected = Vec::from_iter(following.take_while(|text| text.starts_with(PREFIX)));
    let quoted = |text| format!("{PREFIX} {text}").trim_end().to_string();
    let actual = Vec::from_iter(actual.lines().map(quoted));
    (expected != actual).then(|| Blessing {
        lines: line + 1..line + 1 + expected.len(),
        replacement: actual.join("\n") + "\n",
    })
}

/// The file's text with the blessings, which must be in order, applied.
pub fn bless(source: &Source, blessings: &[Blessing]) -> String {
    let mut blessings = blessings.iter().peekable();
    let (mut text, mut replaced) = (String::new(), 0..0);
    for (number, line) in (1..).zip(source.text().as_written().as_str().lines()) {
        if !replaced.contains(&number) {
            text.extend([line, "\n"]);
        }
        if let Some(blessing) = blessings.next_if(|it| it.lines.start == number + 1) {
            text += &blessing.replacement;
            replaced = blessing.lines.clone();
        }
    }
    text
}
