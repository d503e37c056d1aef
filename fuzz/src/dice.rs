//! The source of the generator's decisions.

/// Decisions drawn from a seed, or from the bytes of a coverage-guided fuzzer.
#[derive(Clone)]
pub struct Dice {
    bytes: std::vec::IntoIter<u8>,
    rng: fastrand::Rng,
    /// The decisions left until one is made differently.
    until_slip: Option<usize>,
}

impl Dice {
    /// The decisions of this seed.
    pub fn from_seed(seed: u64) -> Self {
        Self {
            bytes: Vec::new().into_iter(),
            rng: fastrand::Rng::with_seed(seed),
            until_slip: None,
        }
    }

    /// One decision for each byte, so that a small mutation changes a program a little. Decisions
    /// past the last byte are those of a fixed seed.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self {
            bytes: Vec::from(bytes).into_iter(),
            ..Self::from_seed(0)
        }
    }

    /// Dice that will repeat this one's next decisions, perhaps but for one.
    pub(crate) fn echo(&mut self) -> Self {
        let until_slip = self.one_in(2).then(|| self.below(16));
        Self {
            until_slip,
            ..self.clone()
        }
    }

    /// A number below `bound`, which is at most 256.
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        let roll = match self.bytes.next() {
            Some(byte) => usize::from(byte),
            None => usize::from(self.rng.u16(..)),
        };
        let slips = self.until_slip == Some(0);
        self.until_slip = self.until_slip.and_then(|left| left.checked_sub(1));
        (roll + usize::from(slips)) % bound
    }

    /// A number from `low` to `high`, both included.
    pub(crate) fn between(&mut self, low: i64, high: i64) -> i64 {
        low + self.below((high - low + 1) as usize) as i64
    }

    pub(crate) fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == odds - 1
    }

    pub(crate) fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// One of `items`, as likely as its weight. The weights add up to between 1 and 256.
    pub(crate) fn weighted<T: Copy>(&mut self, items: &[(usize, T)]) -> T {
        let mut roll = self.below(items.iter().map(|(weight, _)| weight).sum());
        for &(weight, item) in items {
            match roll.checked_sub(weight) {
                Some(rest) => roll = rest,
                None => return item,
            }
        }
        unreachable!("the roll is below the sum of the weights")
    }

    pub(crate) fn bits(&mut self) -> i64 {
        self.rng.i64(..)
    }
}
