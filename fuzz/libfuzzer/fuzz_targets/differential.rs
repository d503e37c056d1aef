#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| lqicm_fuzz::targets::differential(bytes));
