//! A small hash table for finding an earlier twin of something. `alloc` has none.

use alloc::vec::Vec;

/// Items by a hash that the caller computes.
pub(crate) struct Interner<T> {
    /// The position in `entries` of the newest one in each bucket.
    buckets: Vec<u32>,
    entries: Vec<Entry<T>>,
}

struct Entry<T> {
    hash: u64,
    item: T,
    older: u32,
}

const NONE: u32 = u32::MAX;

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self {
            buckets: Vec::new(),
            entries: Vec::new(),
        }
    }
}

/// Folds one more word into a hash.
pub(crate) fn mix(hash: u64, word: u64) -> u64 {
    (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl<T: Copy> Interner<T> {
    /// Missing a twin is harmless, so colliding input cannot make a search long.
    const MAX_PROBES: usize = 8;
    const FIRST_SIZE: usize = 32;

    pub fn clear(&mut self) {
        self.buckets.clear();
        self.entries.clear();
    }

    /// The newest items with this hash.
    pub fn find(&self, hash: u64) -> impl Iterator<Item = T> + '_ {
        let entries = self.chain(hash).take(Self::MAX_PROBES);
        entries
            .filter(move |entry| entry.hash == hash)
            .map(|entry| entry.item)
    }

    /// All the items with this hash. For keys that are small numbers, whose hashes spread evenly.
    pub fn find_all(&self, hash: u64) -> impl Iterator<Item = T> + '_ {
        let entries = self.chain(hash);
        entries
            .filter(move |entry| entry.hash == hash)
            .map(|entry| entry.item)
    }

    fn chain(&self, hash: u64) -> impl Iterator<Item = &Entry<T>> {
        let entry = |position: u32| self.entries.get(position as usize);
        let newest = self
            .buckets
            .get(self.bucket(hash))
            .and_then(|&at| entry(at));
        core::iter::successors(newest, move |newer| entry(newer.older))
    }

    pub fn insert(&mut self, hash: u64, item: T) {
        self.entries
            .reserve(Self::FIRST_SIZE.saturating_sub(self.entries.len()));
        self.entries.push(Entry {
            hash,
            item,
            older: NONE,
        });
        let mut first_unlinked = self.entries.len() - 1;
        if self.entries.len() > self.buckets.len() {
            let buckets = (4 * self.buckets.len()).max(Self::FIRST_SIZE);
            self.buckets.clear();
            self.buckets.resize(buckets, NONE);
            first_unlinked = 0;
        }
        for position in first_unlinked..self.entries.len() {
            let bucket = self.bucket(self.entries[position].hash);
            self.entries[position].older =
                core::mem::replace(&mut self.buckets[bucket], position as u32);
        }
    }

    fn bucket(&self, hash: u64) -> usize {
        (hash >> 32) as usize & self.buckets.len().wrapping_sub(1)
    }
}
