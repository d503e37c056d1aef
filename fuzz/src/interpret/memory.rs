//! The memory that cases run in: four buffers and the stack slots, far apart.

use cranelift_codegen::ir::{AliasRegion, MemFlagsData};
use std::ops::Range;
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
    /// Data that is never written.
    Table,
    /// Starts with a pointer, at first to [`Separate`](Self::Separate). Then come the base and
    /// the bound of a heap in that buffer, which are never written, and a spare word.
    Cell,
}

impl Buffer {
    /// The size of each buffer in bytes.
    pub const SIZE: usize = 320;
    pub(crate) const ALL: [Self; 4] = [Self::Shared, Self::Separate, Self::Table, Self::Cell];
    pub(crate) const HEAP_BOUND: u64 = 256;
    /// Offsets in [`Cell`](Self::Cell).
    pub(crate) const HEAP_BASE_AT: usize = 8;
    pub(crate) const HEAP_BOUND_AT: usize = 16;
    pub(crate) const SPARE_AT: usize = 24;

    /// Where the buffer starts. Native runs translate the arguments that point into it.
    pub fn address(self) -> i64 {
        address_of(self as usize) as i64
    }

    /// What the buffer holds when a run starts.
    pub fn initial(self) -> &'static [u8; Self::SIZE] {
        static CONTENTS: LazyLock<[[u8; Buffer::SIZE]; 4]> = LazyLock::new(|| {
            let mut rng = fastrand::Rng::with_seed(0);
            let mut contents = Buffer::ALL.map(|_| std::array::from_fn(|_| rng.u8(..)));
            let pointer = Buffer::Separate.address() as u64;
            let words = [pointer, pointer, Buffer::HEAP_BOUND].map(u64::to_le_bytes);
            contents[Buffer::Cell as usize][..Buffer::SPARE_AT]
                .copy_from_slice(words.as_flattened());
            contents
        });
        &CONTENTS[self as usize]
    }
}

pub(super) fn address_of(object: usize) -> u64 {
    FIRST_OBJECT + object as u64 * SPACING
}

/// The object that `at` is in or behind, and the offset from its start.
fn split(at: u64) -> (usize, usize) {
    let distance = at.wrapping_sub(FIRST_OBJECT);
    ((distance / SPACING) as usize, (distance % SPACING) as usize)
}

fn is_constant(object: usize, bytes: Range<usize>) -> bool {
    let in_heap_fields = bytes.start < Buffer::SPARE_AT && bytes.end > Buffer::HEAP_BASE_AT;
    object == Buffer::Table as usize || (object == Buffer::Cell as usize && in_heap_fields)
}

/// One byte's term in the digest of memory.
fn scramble(at: u64, byte: u8) -> u64 {
    let product = (at << 8 | u64::from(byte)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (product ^ product >> 29).wrapping_mul(product | 1)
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
    /// Depends on the contents alone, however they came about.
    digest: u64,
    /// Whether a call of unknown effect has been given its address.
    is_exposed: bool,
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
        self.objects.push(Object {
            bytes,
            region: None.into(),
            digest: 0,
            is_exposed: false,
        });
    }

    pub(super) fn truncate(&mut self, objects: usize) {
        self.objects.truncate(objects);
    }

    pub(super) fn into_buffers(self) -> Vec<Vec<u8>> {
        let buffers = self.objects.into_iter().take(Buffer::ALL.len());
        buffers.map(|object| object.bytes).collect()
    }

    /// Lets outsiders reach from now on whatever `pointer` points into.
    pub(super) fn expose(&mut self, pointer: u64) {
        if let Some(object) = self.objects.get_mut(split(pointer).0) {
            object.is_exposed = true;
        }
    }

    /// A digest of the buffers, and of the slots that are exposed, `named`, or pointed to by the cell.
    pub(super) fn visible_digest(&self, named: &[usize]) -> u64 {
        let words = self.objects[Buffer::Cell as usize].bytes.as_chunks().0;
        let pointees = [0, Buffer::SPARE_AT].map(|at| split(u64::from_le_bytes(words[at / 8])).0);
        let visible = self.objects.iter().enumerate().filter(|(index, object)| {
            let is_buffer = *index < Buffer::ALL.len();
            is_buffer || object.is_exposed || pointees.contains(index) || named.contains(index)
        });
        visible.fold(0, |digest, (_, object)| digest ^ object.digest)
    }

    pub(super) fn read(&self, at: u64, size: usize, flags: MemFlagsData) -> Result<&[u8], Refusal> {
        let (object, offset) = self.locate(at, size, flags)?;
        if flags.readonly() && !is_constant(object, offset..offset + size) {
            return Err(Refusal::Undefined("a readonly load of writable memory"));
        }
        Ok(&self.objects[object].bytes[offset..][..size])
    }

    /// Returns whether anything changed.
    pub(super) fn write(
        &mut self,
        at: u64,
        new: &[u8],
        flags: MemFlagsData,
    ) -> Result<bool, Refusal> {
        let (object, offset) = self.locate(at, new.len(), flags)?;
        if is_constant(object, offset..offset + new.len()) {
            return Err(Refusal::Undefined("a store to read-only memory"));
        }
        let Object { bytes, digest, .. } = &mut self.objects[object];
        let bytes = &mut bytes[offset..][..new.len()];
        let changes = bytes != new;
        for ((byte, &new), at) in bytes.iter_mut().zip(new).zip(at..) {
            *digest ^= scramble(at, std::mem::replace(byte, new)) ^ scramble(at, new);
        }
        Ok(changes)
    }

    fn locate(&self, at: u64, size: usize, flags: MemFlagsData) -> Result<(usize, usize), Refusal> {
        if at < NULL_PAGE && flags.notrap() {
            return Err(Refusal::Undefined("a notrap access that faults"));
        } else if at < NULL_PAGE {
            return Err(Refusal::Fault);
        }
        let (index, offset) = split(at);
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
