#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| flap_fuzz::feed(input, "192.0.2.1:67"));
