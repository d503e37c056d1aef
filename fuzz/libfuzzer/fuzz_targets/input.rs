#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Formatting the error is part of handling the input.
    let _ = lqicm_fuzz::targets::input(bytes).map_err(|error| format!("{error:#}"));
});
