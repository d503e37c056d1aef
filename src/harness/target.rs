//! Chooses the ISA and its settings from the defaults, a file's header and the command line.

use super::source::Header;
pub use super::triple::Target;
use super::triple::configure;
use anyhow::{Context, Result, anyhow, bail};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings;
use std::prelude::rust_2024::*;
use target_lexicon::{Architecture, Triple};

/// Stack probes make a large frame that overflows the stack fault, where it could skip the guard.
const DEFAULT_SETTINGS: [&str; 3] = [
    "opt_level=speed",
    "enable_probestack",
    "probestack_strategy=inline",
];

/// `--target` and `--set`. The default is this machine at `opt_level=speed`.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub target: Option<Target>,
    /// Shared or ISA-specific settings, as `name` or `name=value`. They override a file's own.
    pub overrides: Vec<String>,
}

impl Settings {
    /// The architecture that code is to run on.
    pub fn architecture(&self) -> Architecture {
        let target = self.target.as_ref().map(|it| it.triple.architecture);
        target.unwrap_or(Triple::host().architecture)
    }

    /// The ISA for functions that come from no file.
    pub fn default_isa(&self) -> Result<OwnedTargetIsa> {
        self.build(self.target.as_ref(), &[])
    }

    /// The ISA to optimise a file for: the first of [`variants`](Self::variants), or else
    /// `--target`, or else the file's first target that has a backend here, or else this machine.
    pub fn isa(&self, header: &Header) -> Result<OwnedTargetIsa> {
        if let Some((_, isa)) = self.variants(header)?.into_iter().next() {
            return Ok(isa);
        }
        let mut lines = header.targets.iter();
        match lines.find(|line| isa::lookup(line.target.triple.clone()).is_ok()) {
            Some(line) if self.target.is_none() => self.build(Some(&line.target), &line.settings),
            _ => self.build(self.target.as_ref(), &header.settings),
        }
    }

    /// A name and an ISA for each of the file's `target` lines for the chosen architecture. A file
    /// with no such lines at all has one variant, and one that names only others has none.
    pub fn variants(&self, header: &Header) -> Result<Vec<(String, OwnedTargetIsa)>> {
        let architecture = self.architecture();
        if header.targets.is_empty() {
            let isa = self.build(self.target.as_ref(), &header.settings)?;
            return Ok(Vec::from([(architecture.to_string(), isa)]));
        }
        let lines = header.targets.iter();
        lines
            .filter(|line| line.target.triple.architecture == architecture)
            .map(|line| {
                let mut target = line.target.clone();
                if let Some(chosen) = &self.target {
                    target.triple = chosen.triple.clone();
                    target.features.extend_from_slice(&chosen.features);
                }
                let isa = self.build(Some(&target), &line.settings)?;
                Ok((target.to_string(), isa))
            })
            .collect()
    }

    fn build(&self, target: Option<&Target>, file_settings: &[String]) -> Result<OwnedTargetIsa> {
        let mut isa = match target {
            Some(target) => isa::lookup(target.triple.clone()).with_context(|| {
                format!("no backend for {target}; there are x86_64 and aarch64")
            })?,
            None => cranelift_native::builder().map_err(|message| anyhow!(message))?,
        };
        let features = target.iter().flat_map(|target| &target.features);
        let given = file_settings.iter().chain(features).chain(&self.overrides);
        let mut shared = settings::builder();
        for setting in DEFAULT_SETTINGS
            .into_iter()
            .chain(given.map(String::as_str))
        {
            if !configure(&mut shared, setting)? && !configure(&mut isa, setting)? {
                bail!("unknown setting '{setting}'");
            }
        }
        Ok(isa.finish(settings::Flags::new(shared))?)
    }
}
