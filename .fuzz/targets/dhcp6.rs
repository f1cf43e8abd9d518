#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| flap_fuzz::feed(input, "[2001:db8::1]:547"));
