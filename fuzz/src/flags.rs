//! Memory flags by name, since their methods differ between releases of Cranelift.

use cranelift_codegen::ir::MemFlagsData;

pub(crate) trait Named {
    /// Adds the flag that CLIF spells this way.
    fn named(self, name: &str) -> Self;
}

impl Named for MemFlagsData {
    fn named(mut self, name: &str) -> Self {
        assert_eq!(self.set_by_name(name), Ok(true), "no flag is called {name}");
        self
    }
}

pub(crate) fn has_volatile() -> bool {
    MemFlagsData::new().set_by_name("volatile") == Ok(true)
}

pub(crate) fn is_volatile(flags: MemFlagsData) -> bool {
    let mut marked = flags;
    marked.set_by_name("volatile") == Ok(true) && marked == flags
}
