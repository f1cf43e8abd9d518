#![no_main]

use flap_radius::{Client, Overheard, Secret};

// Each packet is only its attributes, so that a mutation need not mend the length.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut client = Client::new("0.0.0.0/0".parse().unwrap(), Secret::new("secret"));
    client.check_authenticator = false;
    let collector = Overheard::new(vec![1813], vec![client]);
    let framed = |attributes: &[u8]| {
        [&[4, 0][..], &(20 + attributes.len() as u16).to_be_bytes(), &[0; 16], attributes].concat()
    };
    let packets = flap_fuzz::packets(input).into_iter().map(framed).chain([input.to_vec()]);
    flap_fuzz::collect(packets, "192.0.2.1:1813".parse().unwrap(), |datagrams, sink| {
        collector.handle(datagrams, sink)
    });
});
