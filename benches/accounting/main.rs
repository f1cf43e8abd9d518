//! Accounting Starts a second, beside FreeRADIUS and a bare UDP echo, and memory for each binding.
//!
//! `cargo bench --bench accounting`. Each server is its own process on loopback, and gets the same
//! packets with 192 in flight. State goes under `target/`, which must be on a real disk.

mod servers;

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use flap_lab::{Accounting, send_load};

use servers::{SECRET, Server};

const IN_FLIGHT: usize = 192;
const ROUNDS: usize = 3;
const TIME_LIMIT: Duration = Duration::from_secs(120);

struct Figures {
    rate: f64,
    cpu_microseconds: f64,
    bytes_each: f64,
}

fn main() -> Result<()> {
    if std::env::args().any(|arg| arg == "--echo") {
        return servers::run_echo();
    }
    let count: u32 = std::env::var("BINDINGS").map_or(Ok(1_000_000), |count| count.parse())?;
    let encode = |number| Accounting::subscriber(number).encode(number as u8, SECRET.as_bytes());
    let packets: Vec<Vec<u8>> = (0..count).map(encode).collect::<Result<_, _>>()?;
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR"));
    println!(
        "{count} Starts of about {} bytes; median of {ROUNDS} rounds",
        packets[packets.len() / 2].len()
    );
    println!("fdatasync of 4 KiB: {:.2?}", sync_time(scratch)?);

    let mut rounds: [Vec<Figures>; 3] = Default::default();
    for _ in 0..ROUNDS {
        rounds[0].push(measure(Server::flap(scratch)?, &packets, true)?);
        rounds[1].push(measure(Server::echo(scratch)?, &packets, false)?);
        if let Some(server) = Server::freeradius(scratch)? {
            rounds[2].push(measure(server, &packets[..packets.len().min(200_000)], true)?);
        }
    }
    let [flap, echo, freeradius] = rounds.map(|mut rounds| {
        rounds.sort_by(|a, b| a.rate.total_cmp(&b.rate));
        let range = rounds.first().zip(rounds.last()).map(|(low, high)| (low.rate, high.rate))?;
        Some((rounds.swap_remove(ROUNDS / 2), range))
    });
    for (name, figures) in [("flap", &flap), ("UDP echo", &echo), ("FreeRADIUS", &freeradius)] {
        match figures {
            Some((Figures { rate, cpu_microseconds: cpu, .. }, (low, high))) => {
                println!(
                    "{name:<11} {rate:>7.0}/s ({low:.0} to {high:.0})  {cpu:>5.1} µs of CPU each"
                );
            }
            None => println!("{name:<11} skipped: it is not installed"),
        }
    }
    if let Some((flap, _)) = &flap {
        println!("flap's resident memory: {:.0} bytes a binding", flap.bytes_each);
        freeradius.inspect(|(peer, _)| {
            println!("flap's rate is {:.1} times FreeRADIUS's", flap.rate / peer.rate)
        });
    }
    Ok(())
}

fn measure(server: Server, packets: &[Vec<u8>], answers: bool) -> Result<Figures> {
    let cpu_before = server.cpu_time()?;
    let load = send_load(server.address, packets, SECRET.as_bytes(), IN_FLIGHT, TIME_LIMIT)?;
    ensure!(load.elapsed < TIME_LIMIT, "the server took too long");
    ensure!(
        !answers || load.answered.iter().all(|answered| *answered),
        "a request was not answered"
    );
    let count = packets.len() as f64;
    Ok(Figures {
        rate: count / load.elapsed.as_secs_f64(),
        cpu_microseconds: (server.cpu_time()? - cpu_before).as_micros() as f64 / count,
        bytes_each: server.resident_bytes()? as f64 / count,
    })
}

fn sync_time(folder: &Path) -> Result<Duration> {
    let mut file: File = tempfile::tempfile_in(folder)?;
    let mut times = Vec::new();
    for _ in 0..501 {
        let start = Instant::now();
        file.write_all(&[0; 4096]).and_then(|()| file.sync_data())?;
        times.push(start.elapsed());
    }
    times.sort();
    Ok(times[times.len() / 2])
}
