//! Turns the bytes of a file into text, however an editor saved it.
//!
//! CLIF is ASCII outside comments and strings, so a wrong guess cannot change what a file means.

use std::prelude::rust_2024::*;

/// How text is written back.
#[derive(Clone, Copy, Debug)]
pub(super) enum Encoding {
    Utf8,
    /// Some legacy code page. Read as Latin-1, each byte is one character and comes back unchanged.
    Bytes,
}

impl Encoding {
    pub fn encode(self, text: &str) -> Vec<u8> {
        match self {
            Self::Utf8 => text.into(),
            Self::Bytes => (text.chars().map(|c| c.try_into().unwrap_or(b'?'))).collect(),
        }
    }
}

/// Decodes UTF-8, UTF-16, UTF-32 or a code page, drops a byte-order mark and unifies line ends.
pub(super) fn decode(bytes: Vec<u8>) -> (String, Encoding) {
    let mut encoding = Encoding::Utf8;
    let mut text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(&bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, _, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, _, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| {
            encoding = Encoding::Bytes;
            latin1(error.as_bytes())
        }),
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    (text, encoding)
}

fn latin1(bytes: &[u8]) -> String {
    let unmarked = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    unmarked.iter().copied().map(char::from).collect()
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
        .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    units
        .map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}
