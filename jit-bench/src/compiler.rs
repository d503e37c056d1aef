//! Finds the C compilers that are installed.

use std::process::Command;

pub struct Compiler {
    /// `gcc` or `clang`.
    pub name: &'static str,
    pub command: String,
    pub version: String,
}

impl Compiler {
    /// gcc and clang, where installed.
    pub fn installed() -> Vec<Self> {
        Self::gcc().into_iter().chain(Self::clang()).collect()
    }

    /// The system's own, or else the newest that is named by its version.
    pub fn gcc() -> Option<Self> {
        Self::probe("gcc", "gcc".into()).or_else(|| Self::newest("gcc", 8))
    }

    /// Debian names clang by its version, so the newest is used.
    pub fn clang() -> Option<Self> {
        let found = [
            Self::probe("clang", "clang".into()),
            Self::newest("clang", 14),
        ];
        found.into_iter().flatten().max_by_key(Self::major_version)
    }

    pub fn major_version(&self) -> Option<u32> {
        self.version.split('.').next()?.parse().ok()
    }

    fn newest(name: &'static str, oldest: u32) -> Option<Self> {
        let mut versions = (oldest..40).rev();
        versions.find_map(|version| Self::probe(name, format!("{name}-{version}")))
    }

    fn probe(name: &'static str, command: String) -> Option<Self> {
        let output = Command::new(&command).arg("-dumpversion").output().ok()?;
        let version = String::from_utf8_lossy(&output.stdout).trim().into();
        output.status.success().then_some(Self {
            name,
            command,
            version,
        })
    }
}
