#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    kerpin_core::fuzzing::manifest(bytes);
});
