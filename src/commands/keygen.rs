use std::io::{self, Write};

use flap_core::Key;

pub(crate) fn run() -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{}", Key::generate()?.to_hex())?)
}
