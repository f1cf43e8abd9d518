#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(file) = flap_capture::CaptureFile::new(std::io::Cursor::new(input.to_vec())) {
        assert!(file.map_while(Result::ok).count() <= input.len());
    }
});
