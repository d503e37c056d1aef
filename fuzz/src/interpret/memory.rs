//! The memory that cases run in: four buffers and the stack slots, far apart.

use cranelift_codegen::ir::{AliasRegion, MemFlagsData};
use std::sync::LazyLock;

/// Addresses below this fault. Any other stray access is undefined, since it may hit anything.
const NULL_PAGE: u64 = 4096;
const FIRST_OBJECT: u64 = 0x1000_0000;
/// No power of two, so that a counter that wraps does not land in another object.
const SPACING: u64 = 0x11_3000;

/// A piece of memory that exists before a case starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffer {
    /// Data that several pointers share.
    Shared,
    /// Data apart from that.
    Separate,
    /// Data that is never written, and the only place for `readonly` loads.
    Table,
    /// Starts with a pointer, at first to [`Separate`](Self::Separate).
    Cell,
}

impl Buffer {
    /// The size of each buffer in bytes.
    pub const SIZE: usize = 320;
    pub(crate) const ALL: [Self; 4] = [Self::Shared, Self::Separate, Self::Table, Self::Cell];

    /// Where the buffer starts. Native runs translate the arguments that point into it.
    pub fn address(self) -> i64 {
        address_of(self as usize) as i64
    }

    /// What the buffer holds when a run starts.
    pub fn initial(self) -> &'static [u8; Self::SIZE] {
        static CONTENTS: LazyLock<[[u8; Buffer::SIZE]; 4]> = LazyLock::new(|| {
            let mut rng = fastrand::Rng::with_seed(0);
            let mut contents = Buffer::ALL.map(|_| std::array::from_fn(|_| rng.u8(..)));
            let pointer = Buffer::Separate.address().to_le_bytes();
            contents[Buffer::Cell as usize][..8].copy_from_slice(&pointer);
            contents
        });
        &CONTENTS[self as usize]
    }
}

pub(super) fn address_of(object: usize) -> u64 {
    FIRST_OBJECT + object as u64 * SPACING
}

/// Why an access did not happen.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    Fault,
    /// The function broke a promise that it made to the compiler.
    Undefined(&'static str),
}

struct Object {
    bytes: Vec<u8>,
    region: std::cell::Cell<Option<AliasRegion>>,
}

/// The buffers, followed by the slots of each frame.
pub(super) struct Memory {
    objects: Vec<Object>,
}

impl Memory {
    pub(super) fn new() -> Self {
        let mut memory = Self {
            objects: Vec::with_capacity(8),
        };
        for buffer in Buffer::ALL {
            memory.push(buffer.initial().to_vec());
        }
        memory
    }

    pub(super) fn objects(&self) -> usize {
        self.objects.len()
    }

    pub(super) fn push(&mut self, bytes: Vec<u8>) {
        let region = None.into();
        self.objects.push(Object { bytes, region });
    }

    pub(super) fn truncate(&mut self, objects: usize) {
        self.objects.truncate(objects);
    }

    pub(super) fn into_buffers(self) -> Vec<Vec<u8>> {
        let buffers = self.objects.into_iter().take(Buffer::ALL.len());
        buffers.map(|object| object.bytes).collect()
    }

    pub(super) fn read(&self, at: u64, size: usize, flags: MemFlagsData) -> Result<&[u8], Refusal> {
        let (object, offset) = self.locate(at, size, flags)?;
        if flags.readonly() && object != Buffer::Table as usize {
            return Err(Refusal::Undefined("a readonly load of writable memory"));
        }
        Ok(&self.objects[object].bytes[offset..][..size])
    }

    pub(super) fn write(
        &mut self,
        at: u64,
        size: usize,
        flags: MemFlagsData,
    ) -> Result<&mut [u8], Refusal> {
        let (object, offset) = self.locate(at, size, flags)?;
        if object == Buffer::Table as usize {
            return Err(Refusal::Undefined("a store to read-only memory"));
        }
        Ok(&mut self.objects[object].bytes[offset..][..size])
    }

    fn locate(&self, at: u64, size: usize, flags: MemFlagsData) -> Result<(usize, usize), Refusal> {
        if at < NULL_PAGE && flags.notrap() {
            return Err(Refusal::Undefined("a notrap access that faults"));
        } else if at < NULL_PAGE {
            return Err(Refusal::Fault);
        }
        let distance = at.wrapping_sub(FIRST_OBJECT);
        let (index, offset) = ((distance / SPACING) as usize, (distance % SPACING) as usize);
        let object = self.objects.get(index);
        let object = object
            .filter(|object| offset + size <= object.bytes.len())
            .ok_or(Refusal::Undefined("an access out of bounds"))?;
        if flags.aligned() && !offset.is_multiple_of(size) {
            return Err(Refusal::Undefined("an aligned access that is not"));
        }
        if let Some(region) = flags.alias_region()
            && object.region.replace(Some(region)).unwrap_or(region) != region
        {
            return Err(Refusal::Undefined("one object in two alias regions"));
        }
        Ok((index, offset))
    }
}
