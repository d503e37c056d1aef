//! The pass under the fuzzer's checks, and the fuzzer itself.

mod fuzzer;
