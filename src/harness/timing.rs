//! Times several versions of one call side by side.
//!
//! The versions take turns, so that a change in the machine's speed falls on all of them. Where a
//! loop lies in a cache line can change its time twofold, so each turn also moves on to the next of
//! several placements of the code.

#![allow(unsafe_code)]

use super::call::Outcome;
use super::engine::{Entry, Jit, LINE_BYTES, Program, Slots};
use super::isolate;
use anyhow::{Result, bail};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::AbiParam;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::prelude::rust_2024::*;
use std::time::Duration;

/// The number of offsets into a cache line at which code is timed.
const PLACEMENTS: usize = 8;
const MIN_TURNS: usize = 3;
/// A sample repeats the call until it takes this long, which makes reading the clock negligible.
const SAMPLE_SECONDS: f64 = 250e-6;

/// A program, loaded once for each placement.
pub struct Placed<'a>(Vec<Jit<'a>>);

impl<'a> Placed<'a> {
    pub fn load(program: &'a Program) -> Result<Self> {
        let offsets = (0..LINE_BYTES).step_by(LINE_BYTES / PLACEMENTS);
        let jits = offsets.map(|offset| Jit::load(program, offset));
        Ok(Self(jits.collect::<Result<_>>()?))
    }

    /// A root of the program at each placement.
    pub fn entries(&self, root: usize) -> Vec<Entry<'_>> {
        self.0.iter().filter_map(|jit| jit.entry(root)).collect()
    }
}

/// The CPU time of one call, in seconds.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Timing {
    /// The median at each placement, averaged over the placements.
    pub median: f64,
    /// The noise: half the range of the middle half of the samples, as a fraction of the median at
    /// their placement.
    pub spread: f64,
    /// The lowest and the highest median of any placement, if there were samples enough to tell.
    pub placements: Option<(f64, f64)>,
}

/// One call to time.
pub struct Trial<'a> {
    pub args: &'a [DataValue],
    pub returns: &'a [AbiParam],
    /// How long to spend on all versions together. A slow call takes longer.
    pub budget: Duration,
    /// The most that a single call may take.
    pub limit: Duration,
}

impl Trial<'_> {
    /// Times each version, given by its entries, in a child process. Fails unless all return the
    /// same.
    pub fn time(&self, versions: &[Vec<Entry>]) -> Result<Vec<Timing>> {
        anyhow::ensure!(versions.iter().all(|it| !it.is_empty()), "nothing to time");
        let calls = versions.len() * (MIN_TURNS + 2);
        let limit = self.limit * calls as u32 + self.budget * 40;
        let job = |_| serde_json::to_vec(&self.sample(versions)).unwrap_or_default();
        let answers: Vec<(Timing, Vec<u8>)> = match isolate::in_child(1, limit, &job)?.remove(0) {
            Ok(bytes) => serde_json::from_slice(&bytes)?,
            Err(failure) => bail!("{} while being timed", failure.into_outcome(|_| None)),
        };
        let outcome =
            |(_, bytes): &(_, Vec<u8>)| Outcome::Returned(Slots::decode(bytes, self.returns));
        let first = outcome(&answers[0]);
        if let Some(other) = answers
            .iter()
            .map(outcome)
            .find(|it| !it.agrees_with(&first))
        {
            bail!("while being timed, one version {first} and another {other}");
        }
        Ok(answers.into_iter().map(|(timing, _)| timing).collect())
    }

    /// Runs in the child process. Returns the timing and the results of each version.
    fn sample(&self, versions: &[Vec<Entry>]) -> Vec<(Timing, Vec<u8>)> {
        let args = Slots::from_values(self.args);
        let mut samplers: Vec<_> = (versions.iter())
            .map(|entries| Sampler::warmed_up(entries, &args, self.returns.len()))
            .collect();
        let turn_seconds: f64 = samplers.iter().map(|it| it.sample_seconds).sum();
        let turns = match (self.budget.as_secs_f64() / turn_seconds) as usize {
            turns @ PLACEMENTS.. => turns - turns % PLACEMENTS,
            _ if turn_seconds < self.budget.as_secs_f64() => PLACEMENTS,
            _ => MIN_TURNS,
        };
        for turn in 0..turns {
            for position in 0..samplers.len() {
                // Each version has its share of going first.
                let version = (position + turn / PLACEMENTS) % samplers.len();
                samplers[version].take_turn(turn);
            }
        }
        let answer = |it: Sampler| (summarize(it.samples), it.results.to_bytes());
        samplers.into_iter().map(answer).collect()
    }
}

struct Sampler<'a> {
    entries: &'a [Entry<'a>],
    args: &'a Slots,
    results: Slots,
    repeats: u32,
    sample_seconds: f64,
    /// Seconds per call, for each placement.
    samples: Vec<Vec<f64>>,
}

impl<'a> Sampler<'a> {
    fn warmed_up(entries: &'a [Entry<'a>], args: &'a Slots, results: usize) -> Self {
        let mut sampler = Self {
            entries,
            args,
            results: Slots::zeroed(results),
            repeats: 1,
            sample_seconds: 0.0,
            samples: vec![Vec::new(); entries.len()],
        };
        sampler.run(0);
        loop {
            sampler.sample_seconds = sampler.run(0);
            if sampler.sample_seconds >= SAMPLE_SECONDS {
                return sampler;
            }
            sampler.repeats *= 2;
        }
    }

    fn take_turn(&mut self, turn: usize) {
        let placement = turn % self.entries.len();
        let seconds = self.run(placement) / f64::from(self.repeats);
        self.samples[placement].push(seconds);
    }

    fn run(&mut self, placement: usize) -> f64 {
        let entry = self.entries[placement];
        let start = cpu_seconds();
        for _ in 0..self.repeats {
            // SAFETY: this is the child process.
            unsafe { entry.call(self.args, &mut self.results) };
        }
        cpu_seconds() - start
    }
}

/// The CPU time of this thread, which stands still while other processes have the core.
pub fn cpu_seconds() -> f64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is valid to write.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

fn summarize(mut placements: Vec<Vec<f64>>) -> Timing {
    // A slow call has too few samples to tell its placements apart.
    if placements.iter().any(|samples| samples.len() < 2) {
        placements = vec![placements.concat()];
    }
    let medians: Vec<_> = placements.iter().map(|it| quantile(it, 0.5)).collect();
    let relative: Vec<_> = (placements.iter().zip(&medians))
        .flat_map(|(samples, median)| samples.iter().map(move |sample| sample / median))
        .collect();
    Timing {
        median: medians.iter().sum::<f64>() / medians.len() as f64,
        spread: (quantile(&relative, 0.75) - quantile(&relative, 0.25)) / 2.0,
        placements: (medians.len() > 1).then(|| (quantile(&medians, 0.0), quantile(&medians, 1.0))),
    }
}

/// The value that this fraction of the samples lie below, between two samples if need be.
pub fn quantile(samples: &[f64], fraction: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = fraction * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ±{:.1}%", Seconds(self.median), self.spread * 100.0)
    }
}

/// A time, shown to three figures in a unit that suits it.
pub struct Seconds(pub f64);

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
        let fits = units.into_iter().find(|&(size, _)| self.0 >= size);
        let (size, unit) = fits.unwrap_or((1e-9, "ns"));
        write!(f, "{} {unit}", three_figures(self.0 / size))
    }
}

/// How many times faster one thing is than another, shown as `1.25×`.
pub struct SpeedUp(pub f64);

impl fmt::Display for SpeedUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}×", three_figures(self.0))
    }
}

fn three_figures(value: f64) -> String {
    match value {
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_placement_is_not_noise() {
        let timing = summarize(vec![vec![1.0, 1.0, 1.0, 1.0, 9.0], vec![2.0; 5]]);
        assert_eq!((timing.median, timing.spread), (1.5, 0.0));
        assert_eq!(timing.placements, Some((1.0, 2.0)));
    }

    #[test]
    fn few_samples_are_pooled() {
        let timing = summarize(vec![vec![1.0], vec![2.0], vec![9.0], vec![]]);
        assert_eq!((timing.median, timing.spread), (2.0, 1.0));
    }
}
