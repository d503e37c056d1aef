//! The ways in which a case applies the pass.

use crate::{Dice, Trace, library};
use anyhow::{Context, bail};
use lqicm_clif::{Callees, Options, Report, Transform, UnknownCallees};
use std::fmt;
use std::str::FromStr;

/// How the pass is applied to a case. The default is the pass's own, applied once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// [`Options::force`].
    pub force: bool,
    /// The transforms that are turned off.
    pub disabled: Vec<Transform>,
    /// The instructions that the function may grow by, in place of the default budget.
    pub budget: Option<u32>,
    /// Apply the pass again to its own output.
    pub twice: bool,
    /// Tell the pass nothing about the callees, rather than their inferred effects.
    pub unknown_callees: bool,
    /// Turn [`Options::assume_slot_bounds`] off.
    pub no_slot_bounds: bool,
    /// [`Options::assume_vmctx_readable`].
    pub vmctx_readable: bool,
    /// [`Options::explain`].
    pub explain: bool,
    /// Plan for AArch64 rather than x86-64.
    pub aarch64: bool,
    /// [`Options::keep_accesses`], which is held to the same loads and stores in the same order.
    pub keep_accesses: bool,
    /// [`Options::assume_faults_are_final`], after which a fault may come sooner and elsewhere.
    pub final_faults: bool,
    /// Give each run the fuel for loops that go round hundreds of times.
    pub long_runs: bool,
}

impl Settings {
    /// Every transform forced.
    pub fn forced() -> Self {
        Self {
            force: true,
            ..Self::default()
        }
    }

    /// These transforms forced, and the others off.
    pub fn only(transforms: &[Transform]) -> Self {
        let all = Transform::ALL.iter().copied();
        Self {
            disabled: all.filter(|t| !transforms.contains(t)).collect(),
            ..Self::forced()
        }
    }

    pub(crate) fn random(dice: &mut Dice) -> Self {
        let mut settings = match dice.below(8) {
            0 | 1 => Self::default(),
            2 | 3 => Self::forced(),
            4..=6 => {
                let all = Transform::ALL.iter().copied();
                Self::only(&all.filter(|_| dice.one_in(2)).collect::<Vec<_>>())
            }
            _ => Self {
                force: !dice.one_in(4),
                budget: Some(dice.pick(&[0, 1, 2, 4, 8, 12, 20, 30, 50, 80])),
                ..Self::default()
            },
        };
        settings.twice = dice.one_in(8);
        settings.unknown_callees = dice.one_in(8);
        settings.no_slot_bounds = dice.one_in(8);
        // The output of the pass need not keep that promise.
        settings.vmctx_readable = dice.one_in(8) && !settings.twice;
        settings.explain = dice.one_in(8);
        settings.aarch64 = dice.one_in(4);
        settings.keep_accesses = dice.one_in(16);
        settings.final_faults = dice.one_in(6);
        settings.long_runs = dice.one_in(24);
        settings
    }

    /// The options of the pass.
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.force = self.force;
        options.assume_slot_bounds = !self.no_slot_bounds;
        options.assume_vmctx_readable = self.vmctx_readable;
        options.explain = self.explain;
        options.assume_faults_are_final = self.final_faults;
        options.keep_accesses = self.keep_accesses;
        if let Some(budget) = self.budget {
            options.growth_insts = budget;
            options.growth_percent = 0;
        }
        for &transform in &self.disabled {
            options.set_enabled(transform, false);
        }
        options
    }

    /// What the pass is told about calls.
    pub fn callees(&self) -> &'static dyn Callees {
        if self.unknown_callees {
            &UnknownCallees
        } else {
            &*library::EFFECTS
        }
    }

    pub(crate) fn trace(&self, reports: &[Report]) -> Trace {
        let regroups_stores = |report: &Report| {
            [
                Transform::Promote,
                Transform::IfConvert,
                Transform::Vectorize,
            ]
            .into_iter()
            .any(|transform| report.applied(transform) > 0)
        };
        if self.keep_accesses {
            Trace::Accesses
        } else if reports.iter().any(regroups_stores) {
            Trace::Barriers
        } else {
            Trace::Contents
        }
    }

    fn switches(&mut self) -> [(&'static str, &mut bool); 10] {
        [
            ("force", &mut self.force),
            ("twice", &mut self.twice),
            ("unknown-callees", &mut self.unknown_callees),
            ("no-slot-bounds", &mut self.no_slot_bounds),
            ("vmctx-readable", &mut self.vmctx_readable),
            ("explain", &mut self.explain),
            ("aarch64", &mut self.aarch64),
            ("keep-accesses", &mut self.keep_accesses),
            ("final-faults", &mut self.final_faults),
            ("long-runs", &mut self.long_runs),
        ]
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut words = Vec::new();
        for (name, on) in self.clone().switches() {
            words.extend(on.then(|| name.to_owned()));
        }
        words.extend(self.budget.map(|budget| format!("budget={budget}")));
        words.extend(self.disabled.iter().map(|t| format!("no-{t}")));
        f.write_str(&words.join(" "))
    }
}

impl FromStr for Settings {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let mut settings = Self::default();
        for word in text.split_whitespace() {
            if let Some((_, on)) = settings.switches().into_iter().find(|s| s.0 == word) {
                *on = true;
            } else if let Some(budget) = word.strip_prefix("budget=") {
                settings.budget = Some(budget.parse().with_context(|| format!("in `{word}`"))?);
            } else if let Some(off) = word.strip_prefix("no-").and_then(Transform::from_name) {
                settings.disabled.push(off);
            } else {
                bail!("unknown setting `{word}`");
            }
        }
        Ok(settings)
    }
}
