//! Runs the versions of a program in turn, compares what they print, and times them.

use super::Program;
use super::build::Build;
use anyhow::{Context, Result, bail, ensure};
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use wait_timeout::ChildExt;

/// A shorter time is taken as this, so that every ratio is finite.
const RESOLUTION: f64 = 1e-6;

pub struct Race<'a> {
    pub program: &'a Program,
    pub rounds: u32,
    /// For each run.
    pub limit: Duration,
}

/// What a run printed, apart from its own time.
struct Printed {
    stdout: Vec<u8>,
    stderr: Vec<u8>,
}

impl Race<'_> {
    /// For each build, the seconds of its quickest run at each placement. Fails unless every run
    /// prints what the first one did.
    pub fn run(&self, builds: &[Build]) -> Result<Vec<Vec<f64>>> {
        let untimed = |build: &Build| vec![f64::INFINITY; build.executables.len()];
        let mut quickest: Vec<_> = builds.iter().map(untimed).collect();
        let mut expected = None;
        for _ in 0..self.rounds {
            for (build, times) in builds.iter().zip(&mut quickest) {
                let version = || format!("version `{}`", build.version.stem());
                for (executable, time) in build.executables.iter().zip(times) {
                    let (printed, seconds) = self.run_once(executable).with_context(version)?;
                    match &expected {
                        Some(expected) => printed.compare(expected).with_context(version)?,
                        None => expected = Some(printed),
                    }
                    *time = time.min(seconds.max(RESOLUTION));
                }
            }
        }
        Ok(quickest)
    }

    fn run_once(&self, executable: &Path) -> Result<(Printed, f64)> {
        // Unlike a pipe, a file never makes the program wait.
        let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let start = user_seconds_of_children();
        let mut child = Command::new(executable)
            .arg0(&self.program.name)
            .args(&self.program.args)
            .stdin(Stdio::null())
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .spawn()?;
        let Some(status) = child.wait_timeout(self.limit)? else {
            child.kill()?;
            child.wait()?;
            bail!("it ran for more than {:?}; see --timeout", self.limit);
        };
        let mut seconds = user_seconds_of_children() - start;
        let mut printed = Printed {
            stdout: contents(stdout)?,
            stderr: contents(stderr)?,
        };
        if !status.success() {
            let last_line = printed
                .stderr
                .trim_ascii_end()
                .rsplit(|&it| it == b'\n')
                .next();
            let said = last_line.filter(|it| !it.is_empty());
            let said = said.map_or(String::new(), |it| format!(", after {}", excerpt(it)));
            bail!("it ended with {status}{said}");
        }
        if self.program.self_timed {
            seconds = reported_seconds(&std::mem::take(&mut printed.stdout))?;
        }
        Ok((printed, seconds))
    }
}

impl Printed {
    fn compare(&self, expected: &Self) -> Result<()> {
        compare_stream("output", &self.stdout, &expected.stdout)?;
        compare_stream("error", &self.stderr, &expected.stderr)
    }
}

fn compare_stream(stream: &str, got: &[u8], expected: &[u8]) -> Result<()> {
    if got == expected {
        return Ok(());
    }
    let same = got.iter().zip(expected).take_while(|(a, b)| a == b).count();
    let line = 1 + got[..same].iter().filter(|&&it| it == b'\n').count();
    let word = got[..same].iter().rposition(u8::is_ascii_whitespace);
    let from = word.map_or(0, |it| it + 1).max(same.saturating_sub(20));
    bail!(
        "line {line} of standard {stream} has {}, where Cranelift alone first printed {}",
        excerpt(&got[from..]),
        excerpt(&expected[from..])
    )
}

fn reported_seconds(stdout: &[u8]) -> Result<f64> {
    let seconds = String::from_utf8_lossy(stdout).trim().parse();
    let seconds = seconds.unwrap_or(f64::NAN);
    ensure!(
        seconds.is_finite() && seconds >= 0.0,
        "a self-timed program prints only its seconds on standard output, and this printed {}",
        excerpt(stdout)
    );
    Ok(seconds)
}

fn excerpt(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes[..bytes.len().min(60)].escape_ascii())
}

fn contents(mut file: File) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn user_seconds_of_children() -> f64 {
    // SAFETY: all zeros are a valid `rusage`, and it is valid to write.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    usage.ru_utime.tv_sec as f64 + usage.ru_utime.tv_usec as f64 * 1e-6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_is_shown_from_the_start_of_its_word() {
        let error = compare_stream("output", b"a\nsum 124", b"a\nsum 123").unwrap_err();
        assert_eq!(
            error.to_string(),
            r#"line 2 of standard output has "124", where Cranelift alone first printed "123""#
        );
        assert!(compare_stream("output", b"a", b"a\n").is_err());
        assert!(compare_stream("output", b"a", b"a").is_ok());
    }

    #[test]
    fn only_a_lone_time_counts_as_seconds() {
        assert_eq!(reported_seconds(b"0.25\n").unwrap(), 0.25);
        for printed in ["", "nan", "inf", "-1", "0.25\n0.5\n"] {
            assert!(reported_seconds(printed.as_bytes()).is_err(), "{printed}");
        }
    }
}
