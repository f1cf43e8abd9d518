use anyhow::Result;

use super::ask::Ask;
use crate::output::status::print_status;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    ask: Ask,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    args.ask.show("api/status", print_status).await.map(drop)
}
