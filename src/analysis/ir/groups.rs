//! Many short lists in one allocation.

use alloc::vec::Vec;
use core::ops::Range;

/// Lists numbered from 0, stored end to end.
pub(crate) struct Groups<T> {
    items: Vec<T>,
    /// Where each list starts, and then where the last one ends.
    bounds: Vec<u32>,
}

impl<T> Default for Groups<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            bounds: Vec::new(),
        }
    }
}

impl<T: Copy> Groups<T> {
    /// Sorts numbered items into `lists` lists, keeping their order within each.
    pub fn rebuild(&mut self, lists: usize, items: impl Iterator<Item = (usize, T)> + Clone) {
        self.items.clear();
        self.bounds.clear();
        self.bounds.resize(lists + 2, 0);
        for (list, item) in items.clone() {
            self.bounds[list + 2] += 1;
            self.items.push(item);
        }
        for list in 2..self.bounds.len() {
            self.bounds[list] += self.bounds[list - 1];
        }
        // Each list's cursor is kept one place to the right, where it ends as the list's end.
        for (list, item) in items {
            self.items[self.bounds[list + 1] as usize] = item;
            self.bounds[list + 1] += 1;
        }
    }

    pub fn get(&self, list: usize) -> &[T] {
        self.span(list..list + 1)
    }

    /// Consecutive lists as one.
    pub fn span(&self, lists: Range<usize>) -> &[T] {
        &self.items[self.bounds[lists.start] as usize..self.bounds[lists.end] as usize]
    }
}
