//! The ways to build a program.

use clap::ValueEnum;
use lqicm_clif::harness::pass::Pass;
use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Version {
    /// The baseline, which always takes part.
    #[value(skip)]
    Cranelift,
    /// Cranelift with the pass
    Pass,
    /// Cranelift with the pass and --force
    Forced,
    /// clang -O3 without vectors
    Scalar,
    /// clang -O3 with vectors of 128 bits, as Cranelift has
    #[value(name = "128-bit")]
    #[serde(rename = "128-bit")]
    Narrow,
    /// clang -O3 with all that this CPU has
    Clang,
    /// gcc -O3 with all that this CPU has
    Gcc,
}

impl Version {
    pub fn title(self) -> &'static str {
        match self {
            Self::Cranelift => "Cranelift alone",
            Self::Pass => "With the pass",
            Self::Forced => "Forced",
            Self::Scalar => "clang scalar",
            Self::Narrow => "clang 128-bit",
            Self::Clang => "clang",
            Self::Gcc => "gcc",
        }
    }

    /// For the names of files.
    pub fn stem(self) -> String {
        let value = self.to_possible_value();
        value.map_or("cranelift".into(), |it| it.get_name().into())
    }

    pub fn uses_cranelift(self) -> bool {
        matches!(self, Self::Cranelift | Self::Pass | Self::Forced)
    }

    /// How this version runs the pass, if it does.
    pub fn pass(self, chosen: &Pass) -> Option<Pass> {
        let mut pass = chosen.clone();
        pass.options.force |= self == Self::Forced;
        matches!(self, Self::Pass | Self::Forced).then_some(pass)
    }

    /// What holds a C compiler back in this version.
    pub fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Scalar => &["-fno-vectorize", "-fno-slp-vectorize"],
            Self::Narrow => &["-mprefer-vector-width=128"],
            _ => &[],
        }
    }
}
