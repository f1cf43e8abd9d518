use anyhow::{Context, Result};
use flap_core::{Namespace, SyncRequest, Timestamp};

use super::link::{self, Link};
use crate::output::{Format, Printer};
use crate::progress::Spinner;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    link: Link,
    /// Only what changed since a time (2026-01-05T09:00:00Z) or in the last while (10m), departures included
    #[arg(long, value_name = "TIME", value_parser = since)]
    since: Option<Timestamp>,
    /// Only one technology
    #[arg(long, value_parser = link::technology)]
    technology: Option<Namespace>,
    #[command(flatten)]
    format: Format,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let mut request = args.since.map_or_else(SyncRequest::full, SyncRequest::since);
    request.technology = args.technology;
    let client = args.link.connect().await?;
    let mut answers = client.sync(request).await?;
    let mut printer = Printer::new(&args.format);
    let spinner = Spinner::counting("terminals");
    while let Some(answer) = answers.next().await {
        spinner.count();
        if answer.is_err() {
            printer.flush()?;
        }
        printer.print(&answer.context("the sync is not complete")?)?;
    }
    printer.flush()?;
    client.close().await;
    Ok(())
}

fn since(text: &str) -> Result<Timestamp, &'static str> {
    let ago = || Timestamp::now().checked_sub(humantime::parse_duration(text).ok()?).ok();
    let time = text.parse().ok().or_else(ago);
    time.ok_or(
        "expected a time with an offset, such as 2026-01-05T09:00:00Z, or a length, such as 10m",
    )
}
