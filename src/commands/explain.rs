use anyhow::Result;

use super::ask::Ask;
use crate::admin::{Search, Terminal};
use crate::exit::NotFound;
use crate::output::status::print_explanation;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An IP address, a shared address with its port (192.0.2.1:5060), or a MAC
    address: Terminal,
    /// The realm, where address spaces overlap
    #[arg(long)]
    realm: Option<String>,
    #[command(flatten)]
    ask: Ask,
}

pub(crate) async fn run(Args { address, realm, ask }: Args) -> Result<()> {
    let query = Search { terminal: address, realm }.to_query();
    let answers = ask.show(&format!("api/explain?{query}"), print_explanation).await?;
    match answers.first().and_then(|first| first.found.as_ref()) {
        Some(_) => Ok(()),
        None => Err(NotFound(format!("{address} is not located")).into()),
    }
}
