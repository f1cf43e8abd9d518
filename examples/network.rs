//! Plays the equipment of one of the example networks, on loopback, for `examples/run`.

use std::error::Error;
use std::time::Duration;

use flap_lab::{Accounting, DhcpServer, Nas, Office, Relay};

/// The agent may still be starting.
fn account(port: u16, request: &Accounting) -> Result<(), Box<dyn Error>> {
    let mut nas =
        Nas::new(([127, 0, 0, 1], port).into(), std::fs::read_to_string("radius.secret")?.trim())?;
    for _ in 0..100 {
        if nas.send(request).is_ok() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Err("the agent does not answer".into())
}

fn main() -> Result<(), Box<dyn Error>> {
    let _equipment: Box<dyn std::any::Any> = match std::env::args().nth(1).as_deref() {
        Some("dsl") => {
            let start = Accounting::start("1").nas("bras1").ip([198, 51, 100, 7]);
            Box::new(account(17013, &start.circuit("dslam1 eth 1/7"))?)
        }
        Some("wholesale") => {
            let [at_lac, at_lns] = Accounting::wholesale("dslam9 eth 2/5", [198, 51, 100, 50]);
            Box::new([account(17213, &at_lac)?, account(17113, &at_lns)?])
        }
        Some("cable") => {
            let server = DhcpServer::bind(([127, 0, 0, 1], 17367).into())?;
            Relay::new(server.address)?.lease(
                21,
                [203, 0, 113, 21],
                "us 3/0",
                "02:00:00:00:0c:01",
            )?;
            Box::new(server)
        }
        Some("office") => Box::new(Office::start(17461)?),
        _ => return Err("usage: network dsl|wholesale|cable|office".into()),
    };
    loop {
        std::thread::park();
    }
}
