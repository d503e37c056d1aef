//! The words of a `target` or `set` line.

use anyhow::{Context, Result, anyhow, bail, ensure};
use cranelift_codegen::isa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_reader::{Location, ParseError, ParseOptionError, parse_option};
use std::fmt;
use std::prelude::rust_2024::*;
use std::str::FromStr;
use target_lexicon::{BinaryFormat, Environment, OperatingSystem, Triple};

/// A triple and its CPU features, as on a `target` line.
#[derive(Clone, Debug)]
pub struct Target {
    pub(super) triple: Triple,
    pub(super) features: Vec<String>,
}

impl FromStr for Target {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut words = text.split_whitespace();
        let name = words.next().context("expected a target, such as aarch64")?;
        let mut triple = Triple::from_str(name).map_err(|error| anyhow!("{error}"))?;
        // A bare architecture means this machine, or else the Linux that qemu-user emulates.
        if !name.contains('-') && triple.architecture == Triple::host().architecture {
            triple = Triple::host();
        } else if !name.contains('-') {
            triple.operating_system = OperatingSystem::Linux;
            triple.environment = Environment::Gnu;
            triple.binary_format = BinaryFormat::Elf;
        }
        let features: Vec<_> = words.map(String::from).collect();
        if let Ok(mut isa) = isa::lookup(triple.clone()) {
            for feature in &features {
                ensure!(configure(&mut isa, feature)?, "unknown feature '{feature}'");
            }
        }
        Ok(Self { triple, features })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.triple.architecture)?;
        self.features.iter().try_for_each(|it| write!(f, " {it}"))
    }
}

/// Fails unless this could stand on a `set` line.
pub(super) fn check_shared_setting(setting: &str) -> Result<()> {
    ensure!(
        configure(&mut settings::builder(), setting)?,
        "unknown setting '{setting}'"
    );
    Ok(())
}

/// Applies a setting, and says whether `builder` has one of that name.
pub(super) fn configure(builder: &mut dyn Configurable, setting: &str) -> Result<bool> {
    match parse_option(setting, builder, Location::default()) {
        Ok(()) => Ok(true),
        Err(ParseOptionError::Generic(ParseError { message, .. })) => bail!(message),
        Err(_) => Ok(false),
    }
}
