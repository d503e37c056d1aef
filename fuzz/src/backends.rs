//! Cranelift's back ends, none of which has to be this machine.

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use lqicm_clif::harness::panics;
use std::sync::LazyLock;

/// An architecture, its features, and the `opt_level`.
const CONFIGURATIONS: [(&str, &[&str], &str); 6] = [
    ("x86_64", &[], "speed"),
    ("x86_64", &["sapphirerapids"], "speed"),
    ("x86_64", &["x86-64-v3"], "none"),
    ("aarch64", &["has_lse", "has_fp16"], "speed"),
    ("riscv64", &["has_v", "has_zbb", "has_zfh"], "speed"),
    ("s390x", &["z15"], "speed"),
];

/// The checker calls the verifier itself. Some instructions compile only under the others.
const SHARED_SETTINGS: [(&str, &str); 4] = [
    ("enable_verifier", "false"),
    ("preserve_frame_pointers", "true"),
    ("stack_switch_model", "basic"),
    ("tls_model", "elf_gd"),
];

pub(crate) const COUNT: usize = CONFIGURATIONS.len();

pub(crate) static ALL: LazyLock<[Backend; COUNT]> =
    LazyLock::new(|| CONFIGURATIONS.map(Backend::new));

/// A target that accepts every instruction that it can.
pub(crate) fn finish(isa: &isa::Builder, opt_level: &str) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    let can_pin = isa.triple().architecture.to_string() != "s390x";
    let pinning = ("enable_pinned_reg", if can_pin { "true" } else { "false" });
    for (name, value) in SHARED_SETTINGS
        .into_iter()
        .chain([("opt_level", opt_level), pinning])
    {
        flags.set(name, value).expect("Cranelift has the setting");
    }
    let isa = isa.finish(settings::Flags::new(flags));
    isa.expect("the settings suit the target")
}

pub(crate) struct Backend {
    pub(crate) name: String,
    pub(crate) isa: OwnedTargetIsa,
}

impl Backend {
    fn new((architecture, features, opt_level): (&str, &[&str], &str)) -> Self {
        let triple = format!("{architecture}-unknown-linux-gnu");
        let mut isa = isa::lookup_by_name(&triple).expect("the back end is built in");
        for feature in features {
            isa.enable(feature).expect("the back end has the feature");
        }
        let words = [&[architecture], features].concat().join(" ");
        Self {
            name: format!("{words} opt_level={opt_level}"),
            isa: finish(&isa, opt_level),
        }
    }

    /// A back end refuses some functions with an error, and others with a panic.
    pub(crate) fn compile(&self, func: &Function) -> Result<(), String> {
        let mut context = Context::for_function(func.clone());
        let compile = || {
            let code = context.compile(&*self.isa, &mut ControlPlane::default());
            code.map(drop).map_err(|error| error.inner.to_string())
        };
        panics::catch(compile).flatten()
    }
}
