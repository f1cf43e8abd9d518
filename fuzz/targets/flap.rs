#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(message) = flap_core::Codec::default().decode(input) {
        flap_fuzz::check_round_trip(&message);
    }
});
